"""The SVD of a caller's array, and what is made of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, overload

from numpy.typing import NDArray

from quatreg.algebra.arrays import as_real_array, is_dask
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, widened
from quatreg.algebra.sampling import ratio
from quatreg.api import of_dask
from quatreg.api.array_types import Host, Kind
from quatreg.api.dispatch import scaled
from quatreg.api.gradients import spectra
from quatreg.api.gradients.traced import placed, tracing
from quatreg.api.partial_spectra import generator, operator_svd
from quatreg.api.public import public
from quatreg.api.results import SVDResult, empty_factors, rescaled
from quatreg.backend import Array, Backend, backend_of, computing_on, move
from quatreg.checks import check_integer, check_number
from quatreg.errors import ConfigError, InputError
from quatreg.factor import checked
from quatreg.factor.compiled import kernels_for
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.pivoted_lu import take_rows
from quatreg.factor.rank_rule import default_rtol, is_in_doubt, is_kept
from quatreg.factor.truncated_svd import leading_svd
from quatreg.runtime.memory import check_memory


@overload
def svd(
    a: Host | Operator,
    full_matrices: bool = ...,
    rank: int | None = ...,
    seed: Any = ...,
    *,
    hermitian: bool = ...,
    compute_uv: Literal[True] = ...,
) -> SVDResult[NDArray[Any], NDArray[Any]]: ...
@overload
def svd(
    a: Kind,
    full_matrices: bool = ...,
    rank: int | None = ...,
    seed: Any = ...,
    *,
    hermitian: bool = ...,
    compute_uv: Literal[True] = ...,
) -> SVDResult[Kind, Array]: ...
@overload
def svd(
    a: Host | Operator,
    full_matrices: bool = ...,
    rank: int | None = ...,
    seed: Any = ...,
    *,
    hermitian: bool = ...,
    compute_uv: Literal[False],
) -> NDArray[Any]: ...
@overload
def svd(
    a: Kind,
    full_matrices: bool = ...,
    rank: int | None = ...,
    seed: Any = ...,
    *,
    hermitian: bool = ...,
    compute_uv: Literal[False],
) -> Array: ...
@public
def svd(
    a: Any,
    full_matrices: bool = False,
    rank: int | None = None,
    seed: Any = None,
    *,
    compute_uv: bool = True,
    hermitian: bool = False,
) -> Any:
    """The SVD, as a named tuple ``(U, S, Vh)`` with S real and descending.

    With ``k = min(m, n)``, the shapes are ``(..., m, k, 4)``, ``(..., k)`` and ``(..., k, n, 4)``.

    :param a: a matrix; a Dask array, whose long factor stays chunked; or with `rank` an `Operator`.
    :param full_matrices: make U and Vh square. Unlike NumPy's, the default is thin.
    :param rank: give only this many leading triplets, which is far quicker where they are few.
        Each is checked: ``A v - u s`` and ``A^H u - v s`` are at most ``1e-4 s``, beside rounding.
    :param seed: for the random start that `rank` uses. By default results repeat.
    :param compute_uv: False gives S alone.
    :param hermitian: go by way of `eigh`, which is quicker, and which checks the claim.

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> u, s, vh = quatreg.svd(a)
    >>> np.allclose(quatreg.matmul(quatreg.matmul(u, quatreg.diag(s)), vh), a)
    True
    """
    if isinstance(rank, bool):
        raise ConfigError(f"The third argument of svd is rank. Write compute_uv={rank}.")
    if isinstance(a, Operator):
        if rank is None:
            raise InputError("An operator has no whole SVD here. Ask for a few triplets: rank=k.")
        _check_rank(rank, a.shape, full_matrices)
        found = operator_svd(a, int(rank), seed)
        return found if compute_uv else found.S
    if is_dask(a):
        if rank is not None:
            _check_rank(rank, a.shape[-3:-1], full_matrices)
        return of_dask.svd(svd, a, full_matrices, rank, compute_uv, hermitian)
    if tracing(a):
        return _traced_svd(a, full_matrices, rank, compute_uv, hermitian)
    with scaled(a) as (given, matrix, back):
        if hermitian:
            matrix = hermitian_part(as_quaternion(matrix), "a")
        if rank is not None:
            u, s, vh = _leading(matrix, rank, seed, full_matrices)
        elif not compute_uv:
            s = _values(matrix, hermitian)
        else:
            u, s, vh = (
                _by_eigh(matrix) if hermitian and 0 not in matrix.shape else _thin_svd(matrix)
            )
        s = given.restore_real(rescaled(matrix, s, back), matrix.backend)
        if not compute_uv:
            return s
        if full_matrices:
            u, vh = unitary(u), unitary(vh.H).H
        return SVDResult(given.restore(u), s, given.restore(vh))


def _traced_svd(a: Array, is_full: bool, rank: int | None, vectors: bool, hermitian: bool) -> Any:
    factors = spectra.Svd(partial(svd, hermitian=hermitian), checks_phases=True)
    s = spectra.Values(partial(svd, compute_uv=False, hermitian=hermitian), spectra.Svd(svd))(a)
    if rank is not None:
        _check_rank(rank, a.shape[-3:-1], is_full)
    if not vectors:
        return s[..., :rank]
    if is_full and a.shape[-3] != a.shape[-2]:
        raise InputError(
            "The further vectors of full_matrices are arbitrary, and have no gradient."
        )
    u, _, vh = factors(a)
    return SVDResult(1 * u[..., :rank, :], s[..., :rank], 1 * vh[..., :rank, :, :])


@overload
def svdvals(a: Host) -> NDArray[Any]: ...
@overload
def svdvals(a: Kind) -> Array: ...
@public
def svdvals(a: Any) -> Any:
    """The singular values ``(..., min(m, n))``, descending."""
    return svd(a, compute_uv=False)


@overload
def null_space(a: Host, rtol: float | None = ...) -> NDArray[Any]: ...
@overload
def null_space(a: Kind, rtol: float | None = ...) -> Kind: ...
@public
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
            return given.restore(unitary(vh.H)[..., :, s.shape[-1] :])
        if is_in_doubt(s, matrix, cutoff):
            _, s, vh = _thin_svd(widened(matrix))
        ranks = xp.count_nonzero(is_kept(s, s[..., :1], cutoff, matrix.eps), axis=-1)
        least, most = int(xp.min(ranks)), int(xp.max(ranks))
        if least != most:
            raise InputError(f"The ranks of the stack run from {least} to {most}. Loop over it.")
        n, v = matrix.shape[-1], unitary(vh.H).astype(matrix.dtype)
        return given.restore(v[..., :, least:] if least < n else matrix.zeros(n, 0))


@overload
def shrink(a: Host, threshold: float | Array | Callable[[Array], Array]) -> NDArray[Any]: ...
@overload
def shrink(a: Kind, threshold: float | Array | Callable[[Array], Array]) -> Kind: ...
@public
def shrink(a: Any, threshold: float | Array | Callable[[Array], Array]) -> Any:
    """Singular value thresholding: each singular value s becomes ``max(s - threshold, 0)``.

    :param threshold: a number, or an array that broadcasts to s ``(..., k)``, or a function that
        takes s and returns the thresholds. ``lambda s: c / (s + 1e-8)`` is the weighted nuclear
        norm's, and ``lambda s: s * (s <= t)`` cuts hard at t.

    >>> quatreg.shrink(quatreg.diag([3, 1]), 2)[..., 0].round(12) + 0
    array([[1., 0.],
           [0., 0.]])
    """
    if is_dask(a):
        return of_dask.shrink(
            partial(shrink, threshold=threshold),
            partial(_shrinking, threshold=threshold),
            a,
            threshold,
        )
    if home := tracing(a, threshold):
        return _traced_shrink(home, placed(a, "a", home), threshold)
    with scaled(a) as (given, matrix, back):
        is_one_number = isinstance(threshold, float | int) and 0 <= threshold < math.inf
        if is_one_number and back is None and kernels_for(matrix):
            return given.restore(checked.shrunk(matrix, threshold))
        xp, (u, s, vh) = matrix.xp, _thin_svd(matrix)
        s = rescaled(matrix, s, back)
        if callable(threshold):
            threshold = threshold(given.restore_real(xp.asarray(s, copy=True), matrix.backend))
            if tracing(threshold):  # the function has parameters of its own
                return shrink(a, threshold)
        cuts = _cuts(threshold, s, matrix.backend)
        return given.restore(u.scale_columns(xp.where(s > cuts, s - cuts, 0.0)) @ vh)


def _shrinking(r: Array, threshold: Any) -> Array:
    """The matrix that shrinks any A with ``A^H A = R^H R``, as its factor on the right."""
    _, s, vh = svd(r)
    with computing_on(home := backend_of(s)):
        cuts, v = (
            _cuts(threshold(s * 1) if callable(threshold) else threshold, s, home),
            QMatrix(vh).H,
        )
        return (
            v.scale_columns(home.xp.where(s > cuts, 1 - ratio(home.xp, cuts, s), 0.0)) @ v.H
        ).to_array()


def _cuts(threshold: Any, s: Array, backend: Backend) -> Array:
    xp = backend.xp
    cuts, home = as_real_array(threshold, "threshold")
    cuts = xp.astype(move(cuts, home, backend), s.dtype)
    pairs = zip(cuts.shape[::-1], s.shape[::-1], strict=False)
    if cuts.ndim > s.ndim or any(given not in (1, due) for given, due in pairs):
        raise InputError(
            f"threshold has shape {tuple(cuts.shape)}, and the singular values {tuple(s.shape)}."
        )
    if xp.any(cuts < 0):
        raise InputError("threshold must not be negative.")
    return cuts


def _traced_shrink(home: Backend, a: Array, threshold: Any) -> Array:
    seen = spectra.Values(svdvals, spectra.Svd(svd)) if callable(threshold) else None
    cuts = threshold(seen(a)) if seen else threshold
    if not tracing(cuts):
        cuts = move(*as_real_array(cuts, "threshold"), home)
    return spectra.Shrink(shrink, spectra.Svd(svd), seen)(a, cuts)


def without_values_to(a: Any, atol: float, rtol: float | None) -> tuple[Any, float | None]:
    """`a` less its singular values up to ``atol + rtol * largest``, and an rtol for the rest."""
    check_number("atol", atol)
    if tracing(a):
        raise InputError("atol has no derivative in quatreg. Use a ridge, or shrink first.")
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    with scaled(a) as (given, matrix, back):
        xp, (u, s, vh) = matrix.xp, _thin_svd(matrix)
        s = rescaled(matrix, s, back)
        share = default_rtol(matrix.shape, matrix.eps) if rtol is None else float(rtol)
        counts = s > float(atol) + share * s[..., :1]
        if xp.all(counts):
            return a, rtol
        least = float(xp.min(xp.where(counts, ratio(xp, s, s[..., :1]), 1.0)))
        return given.restore(u.scale_columns(xp.where(counts, s, 0.0)) @ vh), least / 2


def _values(a: QMatrix, is_hermitian: bool) -> Array:
    if 0 in a.shape:
        return _thin_svd(a)[1]
    return (
        -a.xp.sort(-a.xp.abs(checked.eigenvalues(a)))
        if is_hermitian
        else checked.singular_values(a)
    )


def _by_eigh(a: QMatrix) -> tuple[QMatrix, Array, QMatrix]:
    xp, (w, v) = a.xp, checked.eigh(a)
    order = xp.argsort(-xp.abs(w), axis=-1)
    w, vh = xp.take_along_axis(w, order, axis=w.ndim - 1), take_rows(v.H, order)
    return vh.H.scale_columns(xp.copysign(xp.ones_like(w), w)), xp.abs(w), vh


def _thin_svd(a: QMatrix) -> tuple[QMatrix, Array, QMatrix]:
    if 0 not in a.shape:
        return checked.svd(a)
    u, vh = empty_factors(a)
    return u, u.column_norms(), vh


def _leading(a: QMatrix, rank: int, seed: Any, is_full: bool) -> tuple[QMatrix, Array, QMatrix]:
    _check_rank(rank, a.shape[-2:], is_full)
    (m, n), rank = a.shape[-2:], int(rank)
    if rank == 0 or 0 in a.shape:
        return a.zeros(m, rank), a.zeros(m, rank).column_norms(), a.zeros(rank, n)
    return leading_svd(a, rank, generator(seed))


def _check_rank(rank: int, sides: tuple[int, ...], is_full: bool) -> None:
    check_integer("rank", rank, 0)
    if is_full:
        raise ConfigError("rank gives a few triplets, and full_matrices all. Choose one.")
    if rank > min(sides):
        raise ConfigError(
            f"rank={rank} exceeds the shorter side of the {sides[0]} x {sides[1]} matrix."
        )


def unitary(q: QMatrix) -> QMatrix:
    check_memory(3 * 32 * math.prod(q.shape[:-1]) * q.shape[-2], "A square unitary factor")
    return q.identity(q.shape[-2]) if 0 in q.shape else checked.completed(q)
