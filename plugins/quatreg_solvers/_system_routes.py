"""`auto`'s routes for a matrix that is sparse, or known by its products alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from quatreg import (
    Capability,
    ConvergenceError,
    IterativeSolver,
    Operator,
    SingularMatrixError,
    Solver,
    Step,
    System,
)
from quatreg_solvers._krylov import Preconditioner
from quatreg_solvers.cg import CG
from quatreg_solvers.lsqr import LSQR
from quatreg_solvers.minres import MINRES
from quatreg_solvers.qgmres import QGMRES
from quatreg_solvers.splu import SINGULAR, SparseLU, by_lu

# A step of CG takes about this long at any size.
_STEP_SECONDS = 5e-5
# And this much more for each unknown.
_SECONDS_AN_UNKNOWN = 1.5e-8
# GMRES keeps this many vectors orthogonal.
_RESTART = 40
# A step of it then takes as long as this many of CG.
_GMRES_STEP = 6
# A step of LSQR takes as long as this many of CG.
_LSQR_STEP = 3
# If LU is done in the time of this many steps, no iteration is worth trying.
_FEWEST_STEPS = 100
# The close forecast of LU takes about as long as this many steps of CG.
_STEPS_OF_A_FORECAST = 1000
# Where LU has found the matrix singular, LSQR looks for a solution for about this long.
_SECONDS_IF_SINGULAR = 2.0
# Least squares takes the answer of LU only if kappa is below eps to minus this power.
_CLEARLY_NONSINGULAR = 0.75


def routes_for(system: System, preconditioner: Preconditioner) -> Sequence[Solver]:
    """LU fills in on a random graph, where an iteration is quick. On a grid LU may win."""
    a, step = system.a, _STEP_SECONDS + _SECONDS_AN_UNKNOWN * math.prod(system.b.shape)
    lsqr = LSQR(preconditioner=None if isinstance(preconditioner, str) else preconditioner)
    is_sparse = system._is_sparse_and_square
    if not system.exact:
        # Only LSQR keeps to the minimum-norm solution, and LU where there is no other solution.
        if not is_sparse:
            return (lsqr,)
        budget = _TimeOfLU(system, step, _LSQR_STEP)
        lu = _SparseLUIfItFits(budget, most_kappa=system.b.eps**-_CLEARLY_NONSINGULAR)
        if budget.is_for_many_solves and budget.rough < _FEWEST_STEPS:
            return lu, lsqr
        return _WhileItPays(lsqr, budget), lu, lsqr
    hermitian = [CG(preconditioner), MINRES(preconditioner)] if system.is_hermitian else []
    if isinstance(a, Operator) and a.linear == "real":
        return (*hermitian, lsqr)
    gmres = QGMRES(preconditioner=preconditioner)
    if not is_sparse:
        return (*hermitian, gmres, LSQR())
    budget = _TimeOfLU(system, step, 1 if hermitian else _GMRES_STEP)
    trials: Sequence[IterativeSolver] = hermitian or [QGMRES(_RESTART, preconditioner)]
    if budget.rough == math.inf:
        trials = [*hermitian, gmres]
    elif budget.rough < _FEWEST_STEPS and preconditioner is None:
        trials = []
    return (
        *(_WhileItPays(each, budget) for each in trials),
        _SparseLUIfItFits(budget),
        _AfterLU(LSQR(), budget),
    )


@dataclass
class _TimeOfLU:
    """Forecasts in steps of an iteration, each of which takes as long as `weight` of CG."""

    system: System
    step_seconds: float
    weight: float
    failure: SingularMatrixError | None = None
    """Why LU gave up, once it has."""

    @cached_property
    def rough(self) -> float:
        return self.system.seconds_for_lu() / (self.weight * self.step_seconds)

    @cached_property
    def close(self) -> float:
        seconds = self.system.seconds_for_lu(closely=True)
        return min(self.rough, seconds / (self.weight * self.step_seconds))

    @property
    def is_for_many_solves(self) -> bool:
        return self.system._factors is not None

    def beats(self, done: int, remaining: float) -> bool:
        """The first steps say little, so an iteration always gets an eighth of the time of LU."""
        if done <= _FEWEST_STEPS / 8 or remaining <= _FEWEST_STEPS:
            return False
        asking = _STEPS_OF_A_FORECAST / self.weight
        is_worth_asking = done > asking / 2 and remaining > 2 * asking and self.rough > asking
        steps = self.close if is_worth_asking or self.is_for_many_solves else self.rough
        return done > steps / 8 and remaining > steps


@dataclass(frozen=True)
class _SparseLUIfItFits(SparseLU):
    budget: _TimeOfLU
    most_kappa: float = SINGULAR

    def iterate_system(self, system: System) -> Iterator[Step]:
        if self.budget.rough == math.inf and self.budget.close == math.inf:
            raise ConvergenceError("the LU factors would not fit in memory")
        try:
            yield from by_lu(system, self.most_kappa)
        except SingularMatrixError as error:
            self.budget.failure = error
            raise


@dataclass(frozen=True)
class _WhileItPays(IterativeSolver):
    """An iteration that gives up once, at its present rate, LU would be done sooner."""

    solver: IterativeSolver
    budget: _TimeOfLU
    capabilities = Capability.OPERATOR | Capability.RECTANGULAR

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.solver.name

    def default_max_iter(self, n: int) -> int:
        return self.solver.default_max_iter(n)

    def iterate_system(self, system: System) -> Iterator[Step]:
        best: list[float] = []
        goal = system.tol or system.b.eps
        for step in self.solver.iterate_system(system):
            yield step
            if (residual := step.residual) is not None:
                residual = residual if isinstance(residual, float) else system.b.xp.max(residual)
                best.append(min([float(residual), *best[-1:]]))
            if (done := len(best)) > 1 and best[-1] > goal:
                rate = math.log(best[done // 2] / best[-1]) / (done / 2)
                self._judge(done, math.log(best[-1] / goal) / rate if rate else math.inf)

    def _judge(self, done: int, remaining: float) -> None:
        if self.budget.beats(done, remaining):
            raise ConvergenceError("it converges too slowly")


class _AfterLU(_WhileItPays):
    """A singular system may still have a solution, but the search for it must not take minutes."""

    def _judge(self, done: int, remaining: float) -> None:
        steps = max(_SECONDS_IF_SINGULAR / (_LSQR_STEP * self.budget.step_seconds), _FEWEST_STEPS)
        if self.budget.failure and done > steps / 2 and remaining > 2 * steps:
            raise self.budget.failure
