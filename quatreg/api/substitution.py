"""Triangular systems."""

from collections.abc import Callable
from typing import Any, overload

from numpy.typing import NDArray

from quatreg.algebra.entrywise import modulus
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.algebra.reshaping import apart, broadcast, side_by_side
from quatreg.algebra.sampling import ratio
from quatreg.algebra.scaling import balance, balance_columns, check_representable, shift_columns
from quatreg.api.admission import check_square, matrix, matrix_or_vector
from quatreg.api.array_types import Host, Kind
from quatreg.api.inverses import solve
from quatreg.api.public import public
from quatreg.api.triangles import tril, triu
from quatreg.backend import Array
from quatreg.checks import check_choice, warn
from quatreg.errors import SingularMatrixError
from quatreg.factor.residuals import expect
from quatreg.factor.triangular import substitute
from quatreg.solving.kinds.least_squares import check_system, unscaled_solution

# With an estimated relative error above this, the answer comes with a warning.
_MOST_ERROR = 0.01


def _traced(_: Callable[..., Any], a: Any, b: Any, lower: bool) -> Any:
    return solve((tril if lower else triu)(a), b, rtol=0)


@overload
def solve_triangular(a: Host | Kind, b: Host, lower: bool = ...) -> NDArray[Any]: ...
@overload
def solve_triangular(a: Host | Kind, b: Kind, lower: bool = ...) -> Kind: ...
@public(a=matrix, b=matrix_or_vector, answers_like=1, gradient=_traced, infers_type=False)
def solve_triangular(a: QMatrix, b: QMatrix, lower: bool = False) -> object:
    """The x with ``a @ x = b`` for a triangular matrix, by substitution, at O(n^2) a column.

    :param a: ``(..., n, n, 4)``. Only its upper triangle is read, or with `lower` its lower one.
    :param b: ``(..., n, k, 4)``, or a vector ``(n, 4)``.
    :param lower: whether `a` is lower triangular.
    :returns: x, with the shape and the type of b. It warns if rounding may have changed x by 1%.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.
    :raises SingularMatrixError: if the diagonal holds a zero.

    .. seealso:: `solve`, `lu`, `cholesky`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.solve_triangular([[i, one], [0 * one, one]], [k + one, one]).round(12) + 0
    array([[0., 0., 1., 0.],
           [1., 0., 0., 0.]])
    """
    check_square(a, "solve_triangular")
    check_system(a.shape, b.shape[-2], exact=True)
    check_choice("lower", lower, (False, True))
    a, b = as_quaternion(a), as_quaternion(b)
    if 0 in a.shape or 0 in b.shape:
        return broadcast(b, a).copy()
    xp, index = a.xp, a.xp.arange(a.shape[-1], device=a.backend.device)
    is_read = index[:, None] >= index if lower else index[:, None] <= index
    a, a_exponent, _ = balance(a.like(xp.where(is_read[..., None], a.to_array(), 0.0)), "a")
    if len(a.shape) == 2 and len(b.shape) > 2:
        x = _solved(a, a_exponent, side_by_side(b), lower)
        return apart(x, b.shape[:-2], b.shape[-1])
    return _solved(broadcast(a, b), a_exponent, broadcast(b, a), lower)


def _solved(a: QMatrix, a_exponent: Array | None, b: QMatrix, lower: bool) -> QMatrix:
    xp, (b, b_exponent) = a.xp, balance_columns(b, "b")
    pivots = modulus(
        xp, xp.stack([xp.linalg.diagonal(a.to_array()[..., c]) for c in range(4)], axis=-1)
    )
    if not xp.all(pivots > 0):
        raise SingularMatrixError(
            "The triangle is singular: its diagonal holds a zero. lstsq gives the minimum-norm "
            "least-squares solution."
        )
    if xp.any(pivots < a.eps):  # the square of a pivot must not vanish
        rows = -xp.floor(xp.log2(pivots))
        a, b = (check_representable(shift_columns(each.H, rows).H) for each in (a, b))
    upper = a.H if lower else a
    x = check_representable(substitute(upper, b, lower))
    # Sizes are taken relative to each column of x, whose square may overflow.
    unit, exponent = balance_columns(x, "The solution")
    r = shift_columns(b, exponent) - a @ unit
    expect("solve_triangular", a, r.norm(), a.norm() * unit.norm())
    errors = ratio(xp, substitute(upper, r, lower).column_norms(), unit.column_norms())
    if not (error := float(xp.max(errors))) <= _MOST_ERROR:
        warn(f"The triangle is ill-conditioned: the solution may be off by {error:.0e} of itself.")
    return unscaled_solution(x, a_exponent, b_exponent)
