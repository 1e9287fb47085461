"""Sparse LU, by SciPy's SuperLU."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from quatreg import Capability, Problem, QMatrix, SingularMatrixError, Solver, Step, System
from quatreg.algebra import hstack, probes

# Pivots on the diagonal are quicker. Partial pivoting follows if the check refuses their answers.
_THRESHOLDS = (0.01, 1.0)
# Refinement makes up for the growth of the pivots.
_MOST_SWEEPS = 4
# From this kappa on, the smallest pivot is rounding. The factors are always in float64.
SINGULAR = 0.01 * 2.0**52


@dataclass(frozen=True)
class SparseLU(Solver):
    """Sparse LU, for a nonsingular square matrix whose factors fit in memory.

    .. seealso:: `LU`, `quatreg.solvers`

    >>> from quatreg_solvers import SparseLU
    >>> quatreg.solve(quatreg.diag([2, 4]), np.eye(2, 4), solver=SparseLU()).round(6) + 0
    array([[0.5 , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.  , 0.  ]])
    """

    name = "splu"
    capabilities = Capability.OPERATOR
    assumes = "sparse"

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        return self.iterate_system(System(a, a.identity(a.shape[-1]), problem.generator, True))

    def iterate_system(self, system: System) -> Iterator[Step]:
        return by_lu(system, SINGULAR)


def by_lu(system: System, most_kappa: float) -> Iterator[Step]:
    for threshold in _THRESHOLDS:
        yield from _refined(system, system.sparse_lu(threshold), most_kappa)


def _refined(
    system: System, solve: Callable[[QMatrix], QMatrix], most_kappa: float
) -> Iterator[Step]:
    a, b = system.a, system.b
    p = probes(b, a.shape[-1], 1)
    both = solve(hstack([p, b]))
    if not (a @ p).norm() / p.norm() * both[:, :1].norm() < most_kappa:
        raise SingularMatrixError("the matrix is singular at this precision")
    x = both[:, 1:]
    for _ in range(_MOST_SWEEPS):
        x = x + solve(b - a @ x)
        yield Step(x)
