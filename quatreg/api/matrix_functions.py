"""The polar decomposition, functions of a matrix, and Sylvester's equation."""

from collections.abc import Callable
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.conversion import admit, check_finite, together
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.api.array_types import Host, Kind
from quatreg.api.dispatch import scaled
from quatreg.api.eigenvalues import check_square, on_the_host, square_on_the_host
from quatreg.api.exponential import exponential
from quatreg.api.public import public
from quatreg.backend import Array, choose_backend, computing_on
from quatreg.checks import check_choice
from quatreg.errors import ConvergenceError, InputError, NoPrincipalValueError, SingularMatrixError
from quatreg.factor import checked, triangular_functions
from quatreg.factor.schur import diagonal_values, schur

# The Schur form's rounding moves a well-conditioned eigenvalue by less than this many eps ||A||_F.
_ROUNDING = 30
# With eps ||A|| ||X|| at this share of ||Q||, the rounding of A X alone could make up Q.
_SINGULAR = 1e-3


@overload
def polar(a: Host, side: str = ...) -> tuple[NDArray[Any], NDArray[Any]]: ...
@overload
def polar(a: Kind, side: str = ...) -> tuple[Kind, Kind]: ...
@public
def polar(a: Any, side: str = "right") -> Any:
    """``(U, P)`` with ``a = U P``, or on the ``"left"`` side ``a = P U``, at any shape and rank.

    U has orthonormal columns or rows, and is the nearest such matrix to `a`. P is Hermitian and
    positive semidefinite.
    """
    check_choice("side", side, ("right", "left"))
    with scaled(a) as (given, matrix, back):
        if 0 in matrix.shape:
            order = matrix.shape[-1 if side == "right" else -2]
            return given.restore(matrix), given.restore(matrix.zeros(order, order))
        u, s, vh = checked.svd(matrix)
        vectors = vh.H if side == "right" else u
        p = vectors.scale_columns(s).hermitian_product(vectors.H)
        return given.restore(u @ vh), given.restore(check_representable(shift(p, back)))


@overload
def expm(a: Host) -> NDArray[Any]: ...
@overload
def expm(a: Kind) -> Kind: ...
@public
def expm(a: Any) -> Any:
    """The matrix exponential. It is that of a matrix within a few eps of `a`, but for the rounding
    of the squarings, which shows only where the matrix is far from normal.

    :raises InputError: if the answer overflows.

    >>> quatreg.expm([[[0, 0, np.pi, 0]]]).round(12) + 0
    array([[[-1.,  0.,  0.,  0.]]])
    """
    given = admit(a, "a")
    check_square(matrix := as_quaternion(given.on(choose_backend(None))), "expm")
    with computing_on(matrix.backend), np.errstate(all="ignore"):
        check_finite(matrix, "a")
        return given.restore(
            matrix if 0 in matrix.shape else check_representable(exponential(matrix))
        )


@overload
def sqrtm(a: Host) -> NDArray[Any]: ...
@overload
def sqrtm(a: Kind) -> Kind: ...
@public
def sqrtm(a: Any) -> Any:
    """The principal square root, whose eigenvalues have no negative real part.

    Its square is checked to match `a` in two thirds of the digits, and as a rule does to rounding.
    A singular matrix is taken if it is normal, as a covariance is, or has a simple zero.

    :raises InputError: naming the eigenvalue, if one is negative. It is a `LinAlgError` too.
    """
    with square_on_the_host(a, "sqrtm") as (given, matrix, back):
        root = _through_schur(matrix, back, _square_root)
        return given.restore(root if back is None else root.scale(2.0 ** (back / 2)))


@overload
def logm(a: Host) -> NDArray[Any]: ...
@overload
def logm(a: Kind) -> Kind: ...
@public
def logm(a: Any) -> Any:
    """The principal logarithm, whose eigenvalues have imaginary parts below pi.

    Its exponential is checked as the square of `sqrtm` is.

    :raises InputError: naming the eigenvalue, if one is zero or negative.
    """
    with square_on_the_host(a, "logm") as (given, matrix, back):
        log = _through_schur(matrix, back, _logarithm)
        return given.restore(
            log if back is None or 0 in log.shape else log.affine(1.0, back * float(np.log(2)))
        )


@overload
def solve_sylvester(a: Host, b: Host, q: Host) -> NDArray[Any]: ...
@overload
def solve_sylvester(a: Kind | Host, b: Kind | Host, q: Kind) -> Kind: ...
@public
def solve_sylvester(a: Any, b: Any, q: Any) -> Any:
    """The x of ``a x + x b = q``, in the kind of q. Its residual is checked to be rounding.

    :raises SingularMatrixError: naming the eigenvalue, if `a` and ``-b`` have one in common.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.solve_sylvester([[i]], [[2 * one]], [[k + 2 * j]]).round(12) + 0
    array([[[0., 0., 1., 0.]]])
    """
    (_, left), (_, right), (given, c) = (
        on_the_host(a, "a"),
        on_the_host(b, "b"),
        on_the_host(q, "q"),
    )
    for each in (left, right):
        check_square(each, "solve_sylvester")
    if c.shape[-2:] != (left.shape[-1], right.shape[-1]):
        raise InputError(
            f"q must be {left.shape[-1]} x {right.shape[-1]}, not {c.shape[-2]} x {c.shape[-1]}."
        )
    with computing_on(c.backend):
        for each, name in ((left, "a"), (right, "b")):
            check_finite(each, name)
            c = broadcast(*together(c, admit(each, name)))
        if 0 in c.shape:
            return given.restore(c)
        left, right = (broadcast(each.astype(c.dtype), c) for each in (left, right))
        peak = np.maximum(
            *(np.abs(each.to_array()).max(axis=(-3, -2, -1)) for each in (left, right))
        )
        down = -np.frexp(peak)[1].astype(c.dtype)
        c, up, _ = balance(c, "q")
        x = _sylvester(shift(left, down), shift(right, down), c, -down)
        return given.restore(check_representable(shift(x, down if up is None else down - up)))


