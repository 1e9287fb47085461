"""One call: its settings, and how it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from quatreg.algebra.conversion import Given
from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Backend, backend_of
from quatreg.checks import check_choice, check_integer, check_number, warn
from quatreg.errors import ConfigError, ConvergenceWarning, InputError
from quatreg.factor.rank_rule import default_rtol
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.protocol.choice import SOLVERS, check_stopping, require_capabilities
from quatreg.solving.protocol.info import Info
from quatreg.solving.protocol.solver import Capability, IterativeSolver, Solver

# The check allows for tol. Only the caller may loosen it further, not the solver that is checked.
_LOOSEST_DEFAULT_TOL = 1e-4


@dataclass(slots=True)
class Run:
    """The solver and the keywords of one call of `pinv`, `lstsq` or `solve`, checked."""

    solver: Solver
    rtol: float | None = None
    ridge: float = 0.0
    tol: float | None = None
    max_iter: int | None = None
    seed: Any = None
    callback: Callable[[int, float], object] | None = None
    on_failure: str = "raise"
    started: float = field(default_factory=perf_counter)
    coarsest_eps: float = 0.0
    """That of the caller's matrix, which may have been widened to the type of b."""
    needs_nonsingular: bool = False
    """Whether a singular or rectangular matrix is an error, as for `inv`."""
    keeps_factors: bool = False
    """Whether a sparse matrix is being factored for many solves."""
    _generator: np.random.Generator | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.rtol is not None:
            check_number("rtol", self.rtol, 0, 1)
            self.rtol = float(self.rtol)
        if type(self.ridge) is not float or self.ridge:
            if backend_of(self.ridge).is_differentiated(self.ridge):
                raise InputError(
                    "Only pinv, lstsq, solve and inv give the gradient of a ridge. Detach it."
                )
            check_number("ridge", self.ridge)
            self.ridge = float(self.ridge)
        for name, configured in self.solver._stopping.items():
            if getattr(self, name) is None:
                setattr(self, name, configured)
        if self.tol is not None or self.max_iter is not None:
            check_stopping(self.tol, self.max_iter)
            self.tol = None if self.tol is None else float(self.tol)
            self.max_iter = None if self.max_iter is None else int(self.max_iter)
        if self.seed is not None and not isinstance(self.seed, np.random.Generator):
            check_integer("seed", self.seed, 0)
            self.seed = int(self.seed)
        if self.callback is not None and not callable(self.callback):
            raise ConfigError("callback must be a function of (step, residual).")
        if self.on_failure != "raise":
            check_choice("on_failure", self.on_failure, ("raise", "warn"))

    def place(self, given: Given, backend: Backend | None) -> QMatrix:
        """The matrix where it is solved. A plugin or preconditioner gets its backend's arrays."""
        matrix = given.matrix if backend is None else given.on(backend)
        if matrix.backend is given.home or not self.runs_foreign_code:
            return matrix
        return given.on(backend, exactly=True)

    @property
    def runs_foreign_code(self) -> bool:
        options = vars(self.solver).values()
        return not self.trusts(self.solver) or any(
            callable(o) or type(o) is Operator for o in options
        )

    def trusts(self, solver: Solver) -> bool:
        """Whether the registry knows it as a built-in, or it is a route that a built-in chose."""
        return type(self.solver) in (ours := SOLVERS.built_in_types) or type(solver) in ours

    def copy_for_plugin(self, solver: Solver, problem: Any) -> Any:
        """A plugin works on copies: the arrays may be the caller's, and the check needs them."""
        if self.trusts(solver):
            return problem
        if isinstance(problem, Diagonal):
            return problem.affine(1.0, 0.0)
        copies = {name: a.copy() for name, a in vars(problem).items() if isinstance(a, QMatrix)}
        return replace(problem, **copies)

    def generator(self) -> np.random.Generator:
        if self._generator is None:
            self._generator = np.random.default_rng(self.seed)
        return self._generator

    def rtol_for(self, a: QMatrix) -> float:
        return (
            default_rtol(a.shape, max(a.eps, self.coarsest_eps)) if self.rtol is None else self.rtol
        )

    def tol_for(self, solver: Solver, eps: float) -> float:
        if not isinstance(solver, IterativeSolver):
            return 0.0
        return min(solver.default_tol(eps), _LOOSEST_DEFAULT_TOL) if self.tol is None else self.tol

    def require(self, needs: Capability, task: str) -> None:
        require_capabilities(self.solver, needs, task)

    def conclude(self, outcome: Outcome, advice: str) -> Outcome:
        """Raise, or warn, if the outcome is a failure."""
        if outcome.failure:
            message = f"Solver {outcome.solver!r} fell short: {outcome.failure}. {advice}"
            if self.on_failure == "raise":
                raise outcome.error(message)
            warn(message, ConvergenceWarning)
        return outcome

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
            condition=outcome.condition,
        )


def _as_tuples(value: Any) -> Any:
    if not isinstance(value, list):
        return round(value)
    return tuple(map(_as_tuples if value and isinstance(value[0], list) else round, value))
