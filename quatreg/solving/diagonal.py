"""The driver of a diagonal operator's pseudoinverse, where the check can be exact."""

import math
from typing import Any

from quatreg.algebra.diagonal import Diagonal
from quatreg.backend import Backend
from quatreg.errors import InputError, SingularMatrixError
from quatreg.solving.outcome import Outcome, Verdict
from quatreg.solving.run import Run
from quatreg.solving.solver import Capability, Solver, Step, is_built_in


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
    if kept is not None and run.needs_regular:
        raise SingularMatrixError("The Diagonal has a zero entry. pinv takes it.")
    if kept is not None:
        t = Diagonal(xp.where(kept, entries, high or 1.0))

    for solver in run.solver.routes(_lent(run.solver, t)):
        tol = run.tol_for(solver, eps)

        def check(y: Any, _: Step, tol: float = tol) -> tuple[Any, Verdict]:
            if not isinstance(y, Diagonal) or y.entries.shape != t.entries.shape:
                return None, Verdict(None, math.inf, f"it gave {y!r} where a Diagonal was due")
            error = max(abs(1 - end) for end in (y @ t).bounds()[:2])
            passed = error <= max(tol, 100 * eps)
            return y, Verdict(None, error, "" if passed else f"its answer is off by {error:.1e}")

        outcome = run.follow(solver, solver.iterate_diagonal(_lent(solver, t)), xp, tol, 1, check)
        if not outcome.failure:
            break
    if outcome.x is None:
        outcome.x = Diagonal(xp.zeros_like(entries))
    if kept is not None:
        outcome.x = Diagonal(xp.where(kept, outcome.x.entries, 0.0))
    return outcome


def _lent(solver: Solver, t: Diagonal) -> Diagonal:
    return t if is_built_in(solver) else t.affine(1.0, 0.0)
