"""QR, LU, Cholesky and the Hermitian eigenproblem of a caller's array."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, cast, overload

import numpy as np
from numpy.typing import NDArray

from quatreg._moved import names_moved_to
from quatreg.algebra.conversion import Given
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, vstack
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.scaling import balance, check_representable, moderated, shift, unscaled
from quatreg.api import of_dask
from quatreg.api.admission import (
    matrix,
)
from quatreg.api.array_types import Host, Kind, Values
from quatreg.api.gradients import factors as gradients
from quatreg.api.gradients import spectra
from quatreg.api.gradients.inverses import inverse
from quatreg.api.gradients.traced import Traced, adjoint, placed, tracing_library
from quatreg.api.public import public
from quatreg.api.results import EighResult, QRResult, empty_factors, rescaled
from quatreg.api.singular import unitary
from quatreg.api.triangles import hermitian_from
from quatreg.backend import Array
from quatreg.checks import check_choice
from quatreg.errors import ConfigError, ConvergenceError, InputError, NotPositiveDefiniteError
from quatreg.factor import checked
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.triangular import inverse_triangle

__getattr__ = names_moved_to("api.singular", "api.thresholding")


def _check_mode(mode: str) -> None:
    if mode != "reduced":
        check_choice("mode", mode, ("reduced", "complete", "r"))


def _qr_of_dask(qr: Callable[..., Any], a: Any, mode: str) -> Any:
    _check_mode(mode)
    return of_dask.qr(qr, a, mode)


def _traced_qr(qr: Callable[..., Any], a: Array, mode: str) -> Any:
    _check_mode(mode)
    if mode == "complete" and a.shape[-3] > a.shape[-2]:
        raise InputError("The further columns of a complete Q are arbitrary, and have no gradient.")
    q, r = gradients.Qr(qr).of_any_shape(a)
    return r if mode == "r" else QRResult(q, r)


@overload
def qr(a: Host, mode: Literal["reduced", "complete"] = ...) -> QRResult[NDArray[Any]]: ...
@overload
def qr(a: Kind, mode: Literal["reduced", "complete"] = ...) -> QRResult[Kind]: ...
@overload
def qr(a: Host, mode: Literal["r"]) -> NDArray[Any]: ...
@overload
def qr(a: Kind, mode: Literal["r"]) -> Kind: ...
@public(a=matrix, dask=_qr_of_dask, gradient=_traced_qr, infers_type=False)
def qr(a: QMatrix, mode: str = "reduced") -> object:
    """The QR factorisation ``a = Q R``, at any rank.

    Q has orthonormal columns. R is upper triangular, and its diagonal is real and not negative.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param mode: ``"reduced"`` is thin, ``"complete"`` makes Q square, and ``"r"`` gives R alone.
    :returns: a `QRResult` ``(Q, R)``. With ``k = min(m, n)``, the thin shapes are
        ``(..., m, k, 4)`` and ``(..., k, n, 4)``.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `lstsq`, `lu`, `svd`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> q, r = quatreg.qr(a)
    >>> q.shape, r.shape
    ((5, 3, 4), (3, 3, 4))
    """
    _check_mode(mode)
    at_once = checked.small_qr(a)
    a, exponent = (a, None) if at_once else moderated(a)
    if at_once or 0 in a.shape:
        q, r = at_once or empty_factors(a)
    elif mode == "r":
        r = checked.qr_triangle(a)
    else:
        q, r = checked.qr(a)
    r = unscaled(r, exponent)
    if mode == "complete":
        q, r = unitary(q), vstack([r, r.zeros(q.shape[-2] - r.shape[-2], r.shape[-1])])
    return r if mode == "r" else QRResult(q, r)


@overload
def lu(a: Host) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
@overload
def lu(a: Kind) -> tuple[Array, Kind, Kind]: ...
@public(a=matrix, infers_type=False)
def lu(a: QMatrix) -> object:
    """The LU factorisation ``a[rows] = l @ u``, by partial pivoting, of any shape and rank.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :returns: ``(rows, l, u)``: the row indices, a lower triangular matrix with ones on its
        diagonal, and an upper triangular one.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `solve`, `solve_triangular`, `cholesky`

    >>> a = np.random.default_rng(0).standard_normal((3, 3, 4))
    >>> rows, l, u = quatreg.lu(a)
    >>> np.allclose(quatreg.matmul(l, u), a[rows])
    True
    """
    a, exponent = moderated(a)
    if 0 in a.shape:
        order = a.xp.arange(a.shape[-2], device=a.backend.device)
        return a.xp.broadcast_to(order, a.shape[:-1]), *empty_factors(a)
    rows, lower, upper = checked.lu(a)
    return rows, lower, check_representable(shift(upper, exponent))


def _traced_cholesky(cholesky: Callable[..., Any], a: Array, *, upper: bool) -> Array:
    lower = gradients.Cholesky(cholesky)(a)
    return adjoint(lower) if upper else lower


@public(a=matrix, gradient=_traced_cholesky)
def cholesky(a: QMatrix, *, upper: bool = False) -> QMatrix:
    """The lower triangular L with ``a = L L^H``, for a Hermitian positive definite matrix.

    :param a: a Hermitian quaternion matrix ``(..., n, n, 4)``.
    :param upper: give ``L^H``.
    :returns: L, ``(..., n, n, 4)``.
    :raises InputError: if `a` is not Hermitian.
    :raises NotPositiveDefiniteError: if it is not positive definite.

    .. seealso:: `solve_triangular`, `eigh`, `lu`

    >>> quatreg.cholesky(quatreg.diag([4, 9]))[..., 0]
    array([[2., 0.],
           [0., 3.]])
    """
    r = square_root(*moderated(a), "a")
    return r if upper else r.H


def _metric(value: Any, name: str) -> Given:
    if isinstance(value, str):
        raise ConfigError(f"The second argument is the matrix b. Write UPLO={value!r}.")
    return matrix(value, name)


def _traced_eigh(_: Any, a: Any, b: Any, *, UPLO: str | None, vectors: bool = True) -> Any:
    home = tracing_library(a, b)
    a = placed(a, "a", home)
    b = b if b is None or home.owns(b) else placed(_metric(b, "b").matrix, "b", home)
    if UPLO is not None:
        a, b = (x if x is None else hermitian_from(x, home, UPLO) for x in (a, b))
    w, v = _traced_eigenproblem(a, b, vectors)
    return EighResult(w, v) if vectors else w


@overload
def eigh(
    a: Host, b: Any = ..., *, UPLO: str | None = ...
) -> EighResult[NDArray[Any], NDArray[Any]]: ...
@overload
def eigh(a: Kind, b: Any = ..., *, UPLO: str | None = ...) -> EighResult[Array, Kind]: ...
@public(a=matrix, b=_metric, gradient=_traced_eigh, infers_type=False)
def eigh(a: QMatrix, b: QMatrix | None = None, *, UPLO: str | None = None) -> object:
    """The eigenvalues and orthonormal eigenvectors of a Hermitian matrix.

    Each eigenvector has an arbitrary phase, a unit quaternion on its right. `svd` shows how to fix
    it.

    :param a: a Hermitian quaternion matrix ``(..., n, n, 4)``.
    :param b: a Hermitian positive definite matrix, for ``A V = B V diag(w)`` with ``V^H B V = I``.
        The errors are then relative to ``||A|| ||B^-1||``.
    :param UPLO: ``"L"`` or ``"U"`` reads that triangle alone. By default the whole is read, and
        must be Hermitian.
    :returns: an `EighResult`: the real eigenvalues ``(..., n)``, ascending, and the eigenvectors as
        the columns of ``(..., n, n, 4)``.
    :raises InputError: if `a` is not Hermitian.
    :raises NotPositiveDefiniteError: if `b` is not positive definite.

    .. seealso:: `eigvalsh`, `eigsh`, `eig`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.eigh([[2 * one, j], [-j, 2 * one]]).eigenvalues.round(12)
    array([1., 3.])
    """
    return EighResult(*_eigenproblem(a, b, UPLO, vectors=True))


@public(a=matrix, b=_metric, gradient=partial(_traced_eigh, vectors=False))
def eigvalsh(a: QMatrix, b: Any = None, *, UPLO: str | None = None) -> Values:
    """The eigenvalues of a Hermitian matrix.

    :param a: a Hermitian quaternion matrix ``(..., n, n, 4)``.
    :param b: as for `eigh`.
    :param UPLO: as for `eigh`.
    :returns: real numbers ``(..., n)``, ascending.
    :raises InputError: if `a` is not Hermitian.

    .. seealso:: `eigh`

    >>> quatreg.eigvalsh(quatreg.diag([3, -1]))
    array([-1.,  3.])
    """
    return cast(Values, _eigenproblem(a, b, UPLO, vectors=False)[0])


def _eigenproblem(
    a: QMatrix, b: QMatrix | None, uplo: str | None, vectors: bool
) -> tuple[Array, QMatrix]:
    if uplo is not None:
        a, b = _from_triangle(a, uplo), b and _from_triangle(b, uplo)
    a, exponent = moderated(a)
    a, inverse_root = hermitian_part(as_quaternion(a), "a"), None
    if b is not None:
        a, inverse_root, exponent = _standard_form(a, exponent, as_quaternion(b))
    if 0 in a.shape:
        w, v = a.column_norms(), a
    else:
        w, v = checked.eigh(a) if vectors else (checked.eigenvalues(a), a)
    return rescaled(a, w, exponent), inverse_root @ v if vectors and inverse_root else v


def _from_triangle(a: QMatrix, uplo: str) -> QMatrix:
    return a.like(hermitian_from(as_quaternion(a).to_array(), a.backend, uplo))


def _standard_form(
    a: QMatrix, exponent: Array | None, metric: QMatrix
) -> tuple[QMatrix, QMatrix, Array]:
    """With ``B = R^H R`` and ``S = R^-1``: ``S^H A S`` at a moderate norm, S, and the exponent."""
    if metric.shape[-2:] != a.shape[-2:]:
        raise InputError(f"a is {a.shape[-2:]} and b is {metric.shape[-2:]}. They must be alike.")
    metric, up, _ = balance(metric, "b")
    r = square_root(metric, None, "b")
    s = r if 0 in r.shape else check_representable(inverse_triangle(r))
    c, more, _ = balance(s.H.hermitian_product(a @ s), "The reduced problem")
    zero = 0 * c.norm()
    exponent, up, more = (zero if each is None else each + zero for each in (exponent, up, more))
    return (c + c.H) / 2, broadcast(s, c).scale(2.0 ** (up / 2)), exponent + up - more


def _traced_eigenproblem(a: Array, b: Array | None, vectors: bool) -> tuple[Array, Any]:
    if b is not None:
        spectra.Values(eigvalsh, spectra.Eigh(eigh))(a)  # which checks that it is Hermitian
        s = inverse(Traced(cholesky(b))).H
        c = s.H @ Traced(a) @ s
        w, v = _traced_eigenproblem(((c + c.H) / 2).array, None, vectors)
        return w, (s @ Traced(v)).array if vectors else None
    factors = spectra.Eigh(eigh, checks_phases=True)
    return spectra.Values(eigvalsh, spectra.Eigh(eigh))(a), 1 * factors(a)[1] if vectors else None


def square_root(g: QMatrix, exponent: Array | None, name: str) -> QMatrix:
    """The upper triangular R with ``R^H R = g 2**exponent``."""
    g = hermitian_part(g, name)
    try:
        r = g if 0 in g.shape else checked.cholesky(g)
    except ConvergenceError:
        raise
    except np.linalg.LinAlgError as error:
        raise NotPositiveDefiniteError(
            f"{name} is not positive definite. eigvalsh shows its eigenvalues."
        ) from error
    return r if exponent is None else r.scale(2.0 ** (exponent / 2))
