"""QR, LU, Cholesky and the Hermitian eigenproblem of a caller's array."""

from __future__ import annotations

from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from quatreg._moved import names_moved_to
from quatreg.algebra.arrays import is_dask
from quatreg.algebra.conversion import admit, together
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, vstack
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.api import of_dask
from quatreg.api.array_types import Host, Kind
from quatreg.api.dispatch import scaled
from quatreg.api.gradients import factors as gradients
from quatreg.api.gradients import spectra
from quatreg.api.gradients.traced import Traced, adjoint, placed, tracing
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

__getattr__ = names_moved_to("api.singular")


@overload
def qr(a: Host, mode: Literal["reduced", "complete"] = ...) -> QRResult[NDArray[Any]]: ...
@overload
def qr(a: Kind, mode: Literal["reduced", "complete"] = ...) -> QRResult[Kind]: ...
@overload
def qr(a: Host, mode: Literal["r"]) -> NDArray[Any]: ...
@overload
def qr(a: Kind, mode: Literal["r"]) -> Kind: ...
@public
def qr(a: Any, mode: str = "reduced") -> Any:
    """The QR factorisation at any rank, as a named tuple. R has a real diagonal, not negative.

    :param mode: ``"reduced"`` is thin, ``"complete"`` makes Q square, and ``"r"`` gives R alone.

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> q, r = quatreg.qr(a)
    >>> q.shape, r.shape
    ((5, 3, 4), (3, 3, 4))
    """
    if mode != "reduced":
        check_choice("mode", mode, ("reduced", "complete", "r"))
    if is_dask(a):
        return of_dask.qr(qr, a, mode)
    if tracing(a):
        if mode == "complete" and a.shape[-3] > a.shape[-2]:
            raise InputError(
                "The further columns of a complete Q are arbitrary, and have no gradient."
            )
        q, r = gradients.Qr(qr).of_any_shape(a)
        return r if mode == "r" else QRResult(q, r)
    with scaled(a) as (given, matrix, back):
        if 0 in matrix.shape:
            q, r = empty_factors(matrix)
        elif mode == "r":
            r = checked.qr_triangle(matrix)
        else:
            q, r = checked.qr(matrix)
        if back is not None:
            r = check_representable(shift(r, back))
        if mode == "complete":
            q, r = unitary(q), vstack([r, r.zeros(q.shape[-2] - r.shape[-2], r.shape[-1])])
        return given.restore(r) if mode == "r" else QRResult(given.restore(q), given.restore(r))


@overload
def lu(a: Host) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
@overload
def lu(a: Kind) -> tuple[Array, Kind, Kind]: ...
@public
def lu(a: Any) -> Any:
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
            lower, upper = empty_factors(matrix)
        else:
            rows, lower, upper = checked.lu(matrix)
        upper = check_representable(shift(upper, back))
        return given.restore_real(rows, matrix.backend), given.restore(lower), given.restore(upper)


@overload
def cholesky(a: Host, *, upper: bool = ...) -> NDArray[Any]: ...
@overload
def cholesky(a: Kind, *, upper: bool = ...) -> Kind: ...
@public
def cholesky(a: Any, *, upper: bool = False) -> Any:
    """The lower triangular L with ``a = L L^H``, for a Hermitian positive definite matrix.

    :param upper: give ``L^H``.
    """
    if tracing(a):
        lower = gradients.Cholesky(cholesky)(a)
        return adjoint(lower) if upper else lower
    with scaled(a) as (given, matrix, back):
        r = square_root(matrix, back, "a")
        return given.restore(r if upper else r.H)


