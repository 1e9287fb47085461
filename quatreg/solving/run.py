"""One call's settings, and the loop that follows a solver's steps."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from quatreg.backend import Array, Backend
from quatreg.checks import check_choice, check_integer, check_number
from quatreg.errors import CapabilityError, ConfigError, ConvergenceError, ConvergenceWarning
from quatreg.registry import solvers
from quatreg.solving.info import Info
from quatreg.solving.solver import Capability, IterativeSolver, Solver, Step, form
from quatreg.solving.verify import Verdict

# A residual this many times the first has diverged.
_DIVERGED = 1e12


@dataclass
class Outcome:
    """How far one solver got."""

    solver: str
    x: Any = None
    accepted: Array | None = None
    """Which matrices of the stack are solved, where the check has run."""
    rank: Array | None = None
    residual: float = math.inf
    history: list[float] = field(default_factory=list)
    failure: str = ""


@dataclass
class Run:
    solver: Solver
    rtol: float | None = None
    ridge: float = 0.0
    tol: float | None = None
    max_iter: int | None = None
    seed: Any = None
    callback: Callable[[int, float], object] | None = None
    on_failure: str = "raise"
    started: float = field(default_factory=perf_counter)
    _generator: np.random.Generator | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.rtol is not None:
            check_number("rtol", self.rtol, 0, 1)
            self.rtol = float(self.rtol)
        check_number("ridge", self.ridge)
        self.ridge = float(self.ridge)
        if self.tol is not None:
            check_number("tol", self.tol)
            self.tol = float(self.tol)
        if self.max_iter is not None:
            check_integer("max_iter", self.max_iter, 0)
        if self.seed is not None and not isinstance(self.seed, np.random.Generator):
            check_integer("seed", self.seed, 0)
        if self.callback is not None and not callable(self.callback):
            raise ConfigError("callback must be a function of (step, residual).")
        check_choice("on_failure", self.on_failure, ("raise", "warn"))

    def generator(self) -> np.random.Generator:
        if self._generator is None:
            self._generator = np.random.default_rng(self.seed)
        return self._generator

    def tol_for(self, solver: Solver, eps: float) -> float:
        if not isinstance(solver, IterativeSolver):
            return 0.0
        return solver.default_tol(eps) if self.tol is None else self.tol

    def follow(
        self,
        solver: Solver,
        steps: Iterator[Step],
        xp: Any,
        tol: float,
        size: int,
        check: Callable[[Any, Step], tuple[Any, Verdict]],
    ) -> Outcome:
        """Take steps until `check` accepts one, or the solver or a limit ends the attempt."""
        outcome = Outcome(solver.name, failure="it ended without an answer")
        watch = _Watch(solver, self.max_iter, size)
        unchecked = None
        for step in _until_refused(steps, outcome):
            residual = None if step.residual is None else _largest(xp, step.residual)
            offered = residual is None or residual <= tol or step.final
            if offered:
                outcome.x, verdict = check(form(step), step)
                outcome.accepted, outcome.rank = verdict.accepted, step.rank
                outcome.failure, measured = verdict.reason, _largest(xp, verdict.residual)
                if watch.steps < 0:
                    outcome.residual = measured
                if residual is not None and step.final:
                    residual = max(residual, measured)  # a solver's last figure is a forecast
            if residual is not None:
                if not watch.record(residual, outcome.history):
                    outcome.failure = "it diverged"
                    break
                outcome.residual = residual
                if self.callback is not None and outcome.history:
                    self.callback(len(outcome.history), residual)
            unchecked = None if offered else step
            if offered and (step.final or not outcome.failure):
                return outcome
            if ending := watch.ending():
                claimed = f", and {outcome.failure}" if offered else ""
                outcome.failure = f"{ending} at residual {outcome.residual:.1e}{claimed}"
                break
        if unchecked is not None:
            outcome.x, outcome.accepted = form(unchecked), None
        return outcome

    def require(self, needs: Capability, task: str) -> None:
        require_capabilities(self.solver, needs, task)

    def conclude(self, outcome: Outcome, advice: str) -> None:
        if not outcome.failure:
            return
        message = f"Solver {outcome.solver!r} fell short: {outcome.failure}. {advice}"
        if self.on_failure == "raise":
            raise ConvergenceError(message)
        warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def report(self, outcome: Outcome, backend: Backend) -> Info:
        backend.synchronize()
        known = outcome.rank is not None and not outcome.failure and not self.ridge
        return Info(
            solver=outcome.solver,
            backend=backend.name,
            converged=not outcome.failure,
            iterations=len(outcome.history),
            rank=_as_tuples(backend.to_numpy(outcome.rank).tolist()) if known else None,
            residual=outcome.residual,
            history=tuple(outcome.history),
            seconds=perf_counter() - self.started,
        )


class _Watch:
    """Counts an iteration's steps and says when to give up."""

    def __init__(self, solver: Solver, max_iter: int | None, size: int) -> None:
        iterative = solver if isinstance(solver, IterativeSolver) else IterativeSolver()
        self.limit = iterative.default_max_iter(size) if max_iter is None else max_iter
        self.patience = iterative.patience or math.inf
        self.steps = -1  # the start is no step
        self.first = self.best = math.inf
        self.best_at = 0

    def record(self, residual: float, history: list[float]) -> bool:
        """Note a residual, unless it shows divergence."""
        if not math.isfinite(residual) or residual > _DIVERGED * max(self.first, 1.0):
            return False
        self.steps += 1
        if self.steps:
            history.append(residual)
        else:
            self.first = residual
        if residual < 0.99 * self.best:
            self.best, self.best_at = residual, self.steps
        return True

    def ending(self) -> str:
        if self.steps >= self.limit:
            return f"it reached max_iter={self.limit}"
        return "it stalled" if self.steps - self.best_at > self.patience else ""


def require_capabilities(solver: Solver, needs: Capability, task: str) -> None:
    if needs not in solver.capabilities:
        fit = ", ".join(name for name, s in solvers().items() if needs in s.capabilities)
        raise CapabilityError(
            f"Solver {solver.name!r} does not fit {task}: it lacks the capability "
            f"{needs & ~solver.capabilities}. Solvers that fit: {fit}."
        )


def _until_refused(steps: Iterator[Step], outcome: Outcome) -> Iterator[Step]:
    try:
        yield from steps
    except np.linalg.LinAlgError as error:
        reason = str(error).rstrip(".")
        outcome.failure = (
            reason if isinstance(error, ConvergenceError) else f"LAPACK says: {reason}"
        )


def _largest(xp: Any, values: Array) -> float:
    return float(xp.max(values) if getattr(values, "ndim", 0) else values)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else round(value)
