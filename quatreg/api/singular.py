"""The SVD of a caller's array, and what is made of it."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Literal, cast, overload

from numpy.typing import NDArray

from quatreg._moved import names_moved_to
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, widened
from quatreg.algebra.sampling import ratio
from quatreg.algebra.scaling import moderated
from quatreg.api import of_dask
from quatreg.api.admission import (
    matrix,
)
from quatreg.api.array_types import Host, Kind, Values
from quatreg.api.gradients import spectra
from quatreg.api.partial_spectra import generator, operator_svd
from quatreg.api.public import public
from quatreg.api.results import SVDResult, empty_factors, rescaled
from quatreg.backend import Array
from quatreg.backend.derivatives import tracing
from quatreg.checks import check_integer, check_number
from quatreg.errors import ConfigError, InputError
from quatreg.factor import checked
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.pivoted_lu import take_rows
from quatreg.factor.rank_rule import default_rtol, is_in_doubt, is_kept
from quatreg.factor.truncated_svd import leading_svd
from quatreg.runtime.memory import check_memory

__getattr__ = names_moved_to("api.thresholding")


def _svd_of_operator(
    _: Any,
    a: Operator,
    is_full: bool,
    rank: int | None,
    seed: Any,
    *,
    compute_uv: bool,
    hermitian: bool,
) -> Any:
    if rank is None:
        raise InputError("An operator has no whole SVD here. Ask for a few triplets: rank=k.")
    _check_rank(rank, a.shape, is_full)
    found = operator_svd(a, int(rank), seed)
    return found if compute_uv else found.S


def _svd_of_dask(
    svd: Any, a: Any, is_full: bool, rank: int | None, _: Any, *, compute_uv: bool, hermitian: bool
) -> Any:
    if rank is not None:
        _check_rank(rank, a.shape[-3:-1], is_full)
    return of_dask.svd(svd, a, is_full, rank, compute_uv, hermitian)


def _traced_svd(
    svd: Any,
    a: Array,
    is_full: bool,
    rank: int | None,
    _: Any,
    *,
    compute_uv: bool,
    hermitian: bool,
) -> Any:
    if rank is not None:
        _check_rank(rank, a.shape[-3:-1], is_full)
    s = spectra.Values(partial(svd, compute_uv=False, hermitian=hermitian), spectra.Svd(svd))(a)
    if not compute_uv:
        return s[..., :rank]
    if is_full and a.shape[-3] != a.shape[-2]:
        raise InputError(
            "The further vectors of full_matrices are arbitrary, and have no gradient."
        )
    whole = partial(svd, hermitian=hermitian)
    rule = spectra.Leading(spectra.Svd(whole), int(rank)) if rank else spectra.Svd(whole, True)
    u, _, vh = rule(a)
    return SVDResult(1 * u[..., :rank, :], s[..., :rank], 1 * vh[..., :rank, :, :])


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
@public(
    a=matrix, dask=_svd_of_dask, gradient=_traced_svd, operator=_svd_of_operator, infers_type=False
)
def svd(
    a: QMatrix,
    full_matrices: bool = False,
    rank: int | None = None,
    seed: Any = None,
    *,
    compute_uv: bool = True,
    hermitian: bool = False,
) -> object:
    """The singular value decomposition ``a = U diag(S) Vh``.

    The phases of the singular vectors are arbitrary, and differ between backends: ``u q`` and
    ``v q`` serve as well as u and v, for any unit quaternion q. The example fixes them, by making
    the first row of U real and positive.

    :param a: a matrix; a Dask array, whose long factor stays chunked; or with `rank` an `Operator`.
    :param full_matrices: make U and Vh square. Unlike NumPy's, the default is thin.
    :param rank: give only this many leading triplets, which is far quicker where they are few. Each
        is checked: ``A v - u s`` and ``A^H u - v s`` are at most ``1e-4 s``, beside rounding.
    :param seed: for the random start that `rank` uses. By default results repeat.
    :param compute_uv: False gives S alone.
    :param hermitian: go by way of `eigh`, which is quicker, and which checks the claim.
    :returns: an `SVDResult` ``(U, S, Vh)``, with S real and descending. With ``k = min(m, n)``, the
        shapes are ``(..., m, k, 4)``, ``(..., k)`` and ``(..., k, n, 4)``.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.
    :raises ConvergenceError: if the factors do not pass their check.

    .. seealso:: `svdvals`, `shrink`, `pinv`, `eigh`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> u, s, vh = quatreg.svd(a)
    >>> np.allclose(quatreg.matmul(quatreg.matmul(u, quatreg.diag(s)), vh), a)
    True
    >>> phases = quatreg.unit(u[0])
    >>> u, vh = quatreg.multiply(u, quatreg.conj(phases)), quatreg.multiply(phases[:, None], vh)
    >>> np.allclose(u[0, :, 1:], 0), np.allclose(quatreg.matmul(u * s[:, None], vh), a)
    (True, True)
    """
    a, exponent = moderated(a)
    if hermitian:
        a = hermitian_part(as_quaternion(a), "a")
    if rank is not None:
        _check_rank(rank, a.shape[-2:], full_matrices)
        u, s, vh = _leading(a, int(rank), seed)
    elif not compute_uv:
        s = _values(a, hermitian)
    else:
        u, s, vh = _by_eigh(a) if hermitian and 0 not in a.shape else thin_svd(a)
    s = rescaled(a, s, exponent)
    if not compute_uv:
        return s
    return SVDResult(unitary(u), s, unitary(vh.H).H) if full_matrices else SVDResult(u, s, vh)


def _values_by_svd(_: Any, a: Any) -> Array:
    return svd(a, compute_uv=False)


@public(a=matrix, dask=_values_by_svd, gradient=_values_by_svd)
def svdvals(a: QMatrix) -> Values:
    """The singular values.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :returns: real numbers ``(..., min(m, n))``, descending.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `svd`, `cond`, `matrix_rank`

    >>> quatreg.svdvals(quatreg.diag([1, -3]))
    array([3., 1.])
    """
    a, exponent = moderated(a)
    return cast(Values, rescaled(a, _values(a, False), exponent))


@public(a=matrix)
def null_space(a: QMatrix, rtol: float | None = None) -> QMatrix:
    """A basis of the vectors x with ``a @ x = 0``.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param rtol: the cutoff, as for `matrix_rank`.
    :returns: orthonormal columns ``(..., n, n - rank, 4)``.
    :raises InputError: if the matrices of a stack differ in rank.

    .. seealso:: `matrix_rank`, `svd`

    >>> quatreg.null_space(np.ones((2, 3, 4))).shape
    (3, 2, 4)
    """
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    xp, n, (a, _) = a.xp, a.shape[-1], moderated(a)
    cutoff = default_rtol(a.shape, a.eps) if rtol is None else float(rtol)
    _, s, vh = thin_svd(a)
    if 0 in a.shape:
        return unitary(vh.H)[..., :, s.shape[-1] :]
    if is_in_doubt(s, a, cutoff):
        _, s, vh = thin_svd(widened(a))
    ranks = xp.count_nonzero(is_kept(s, s[..., :1], cutoff, a.eps), axis=-1)
    least, most = int(xp.min(ranks)), int(xp.max(ranks))
    if least != most:
        raise InputError(f"The ranks of the stack run from {least} to {most}. Loop over it.")
    return unitary(vh.H).astype(a.dtype)[..., :, least:] if least < n else a.zeros(n, 0)


def without_values_to(a: Any, atol: float, rtol: float | None) -> tuple[Any, float | None]:
    """`a` less its singular values up to ``atol + rtol * largest``, and an rtol for the rest."""
    check_number("atol", atol)
    if tracing(a):
        raise InputError("atol has no derivative in quatreg. Use a ridge, or shrink first.")
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    kept, least = _without_values_to(a, float(atol), rtol)
    return (a, rtol) if (least := float(least)) == 0 else (kept, least / 2)


@public(a=matrix, infers_type=False)
def _without_values_to(a: QMatrix, atol: float, rtol: float | None) -> object:
    """Also the least value that is kept, over the largest; zero if all are kept."""
    xp, (a, exponent) = a.xp, moderated(a)
    u, s, vh = thin_svd(a)
    s = rescaled(a, s, exponent)
    share = default_rtol(a.shape, a.eps) if rtol is None else float(rtol)
    if xp.all(counts := s > atol + share * s[..., :1]):
        return a, 0 * xp.sum(s)
    least = xp.min(xp.where(counts, ratio(xp, s, s[..., :1]), 1.0))
    return u.scale_columns(xp.where(counts, s, 0.0)) @ vh, least


@public(a=matrix)
def check_hermitian(a: QMatrix) -> QMatrix:
    return hermitian_part(moderated(a)[0], "a")


def _values(a: QMatrix, is_hermitian: bool) -> Array:
    if 0 in a.shape:
        return thin_svd(a)[1]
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


def thin_svd(a: QMatrix) -> tuple[QMatrix, Array, QMatrix]:
    if 0 not in a.shape:
        return checked.svd(a)
    u, vh = empty_factors(a)
    return u, u.column_norms(), vh


def _leading(a: QMatrix, rank: int, seed: Any) -> tuple[QMatrix, Array, QMatrix]:
    m, n = a.shape[-2:]
    if rank == 0 or 0 in a.shape:
        return a.zeros(m, rank), a.zeros(m, rank).column_norms(), a.zeros(rank, n)
    return leading_svd(a, rank, generator(seed))


def _check_rank(rank: int, sides: tuple[int, ...], is_full: bool) -> None:
    if isinstance(rank, bool):
        raise ConfigError(f"The third argument of svd is rank. Write compute_uv={rank}.")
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