@overload
def eigh(
    a: Host, b: Any = ..., *, UPLO: str | None = ...
) -> EighResult[NDArray[Any], NDArray[Any]]: ...
@overload
def eigh(a: Kind, b: Any = ..., *, UPLO: str | None = ...) -> EighResult[Array, Kind]: ...
@public
def eigh(a: Any, b: Any = None, *, UPLO: str | None = None) -> Any:
    """The real ``eigenvalues`` of a Hermitian matrix, ascending, and its unitary ``eigenvectors``.

    :param b: a Hermitian positive definite matrix, for ``A V = B V diag(w)`` with ``V^H B V = I``.
        The errors are then relative to ``||A|| ||B^-1||``.
    :param UPLO: ``"L"`` or ``"U"`` reads that triangle alone. By default the whole is read, and
        must be Hermitian.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.eigh([[2 * one, j], [-j, 2 * one]]).eigenvalues.round(12)
    array([1., 3.])
    """
    return EighResult(*_eigenproblem(a, b, UPLO, vectors=True))


@overload
def eigvalsh(a: Host, b: Any = ..., *, UPLO: str | None = ...) -> NDArray[Any]: ...
@overload
def eigvalsh(a: Kind, b: Any = ..., *, UPLO: str | None = ...) -> Array: ...
@public
def eigvalsh(a: Any, b: Any = None, *, UPLO: str | None = None) -> Any:
    """The eigenvalues of `eigh` alone."""
    return _eigenproblem(a, b, UPLO, vectors=False)[0]


def _eigenproblem(a: Any, b: Any, uplo: str | None, vectors: bool) -> tuple[Array, Any]:
    if isinstance(b, str):
        raise ConfigError(f"The second argument is the matrix b. Write UPLO={b!r}.")
    if uplo is not None:
        a, b = hermitian_from(a, uplo), None if b is None else hermitian_from(b, uplo)
    if home := tracing(a) if b is None else tracing(a, b):
        return _traced_eigenproblem(
            placed(a, "a", home), None if b is None else placed(b, "b", home), vectors
        )
    with scaled(a) as (given, matrix, back):
        matrix, inverse_root = hermitian_part(as_quaternion(matrix), "a"), None
        if b is not None:
            matrix, inverse_root, back = _standard_form(matrix, back, b)
        if 0 in matrix.shape:
            w, v = matrix.column_norms(), matrix
        else:
            w, v = checked.eigh(matrix) if vectors else (checked.eigenvalues(matrix), matrix)
        w = given.restore_real(rescaled(matrix, w, back), matrix.backend)
        if not vectors:
            return w, None
        return w, given.restore(v if inverse_root is None else inverse_root @ v)


def _standard_form(a: QMatrix, back: Array | None, b: Any) -> tuple[QMatrix, QMatrix, Array]:
    """With ``B = R^H R`` and ``S = R^-1``: ``S^H A S`` at a moderate norm, S, and the exponent."""
    a, metric = together(a, admit(b, "b"))
    if metric.shape[-2:] != a.shape[-2:]:
        raise InputError(f"a is {a.shape[-2:]} and b is {metric.shape[-2:]}. They must be alike.")
    metric, up, _ = balance(metric, "b")
    r = square_root(metric, None, "b")
    s = r if 0 in r.shape else check_representable(inverse_triangle(r))
    c, more, _ = balance(s.H.hermitian_product(a @ s), "The reduced problem")
    zero = 0 * c.norm()
    back, up, more = (zero if each is None else each + zero for each in (back, up, more))
    return (c + c.H) / 2, broadcast(s, c).scale(2.0 ** (up / 2)), back + up - more


def _traced_eigenproblem(a: Array, b: Array | None, vectors: bool) -> tuple[Array, Any]:
    if b is not None:
        spectra.Values(eigvalsh, spectra.Eigh(eigh))(a)  # which checks that it is Hermitian
        s = gradients.inverse(Traced(cholesky(b))).H
        c = s.H @ Traced(a) @ s
        w, v = _traced_eigenproblem(((c + c.H) / 2).array, None, vectors)
        return w, (s @ Traced(v)).array if vectors else None
    factors = spectra.Eigh(eigh, checks_phases=True)
    return spectra.Values(eigvalsh, spectra.Eigh(eigh))(a), 1 * factors(a)[1] if vectors else None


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
