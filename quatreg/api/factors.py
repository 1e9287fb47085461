"""Factorisations of a caller's arrays, and what is made of the SVD."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.arrays import as_real_array
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, widened
from quatreg.algebra.scaling import check_representable, shift, shift_real
from quatreg.api.array_types import Host, Kind
from quatreg.api.dispatch import scaled
from quatreg.api.gradients import spectra
from quatreg.api.gradients.traced import placed, tracing
from quatreg.backend import Array, Backend, move
from quatreg.checks import check_integer, check_number
from quatreg.errors import ConfigError, ConvergenceError, InputError, NotPositiveDefiniteError
from quatreg.factor import checked
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.rank_rule import default_rtol, is_in_doubt, is_kept
from quatreg.factor.truncated_svd import leading_svd
from quatreg.runtime.memory import check_memory


@overload
def svd(
    a: Host, full_matrices: bool = ..., rank: int | None = ..., seed: Any = ...
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
@overload
def svd(
    a: Kind, full_matrices: bool = ..., rank: int | None = ..., seed: Any = ...
) -> tuple[Kind, Array, Kind]: ...
def svd(
    a: Any, full_matrices: bool = False, rank: int | None = None, seed: Any = None
) -> tuple[Any, Array, Any]:
    """The SVD ``(u, s, vh)``, with s real and descending.

    With ``k = min(m, n)``, the shapes are ``(..., m, k, 4)``, ``(..., k)`` and ``(..., k, n, 4)``.

    :param full_matrices: make u and vh square.
    :param rank: give only this many leading triplets, which is far quicker where they are few.
        Each is checked: ``A v - u s`` and ``A^H u - v s`` are at most ``1e-4 s``, beside rounding.
    :param seed: for the random start that `rank` uses. By default results repeat.

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> u, s, vh = quatreg.svd(a)
    >>> np.allclose(quatreg.matmul(quatreg.matmul(u, quatreg.diag(s)), vh), a)
    True
    """
    with scaled(a) as (given, matrix, back):
        if rank is None:
            u, s, vh = _thin_svd(matrix)
        else:
            u, s, vh = _leading(matrix, rank, seed, full_matrices)
        if full_matrices:
            u, vh = _unitary(u), _unitary(vh.H).H
        s = _values(matrix, s, back)
        return given.restore(u), given.restore_real(s, matrix.backend), given.restore(vh)


def svdvals(a: Any) -> Array:
    """The singular values ``(..., min(m, n))``, descending."""
    if tracing(a):
        return spectra.Values(svdvals, spectra.Svd(svd))(a)
    with scaled(a) as (given, matrix, back):
        s = _thin_svd(matrix)[1] if 0 in matrix.shape else checked.singular_values(matrix)
        return given.restore_real(_values(matrix, s, back), matrix.backend)


def null_space(a: Any, rtol: float | None = None) -> Any:
    """Orthonormal columns ``(..., n, n - rank, 4)`` that span the x with ``a @ x = 0``.

    The rank is that of `matrix_rank`, and must be the same for all matrices of a stack.
    """
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    with scaled(a) as (given, matrix, _):
        xp, cutoff = (
            matrix.xp,
            default_rtol(matrix.shape, matrix.eps) if rtol is None else float(rtol),
        )
        _, s, vh = _thin_svd(matrix)
        if 0 in matrix.shape:
            return given.restore(_unitary(vh.H)[..., :, s.shape[-1] :])
        if is_in_doubt(s, matrix, cutoff):
            _, s, vh = _thin_svd(widened(matrix))
        ranks = xp.count_nonzero(is_kept(s, s[..., :1], cutoff, matrix.eps), axis=-1)
        least, most = int(xp.min(ranks)), int(xp.max(ranks))
        if least != most:
            raise InputError(f"The ranks of the stack run from {least} to {most}. Loop over it.")
        n, v = matrix.shape[-1], _unitary(vh.H).astype(matrix.dtype)
        return given.restore(v[..., :, least:] if least < n else matrix.zeros(n, 0))


def shrink(a: Any, threshold: float | Array | Callable[[Array], Array]) -> Any:
    """Singular value thresholding: each singular value s becomes ``max(s - threshold, 0)``.

    :param threshold: a number, or an array that broadcasts to s ``(..., k)``, or a function that
        takes s and returns the thresholds. ``lambda s: c / (s + 1e-8)`` is the weighted nuclear
        norm's, and ``lambda s: s * (s <= t)`` cuts hard at t.

    >>> quatreg.shrink(quatreg.diag([3, 1]), 2)[..., 0].round(12) + 0
    array([[1., 0.],
           [0., 0.]])
    """
    if home := tracing(a, threshold):
        return _traced_shrink(home, placed(a, "a", home), threshold)
    with scaled(a) as (given, matrix, back):
        xp, (u, s, vh) = matrix.xp, _thin_svd(matrix)
        s = _values(matrix, s, back)
        if callable(threshold):
            threshold = threshold(given.restore_real(xp.asarray(s, copy=True), matrix.backend))
            if tracing(threshold):  # the function has parameters of its own
                return shrink(a, threshold)
        cuts, home = as_real_array(threshold, "threshold")
        cuts = xp.astype(move(cuts, home, matrix.backend), s.dtype)
        pairs = zip(cuts.shape[::-1], s.shape[::-1], strict=False)
        if cuts.ndim > s.ndim or any(given not in (1, due) for given, due in pairs):
            raise InputError(
                f"threshold has shape {tuple(cuts.shape)}, and the singular values "
                f"{tuple(s.shape)}."
            )
        if xp.any(cuts < 0):
            raise InputError("threshold must not be negative.")
        return given.restore(u.scale_columns(xp.where(s > cuts, s - cuts, 0.0)) @ vh)


def _traced_shrink(home: Backend, a: Array, threshold: Any) -> Array:
    seen = spectra.Values(svdvals, spectra.Svd(svd)) if callable(threshold) else None
    cuts = threshold(seen(a)) if seen else threshold
    if not tracing(cuts):
        cuts = move(*as_real_array(cuts, "threshold"), home)
    return spectra.Shrink(shrink, spectra.Svd(svd), seen)(a, cuts)


@overload
def qr(a: Host) -> tuple[NDArray[Any], NDArray[Any]]: ...
@overload
def qr(a: Kind) -> tuple[Kind, Kind]: ...
def qr(a: Any) -> tuple[Any, Any]:
    """The thin QR factorisation ``(q, r)``, at any rank. r has a real diagonal, not negative.

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> q, r = quatreg.qr(a)
    >>> q.shape, r.shape
    ((5, 3, 4), (3, 3, 4))
    """
    with scaled(a) as (given, matrix, back):
        q, r = _empty_factors(matrix) if 0 in matrix.shape else checked.qr(matrix)
        if back is not None:
            r = check_representable(shift(r, back))
        return given.restore(q), given.restore(r)


def lu(a: Any) -> tuple[Array, Any, Any]:
    """``(rows, l, u)`` with ``a[rows] = l @ u``, by partial pivoting, of any shape and rank.

    l is lower triangular with ones on its diagonal, and u is upper triangular.

    >>> a = np.random.default_rng(0).standard_normal((3, 3, 4))
    >>> rows, l, u = quatreg.lu(a)
    >>> np.allclose(quatreg.matmul(l, u), a[rows])
    True
    """
    with scaled(a) as (given, matrix, back):
        if 0 in matrix.shape:
            order = matrix.xp.arange(matrix.shape[-2], device=matrix.backend.device)
            rows = matrix.xp.broadcast_to(order, matrix.shape[:-1])
            lower, upper = _empty_factors(matrix)
        else:
            rows, lower, upper = checked.lu(matrix)
        upper = check_representable(shift(upper, back))
        return given.restore_real(rows, matrix.backend), given.restore(lower), given.restore(upper)


def cholesky(a: Any) -> Any:
    """The lower triangular L with ``a = L L^H``, for a Hermitian positive definite matrix."""
    with scaled(a) as (given, matrix, back):
        return given.restore(square_root(matrix, back, "a").H)


def eigh(a: Any) -> tuple[Array, Any]:
    """``(w, v)`` of a Hermitian matrix: the real eigenvalues, ascending, and unitary eigenvectors.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.eigh([[2 * one, j], [-j, 2 * one]])[0].round(12)
    array([1., 3.])
    """
    with scaled(a) as (given, matrix, back):
        matrix = hermitian_part(as_quaternion(matrix), "a")
        w, v = (matrix.column_norms(), matrix) if 0 in matrix.shape else checked.eigh(matrix)
        return given.restore_real(_values(matrix, w, back), matrix.backend), given.restore(v)


def eigvalsh(a: Any) -> Array:
    """The `w` of `eigh` alone."""
    if tracing(a):
        return spectra.Values(eigvalsh, spectra.Eigh(eigh))(a)
    with scaled(a) as (given, matrix, back):
        matrix = hermitian_part(as_quaternion(matrix), "a")
        w = matrix.column_norms() if 0 in matrix.shape else checked.eigenvalues(matrix)
        return given.restore_real(_values(matrix, w, back), matrix.backend)


def square_root(g: QMatrix, back: Array | None, name: str) -> QMatrix:
    """The upper triangular R with ``R^H R = g 2**back``."""
    g = hermitian_part(g, name)
    try:
        r = g if 0 in g.shape else checked.cholesky(g)
    except ConvergenceError:
        raise
    except np.linalg.LinAlgError as error:
        raise NotPositiveDefiniteError(
            f"{name} is not positive definite. eigvalsh shows its eigenvalues."
        ) from error
    return r if back is None else r.scale(2.0 ** (back / 2))


def _thin_svd(a: QMatrix) -> tuple[QMatrix, Array, QMatrix]:
    if 0 not in a.shape:
        return checked.svd(a)
    u, vh = _empty_factors(a)
    return u, u.column_norms(), vh


def _leading(a: QMatrix, rank: int, seed: Any, is_full: bool) -> tuple[QMatrix, Array, QMatrix]:
    check_integer("rank", rank, 0)
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_integer("seed", seed, 0)
    (m, n), rank = a.shape[-2:], int(rank)
    if is_full:
        raise ConfigError("rank gives a few triplets, and full_matrices all. Choose one.")
    if rank > min(m, n):
        raise ConfigError(f"rank={rank} exceeds the shorter side of the {m} x {n} matrix.")
    if rank == 0 or 0 in a.shape:
        return a.zeros(m, rank), a.zeros(m, rank).column_norms(), a.zeros(rank, n)
    return leading_svd(a, rank, np.random.default_rng(seed or 0))


def _unitary(q: QMatrix) -> QMatrix:
    check_memory(3 * 32 * math.prod(q.shape[:-1]) * q.shape[-2], "A square unitary factor")
    return q.identity(q.shape[-2]) if 0 in q.shape else checked.completed(q)


def _values(like: QMatrix, values: Array, back: Array | None) -> Array:
    """Singular values or eigenvalues, on the caller's scale."""
    if back is None:
        return values
    values = shift_real(like, values, back[..., None])
    if not like.xp.all(like.xp.isfinite(values)):
        raise InputError(f"The result overflows {like.dtype}. Rescale the input, or use float64.")
    return values


def _empty_factors(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    m, n = a.shape[-2:]
    return a.zeros(m, min(m, n)), a.zeros(min(m, n), n)
