"""The loop over one solver's steps, which checks them and says when to stop."""

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import Any, TypeAlias

import numpy as np

from quatreg.algebra.conversion import is_finite
from quatreg.algebra.factored import Factored, dense
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.errors import (
    ConvergenceError,
    IndefiniteAndUnsolvedError,
    NotPositiveDefiniteError,
    QuatregError,
    SingularAndUnsolvedError,
    SingularMatrixError,
)
from quatreg.solving.loop.outcome import Outcome, Verdict
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.solver import IterativeSolver, Solver, Step, form

Check: TypeAlias = Callable[[Any, Step], tuple[Any, Verdict]]
"""Takes what a solver offers, and returns it in the form to keep, with the verdict on it."""

# A residual this many times the first has diverged. Conjugate gradients may rise by a factor kappa
# on their way down, so the bound is the largest kappa that the iterations take.
_DIVERGED = 1e12
# A residual counts as progress below this share of the best so far, so that noise does not.
_PROGRESS = 0.99
# The probes may overestimate a residual by this factor.
_AGREES = 4
# A direct solver that yields residuals all the same gets an iteration's limits.
_USUAL_LIMITS = IterativeSolver()
_WITH_CAUSE: dict[type, type[ConvergenceError]] = {
    SingularMatrixError: SingularAndUnsolvedError,
    NotPositiveDefiniteError: IndefiniteAndUnsolvedError,
}


class State(Enum):
    RUNNING = auto()
    """The solver is asked for another step."""
    ACCEPTED = auto()
    """An answer has passed the check."""
    REFUSED = auto()
    """The solver's final answer has failed the check."""
    DIVERGED = auto()
    """The residual has overflowed, or grown without hope."""
    OUT_OF_STEPS = auto()
    """`max_iter` steps have been taken."""
    STALLED = auto()
    """The residual has not fallen for as many steps as the solver's patience."""


def follow_steps(
    run: Run, solver: Solver, steps: Iterator[Step], check: Check, xp: Any, tol: float, size: int
) -> Outcome:
    """`size` is the shorter side of the matrix."""
    return _Attempt(run, solver, check, xp, tol, size).follow(steps)


def misshapen(x: Any, due: str) -> tuple[None, Verdict]:
    """What a `Check` returns for something that is no answer at all."""
    return None, Verdict(None, math.inf, f"it gave {x!r} where {due} was due")


def usable(x: Any, zeros: QMatrix) -> QMatrix:
    """A failed attempt's last iterate, with zeros for each matrix that has no finite one."""
    if not isinstance(x, QMatrix | Factored) or x.shape != zeros.shape:
        return zeros
    matrix = dense(x)
    return matrix if is_finite(matrix) else matrix.where(matrix.xp.isfinite(matrix.norm()), zeros)


class _Attempt:
    def __init__(
        self, run: Run, solver: Solver, check: Check, xp: Any, tol: float, size: int
    ) -> None:
        limits = solver if isinstance(solver, IterativeSolver) else _USUAL_LIMITS
        self.xp, self.check, self.callback, self.tol = xp, check, run.callback, tol
        self.max_iter = limits.default_max_iter(size) if run.max_iter is None else run.max_iter
        self.patience = limits.patience or math.inf
        self.outcome = Outcome(solver.name, failure="it ended without an answer")
        self.steps = -1  # the first residual is that of the start, which is no step
        self.first = self.best = math.inf
        self.best_at = 0
        self.unchecked: Step | None = None  # the latest iterate, unless the check has seen it

    def follow(self, steps: Iterator[Step]) -> Outcome:
        """Take steps until the check accepts one, or the solver or a limit ends the attempt."""
        state = State.RUNNING
        for step in self._until_the_solver_refuses(steps):
            if (state := self._take(step)) is not State.RUNNING:
                break
        self._explain(state)
        if self.unchecked is not None:
            self.outcome.x, self.outcome.accepted = form(self.unchecked), None
        return self.outcome

    def _take(self, step: Step) -> State:
        residual = None if step.residual is None else self._largest(step.residual)
        is_offered = residual is None or residual <= self.tol or step.final
        if is_offered:
            verdict = self._judge(step)
            residual = None if residual is None else self._confirmed(residual, verdict, step.final)
        if residual is not None:
            if not math.isfinite(residual) or residual > _DIVERGED * max(self.first, 1.0):
                return State.DIVERGED
            self._record(residual)
        self.unchecked = None if is_offered else step
        if is_offered and not self.outcome.failure:
            return State.ACCEPTED
        if step.final:
            return State.REFUSED
        if self.steps >= self.max_iter:
            return State.OUT_OF_STEPS
        return State.STALLED if self.steps - self.best_at > self.patience else State.RUNNING

    def _judge(self, step: Step) -> Verdict:
        outcome = self.outcome
        outcome.x, verdict = self.check(form(step), step)
        outcome.accepted, outcome.failure = verdict.accepted, verdict.reason
        outcome.rank = step.rank
        outcome.condition = None if step.condition is None else self._largest(step.condition)
        if step.residual is None and (self.steps < 0 or not verdict.is_estimate):
            outcome.residual = self._largest(verdict.residual)
        return verdict

    def _confirmed(self, claimed: float, verdict: Verdict, is_forecast: bool) -> float:
        """The solver's own residual stands only where the check's agrees with it."""
        measured = self._largest(verdict.residual)
        if not verdict.is_estimate:
            return measured
        return measured if measured > claimed * (1 if is_forecast else _AGREES) else claimed

    def _record(self, residual: float) -> None:
        self.steps += 1
        self.outcome.residual = residual
        if residual < _PROGRESS * self.best:
            self.best, self.best_at = residual, self.steps
        if self.steps == 0:
            self.first = residual
            return
        self.outcome.history.append(residual)
        if self.callback is not None:
            self.callback(self.steps, residual)

    def _explain(self, state: State) -> None:
        """Word the failure, where neither the check nor the solver has."""
        outcome = self.outcome
        if state is State.DIVERGED:
            outcome.failure = "it diverged"
        elif state in (State.OUT_OF_STEPS, State.STALLED):
            why = "stalled" if state is State.STALLED else f"reached max_iter={self.max_iter}"
            refusal = f", and {outcome.failure}" if self.unchecked is None else ""
            outcome.failure = f"it {why} at residual {outcome.residual:.1e}{refusal}"

    def _until_the_solver_refuses(self, steps: Iterator[Step]) -> Iterator[Step]:
        try:
            yield from steps
        except np.linalg.LinAlgError as error:
            source = "" if isinstance(error, QuatregError) else "LAPACK says: "
            self.outcome.failure = source + str(error).rstrip(".")
            self.outcome.error = _WITH_CAUSE.get(type(error), ConvergenceError)

    def _largest(self, values: Array) -> float:
        if not getattr(values, "ndim", 0):
            return float(values)
        return float((np if type(values) is np.ndarray else self.xp).max(values))
