"""Conjugate gradients (Hestenes and Stiefel, 1952), for a Hermitian positive definite matrix."""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import NotPositiveDefiniteError, Operator, QMatrix, SingularMatrixError
from quatreg_solvers._krylov import HermitianIteration, Map, not_negative, squared_length

# A curvature within this many eps of zero, beside the largest so far, is rounding.
_ROUNDING = 4


@dataclass(frozen=True)
class CG(HermitianIteration):
    """Conjugate gradients, for a Hermitian positive definite matrix.

    .. seealso:: `MINRES`, `quatreg.solvers`

    >>> from quatreg_solvers import CG
    >>> quatreg.solve(quatreg.diag([2, 4]), np.eye(2, 4), solver=CG()).round(6) + 0
    array([[0.5 , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.  , 0.  ]])
    """

    name = "cg"
    assumes = "positive definite"

    def _steps(
        self, a: QMatrix | Operator, x: QMatrix, r: QMatrix, precondition: Map
    ) -> Iterator[tuple[QMatrix, float]]:
        p = z = precondition(r)
        p_squared = rho = squared_length(r, z)
        largest, rounding = 0.0, _ROUNDING * r.eps
        r_size = rho**0.5 if z is r else float(r.norm())
        while True:
            yield x, r_size
            if rho == 0:
                return
            # The curvature stays on the backend until the step's numbers can be read together.
            ap = a @ p
            curvature = p.inner(ap)
            r = r.add_scaled(ap, -rho / curvature)
            z = precondition(r)
            sums = [curvature, r.inner(z), *([] if z is r else [r.inner(r)])]
            curvature, *squares = map(float, r._fetched(*sums))
            largest = max(largest, curvature / p_squared)
            _refuse_unless_positive(curvature / p_squared, rounding * largest)
            beta, r_size = not_negative(squares[0]) / rho, squares[-1] ** 0.5
            x, p, rho = x.add_scaled(p, rho / curvature), z.add_scaled(p, beta), beta * rho
            p_squared = rho + beta**2 * p_squared


def _refuse_unless_positive(curvature: float, rounding: float) -> None:
    if curvature < -rounding:
        raise NotPositiveDefiniteError(
            "the matrix is not positive definite; solver='minres' takes an indefinite one"
        )
    if curvature <= rounding:
        raise SingularMatrixError("the matrix is singular, or not positive definite")
