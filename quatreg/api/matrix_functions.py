"""The polar decomposition, functions of a matrix, and Sylvester's equation."""

from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.conversion import check_finite, together
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.sampling import perturbed, probes
from quatreg.algebra.scaling import balance, check_representable, moderated, shift, unscaled
from quatreg.api import principal_values
from quatreg.api.admission import (
    check_square,
    matrix,
)
from quatreg.api.array_types import Host, Kind
from quatreg.api.exponential import exponential
from quatreg.api.gradients import spectra
from quatreg.api.gradients.traced import Traced
from quatreg.api.principal_values import MOST_CHANGE, ROUNDING, named
from quatreg.api.public import RunsOn, public
from quatreg.api.singular import svd
from quatreg.backend import Array
from quatreg.checks import check_choice, warn
from quatreg.errors import ConvergenceError, InputError, SingularMatrixError
from quatreg.factor import checked, triangular_functions
from quatreg.factor.schur import diagonal_values, schur
from quatreg.factor.triangular_functions import safe_norm

# An answer that keeps less than this share of its digits comes with a warning.
_FEWEST_DIGITS = 0.4


def _traced_polar(polar: Any, a: Array, side: str) -> tuple[Array, Array]:
    u = Traced(spectra.PolarFactor(lambda a: polar(a, side)[0], spectra.Svd(svd))(a))
    p = u.H @ Traced(a) if side == "right" else Traced(a) @ u.H
    return 1 * u.array, ((p + p.H) / 2).array


@public(a=matrix, gradient=_traced_polar)
def polar(a: QMatrix, side: str = "right") -> tuple[QMatrix, QMatrix]:
    """The polar decomposition, at any shape and rank.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param side: ``"right"`` gives ``a = U P``, and ``"left"`` gives ``a = P U``.
    :returns: ``(U, P)``. U has orthonormal columns or rows, and is the nearest such matrix to `a`.
        P is Hermitian and positive semidefinite.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `svd`, `sqrtm`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> np.allclose(quatreg.matmul(*quatreg.polar(a)), a)
    True
    """
    check_choice("side", side, ("right", "left"))
    a, exponent = moderated(a)
    if 0 in a.shape:
        order = a.shape[-1 if side == "right" else -2]
        return a, a.zeros(order, order)
    u, s, vh = checked.svd(a)
    vectors = vh.H if side == "right" else u
    return u @ vh, unscaled(vectors.scale_columns(s).hermitian_product(vectors.H), exponent)


@public(a=matrix)
def expm(a: QMatrix) -> QMatrix:
    """The matrix exponential, by scaling and squaring.

    The squarings multiply rounding errors where `a` has a large norm, unless it is triangular. It
    warns if they leave an estimated error above 5e-7 (2e-3 in float32).

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: ``(..., n, n, 4)``.
    :raises InputError: if the answer overflows.

    .. seealso:: `logm`, `sqrtm`, `exp`

    >>> quatreg.expm([[[0, 0, np.pi, 0]]]).round(12) + 0
    array([[[-1.,  0.,  0.,  0.]]])
    """
    check_square(a := as_quaternion(a), "expm")
    check_finite(a, "a")
    with np.errstate(all="ignore"):
        return a if 0 in a.shape else _judged(*exponential(a), "expm")


@public(a=matrix, runs_on=RunsOn.HOST)
def sqrtm(a: QMatrix) -> QMatrix:
    """The principal square root, whose eigenvalues have no negative real part.

    Its square is checked to match `a` in two thirds of the digits, and as a rule does to rounding.
    A singular matrix is taken if its eigenvalue 0 has a full set of eigenvectors, as that of a
    covariance or of a product of two has. Where `a` is too far from normal for that check, the
    error is estimated instead, with a warning as in `expm`.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: ``(..., n, n, 4)``.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises NoPrincipalValueError: if an eigenvalue is negative. The message names it.

    .. seealso:: `logm`, `polar`, `power`

    >>> a = np.random.default_rng(0).standard_normal((3, 3, 4))
    >>> root = quatreg.sqrtm(a)
    >>> np.allclose(quatreg.matmul(root, root), a)
    True
    """
    check_square(a, "sqrtm")
    check_finite(a, "a")
    return _judged(*principal_values.square_root(a), "sqrtm")


@public(a=matrix, runs_on=RunsOn.HOST)
def logm(a: QMatrix) -> QMatrix:
    """The principal logarithm, whose eigenvalues have imaginary parts below pi.

    Its exponential is checked as the square of `sqrtm` is.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: ``(..., n, n, 4)``.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises NoPrincipalValueError: if an eigenvalue is zero or negative. The message names it.

    .. seealso:: `expm`, `sqrtm`, `log`

    >>> a = np.random.default_rng(0).standard_normal((3, 3, 4))
    >>> np.allclose(quatreg.expm(quatreg.logm(a)), a)
    True
    """
    check_square(a, "logm")
    check_finite(a, "a")
    return _judged(*principal_values.logarithm(a), "logm")


