"""The pseudoinverse of a diagonal operator, where the check can be exact."""

import math
from dataclasses import dataclass
from typing import Any

from quatreg.algebra.diagonal import Diagonal
from quatreg.backend import Backend
from quatreg.errors import InputError, SingularMatrixError
from quatreg.solving.loop.outcome import Outcome, Verdict
from quatreg.solving.loop.routes import Kind, follow_routes
from quatreg.solving.loop.run import Run
from quatreg.solving.loop.steps import follow_steps, misshapen
from quatreg.solving.protocol.solver import Capability, Solver, Step


def invert_diagonal(run: Run, t: Diagonal, backend: Backend) -> Outcome:
    run.require(Capability.DIAGONAL, "a diagonal operator")
    xp, entries = backend.xp, t.entries
    if not xp.isdtype(entries.dtype, "real floating") or 0 in entries.shape:
        raise InputError("A Diagonal holds a float array with at least one entry.")
    low, high, eps = t.bounds()
    if not 0 <= low <= high < math.inf or run.ridge:
        raise InputError("A Diagonal's entries must be finite and not negative; add any ridge in.")
    # An entry is exact, so by default only one that an iteration cannot reach counts as zero.
    cutoff = high * (4 * eps if run.rtol is None else run.rtol)
    kept = None if low > cutoff else entries > cutoff
    if kept is not None and run.needs_nonsingular:
        raise SingularMatrixError("The Diagonal has a zero entry. pinv takes it.")
    if kept is not None:
        t = Diagonal(xp.where(kept, entries, high or 1.0))
    outcome = follow_routes(run, _Diagonal(t, xp, eps))
    if outcome.x is None:
        outcome.x = Diagonal(xp.zeros_like(entries))
    if kept is not None:
        outcome.x = Diagonal(xp.where(kept, outcome.x.entries, 0.0))
    return outcome


@dataclass
class _Diagonal(Kind):
    problem: Diagonal
    xp: Any
    eps: float

    def attempt(self, run: Run, solver: Solver) -> Outcome:
        t, tol = self.problem, run.tol_for(solver, self.eps)

        def check(y: Any, _: Step) -> tuple[Any, Verdict]:
            if not isinstance(y, Diagonal) or y.entries.shape != t.entries.shape:
                return misshapen(y, "a Diagonal")
            error = max(abs(1 - end) for end in (y @ t).bounds()[:2])
            passed = error <= max(tol, 100 * self.eps)
            return y, Verdict(None, error, "" if passed else f"its answer is off by {error:.1e}")

        steps = solver.iterate_diagonal(run.copy_for_plugin(solver, t))
        return follow_steps(run, solver, steps, check, self.xp, tol, 1)
