"""`auto`'s routes for a matrix that is sparse, or known by its products alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from quatreg import Capability, ConvergenceError, IterativeSolver, Solver, Step, System
from quatreg_solvers._krylov import Preconditioner
from quatreg_solvers.cg import CG
from quatreg_solvers.lsqr import LSQR
from quatreg_solvers.minres import MINRES
from quatreg_solvers.qgmres import QGMRES
from quatreg_solvers.splu import SparseLU

# A step of CG takes about this long at any size.
_STEP_SECONDS = 5e-5
# And this much more for each unknown.
_SECONDS_AN_UNKNOWN = 1.5e-8
# GMRES keeps this many vectors orthogonal.
_RESTART = 40
# A step of it then takes as long as this many of CG.
_GMRES_STEP = 6
# If LU is done in the time of this many steps, no iteration is worth trying.
_FEWEST_STEPS = 100


def routes_for(system: System, preconditioner: Preconditioner) -> Sequence[Solver]:
    """LU fills in on a random graph, where an iteration is quick. On a grid LU may win."""
    if not system.exact:  # only LSQR keeps to the minimum-norm solution
        return (LSQR(preconditioner=None if isinstance(preconditioner, str) else preconditioner),)
    is_hermitian = system.is_hermitian
    iterations: list[IterativeSolver] = [QGMRES(preconditioner=preconditioner)]
    if is_hermitian:
        iterations = [CG(preconditioner), MINRES(preconditioner)]
    step = (_STEP_SECONDS + _SECONDS_AN_UNKNOWN * math.prod(system.b.shape)) * (
        1 if is_hermitian else _GMRES_STEP
    )
    if (budget := system.seconds_for_lu() / step) == math.inf:
        return (
            *iterations,
            *([QGMRES(preconditioner=preconditioner)] if is_hermitian else []),
            LSQR(),
        )
    if budget < _FEWEST_STEPS and preconditioner is None:
        return SparseLU(), LSQR()
    trials = iterations if is_hermitian else [QGMRES(_RESTART, preconditioner)]
    return (
        *(_WhileItPays(each, max(budget, _FEWEST_STEPS)) for each in trials),
        SparseLU(),
        LSQR(),
    )


@dataclass(frozen=True)
class _WhileItPays(IterativeSolver):
    """An iteration that gives up once, at its present rate, LU would be done sooner."""

    solver: IterativeSolver
    budget: float
    """The time of LU, in steps."""
    capabilities = Capability.OPERATOR

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.solver.name

    def default_max_iter(self, n: int) -> int:
        return self.solver.default_max_iter(n)

    def iterate_system(self, system: System) -> Iterator[Step]:
        best: list[float] = []
        for step in self.solver.iterate_system(system):
            yield step
            if step.residual is not None:
                residual = (
                    step.residual
                    if isinstance(step.residual, float)
                    else float(system.b.xp.max(step.residual))
                )
                best.append(min(residual, best[-1]) if best else residual)
            # The first steps say little, so it always gets an eighth of the budget.
            if (count := len(best)) > self.budget / 8 and best[-1] > system.tol:
                rate = math.log(best[count // 2] / best[-1]) / (count / 2)
                if rate * self.budget < math.log(best[-1] / (system.tol or system.b.eps)):
                    raise ConvergenceError("it converges too slowly")
