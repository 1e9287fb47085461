"""LU with partial pivoting: A^-1 = U^-1 L^-1 P.

It is the cheapest route for a square matrix, but shows neither the rank nor the growth of its
pivots. The driver's check sees both, and `auto` then goes on to QR.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Capability, ConvergenceError, Problem, QMatrix, Solver, Step
from quatreg.algebra import Factored, embed, unembed
from quatreg.factor import factors_quickly, lu


@dataclass(frozen=True)
class LU(Solver):
    """LU with partial pivoting, for nonsingular square matrices.

    .. seealso:: `QR`, `SparseLU`, `quatreg.solvers`

    >>> from quatreg_solvers import LU
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=LU())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "lu"
    capabilities = Capability(0)

    def iterate(self, problem: Problem) -> Iterator[Step]:
        yield Step(inverse_by_lu(problem.a))


def inverse_by_lu(a: QMatrix) -> QMatrix | Factored:
    if not factors_quickly(a):  # the inverse is unique, so that of the complex adjoint will do
        return unembed(a.backend.inverse(embed(a)), a)
    factors = lu(a)
    if not a.xp.min(factors.pivots) > 0:
        raise ConvergenceError("the LU factorisation found the matrix singular")
    return factors.inverse()