def _judged(x: QMatrix, error: float, function: str) -> QMatrix:
    if error > x.eps**_FEWEST_DIGITS:
        warn(
            f"The result of {function} may have a relative error of {min(error, 1):.0e}. This "
            f"matrix magnifies the rounding errors of {x.dtype} that much."
        )
    return check_representable(x)


@overload
def solve_sylvester(a: Host, b: Host, q: Host) -> NDArray[Any]: ...
@overload
def solve_sylvester(a: Kind | Host, b: Kind | Host, q: Kind) -> Kind: ...
@public(a=matrix, b=matrix, q=matrix, answers_like=2, runs_on=RunsOn.HOST, infers_type=False)
def solve_sylvester(a: QMatrix, b: QMatrix, q: QMatrix) -> object:
    """The solution of ``a x + x b = q``. Its residual is checked to be at rounding level.

    :param a: ``(..., m, m, 4)``.
    :param b: ``(..., n, n, 4)``.
    :param q: ``(..., m, n, 4)``.
    :returns: x, with the shape and the array type of `q`.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.
    :raises SingularMatrixError: naming the eigenvalue, if `a` and ``-b`` have one in common.

    .. seealso:: `schur`, `solve`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.solve_sylvester([[i]], [[2 * one]], [[k + 2 * j]]).round(12) + 0
    array([[[0., 0., 1., 0.]]])
    """
    for each, name in ((a, "a"), (b, "b")):
        check_square(each, "solve_sylvester")
        check_finite(each, name)
    if q.shape[-2:] != (a.shape[-1], b.shape[-1]):
        raise InputError(
            f"q must be {a.shape[-1]} x {b.shape[-1]}, not {q.shape[-2]} x {q.shape[-1]}."
        )
    q = broadcast(*together(broadcast(q, a), matrix(b, "b")))
    if 0 in q.shape:
        return q
    a, b = broadcast(a, q), broadcast(b, q)
    peak = np.maximum(*(np.abs(each.to_array()).max(axis=(-3, -2, -1)) for each in (a, b)))
    down = -np.frexp(peak)[1].astype(q.dtype)
    q, up, _ = balance(q, "q")
    x = _sylvester(shift(a, down), shift(b, down), q, -down)
    return unscaled(x, down if up is None else down - up)


def _sylvester(a: QMatrix, b: QMatrix, q: QMatrix, exponent: Array) -> QMatrix:
    """The caller's a and b are these times ``2**exponent``."""
    x = q.zeros(*q.shape[-2:])
    for index in np.ndindex(q.shape[:-2]):
        left, right = a[*index, :, :], b[*index, :, :]
        equation = _Sylvester(left, right)
        here, there = diagonal_values(equation.s), diagonal_values(equation.t)
        gaps = np.abs(here[:, None] + there.conj()).min(axis=1)
        if np.any(gaps <= ROUNDING * q.eps * np.abs(here)) or equation.is_nearly_singular():
            raise SingularMatrixError(
                f"a and -b both have the eigenvalue {named(here[gaps.argmin()], exponent[index])}, "
                "or nearly. So a x + x b = q has no unique solution."
            )
        x[*index, :, :] = equation.solve(q[*index, :, :])
    check_representable(x)
    allowed = ROUNDING * max(q.shape[-2:]) * q.eps * ((a.norm() + b.norm()) * x.norm() + q.norm())
    if not np.all((a @ x + x @ b - q).norm() <= allowed):
        raise ConvergenceError("The solution of Sylvester's equation has not passed its check.")
    return x


class _Sylvester:
    """The map from x to ``a x + x b``, with the Schur forms ``a = U S U^H`` and ``b = V T V^H``."""

    def __init__(self, a: QMatrix, b: QMatrix) -> None:
        self.a, self.b = a, b
        (self.s, self.u), (self.t, self.v) = schur(a), schur(b)

    def solve(self, q: QMatrix) -> QMatrix:
        y = triangular_functions.sylvester(self.s, self.t, self.u.H @ q @ self.v)
        return self.u @ y @ self.v.H

    def is_nearly_singular(self) -> bool:
        """Judged on a random right-hand side: the caller's may lie in the range of the map."""
        a, b = self.a, self.b
        probe = probes(a, a.shape[-1], b.shape[-1])
        x = self.solve(probe)
        if a.eps ** (2 / 3) * (a.norm() + b.norm()) * safe_norm(x) <= probe.norm():
            return False
        # A large solution may still be accurate, as where a and b are triangular.
        again = _Sylvester(perturbed(a), perturbed(b)).solve(probe)
        return not safe_norm(again - x) <= MOST_CHANGE * safe_norm(x) < np.inf