def _sylvester(a: QMatrix, b: QMatrix, q: QMatrix, back: Array) -> QMatrix:
    (s, u), (t, v), size = schur(a), schur(b), a.norm() + b.norm()
    c = u.H @ q @ v
    y = c.zeros(*c.shape[-2:])
    for index in np.ndindex(c.shape[:-2]):
        here, there = (diagonal_values(each[*index, :, :]) for each in (s, t))
        gaps = np.abs(here[:, None] + there.conj()).min(axis=1)
        y[*index, :, :] = found = triangular_functions.sylvester(
            s[*index, :, :], t[*index, :, :], c[*index, :, :]
        )
        rounding = q.eps * size[index]
        if (
            gaps.min() <= _ROUNDING * rounding
            or not rounding * found.norm() <= _SINGULAR * q.norm()[index]
        ):
            raise SingularMatrixError(
                f"a and -b both have the eigenvalue {_named(here[gaps.argmin()], back[index])}, or "
                "nearly. So a x + x b = q has no unique solution."
            )
    x = u @ y @ v.H
    allowed = _ROUNDING * max(q.shape[-2:]) * q.eps * (size * x.norm() + q.norm())
    if not np.all((a @ x + x @ b - q).norm() <= allowed):
        raise ConvergenceError("The solution of Sylvester's equation has not passed its check.")
    return x


_OfTriangle = Callable[[QMatrix, float, Any], QMatrix]


def _through_schur(a: QMatrix, back: Array | None, function: _OfTriangle) -> QMatrix:
    if 0 in a.shape:
        return a
    t, z = schur(a)
    result = t.zeros(*t.shape[-2:])
    for index in np.ndindex(a.shape[:-2]):
        # The eigenvalues of a triangular matrix are exact, however small.
        is_exact = not np.tril(a[*index, :, :].to_array().any(axis=-1), -1).any()
        triangle = t[*index, :, :]
        rounding = 0.0 if is_exact else _ROUNDING * a.eps * float(triangle.norm())
        result[*index, :, :] = function(triangle, rounding, 0 if back is None else back[index])
    return z @ result @ z.H


def _square_root(t: QMatrix, rounding: float, back: Any) -> QMatrix:
    values = diagonal_values(t)
    is_zero = np.abs(values) <= rounding
    _refuse_negative(values[~is_zero], rounding, back, "square root")
    only_diagonal = triangular_functions.with_diagonal(t.zeros(*t.shape), values)
    is_normal = (t - only_diagonal).norm() <= rounding * len(values) ** 0.5
    if is_zero.sum() > 1 and not is_normal:
        raise NoPrincipalValueError(
            "a has the eigenvalue 0 more than once, and so no principal square root."
        )
    cleared = np.where(is_zero, np.maximum(values.real, 0), values)
    root = triangular_functions.square_root(
        triangular_functions.with_diagonal(
            only_diagonal if is_normal and is_zero.any() else t.copy(), cleared
        )
    )
    _confirm(t, root @ root, root.norm() ** 2, back, "square root")
    return root


def _logarithm(t: QMatrix, rounding: float, back: Any) -> QMatrix:
    _refuse_negative(diagonal_values(t), rounding, back, "logarithm")
    log = triangular_functions.logarithm(t)
    _confirm(t, exponential(log) if np.isfinite(log.norm()) else log, t.norm(), back, "logarithm")
    return log


def _refuse_negative(values: Array, rounding: float, back: Any, what: str) -> None:
    if (is_on_the_cut := _distance_to_the_cut(values) <= rounding).any():
        value = values[is_on_the_cut][0]
        named = _named(value.real if abs(value) > rounding else 0.0, back)
        raise NoPrincipalValueError(f"a has the eigenvalue {named}, and so no principal {what}.")


def _confirm(t: QMatrix, again: QMatrix, terms: Array, back: Any, what: str) -> None:
    """Rounding moves the eigenvalues of a Jordan block off the cut. The answer is then huge."""
    allowed = max(t.eps ** (2 / 3), _ROUNDING * t.shape[-1] ** 0.5 * t.eps)
    if not (again - t).norm() + t.eps * terms <= allowed * t.norm():
        values = diagonal_values(t)
        raise NoPrincipalValueError(
            f"a is too near to a matrix with no principal {what}. Of its eigenvalues, "
            f"{_named(values[_distance_to_the_cut(values).argmin()], back)} is nearest to the "
            "negative real axis."
        )


def _distance_to_the_cut(values: Array) -> Array:
    return np.where(values.real < 0, values.imag, np.abs(values))


def _named(value: Any, back: Any) -> str:
    real, imaginary = (np.ldexp(float(part), int(back)) + 0 for part in (value.real, value.imag))
    return f"{real:.4g}" if abs(imaginary) <= 1e-6 * abs(real) else f"{real:.4g}+{imaginary:.4g}i"
