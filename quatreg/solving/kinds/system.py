"""The system ``a @ x = b`` itself, for solvers that need only products."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from quatreg.algebra.operators import Operator
from quatreg.algebra.probing import balance_operator
from quatreg.algebra.qmatrix import QMatrix, members_of
from quatreg.algebra.ridge import Ridge
from quatreg.algebra.scaling import balance, shift_real
from quatreg.algebra.sparse import rows_of
from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.factor.checked import numerical_rank
from quatreg.solving.kinds.backward_error import verify_solution
from quatreg.solving.kinds.sparse_direct import solve_equilibrated
from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome, Verdict
from quatreg.solving.loop.routes import Kind, follow_routes
from quatreg.solving.loop.run import Run
from quatreg.solving.loop.steps import follow_steps, misshapen, usable
from quatreg.solving.protocol.problem import System
from quatreg.solving.protocol.solver import Capability, Solver, Step

# A residual of this many eps is rounding error.
_TO_ROUNDING = 8
# A dtype with a larger eps than this is always solved to rounding.
_FINE_EPS = 1e-10
# The check may take this many steps of its own, and two more for each of the solver's.
_CHECKING_STEPS = 200
# From this many times the norm of the matrix on, a sweep with the ridge shrinks the error.
_DOMINANT_RIDGE = 4


def solve_system(
    run: Run, a: QMatrix | Operator, b: QMatrix, exact: bool
) -> tuple[Outcome, Array | None]:
    """The outcome for the matrix scaled by a power of two, and its exponent."""
    m, n = a.shape[-2:]
    if m != n:
        run.require(Capability.RECTANGULAR, f"a {m} x {n} matrix")
    if isinstance(a, Operator):
        run.require(Capability.OPERATOR, "a matrix-free operator")
        if run.rtol or (run.rtol == 0 and rows_of(a) is None):
            raise InputError(
                "rtol needs singular values, which an operator hides. Use ridge. A sparse matrix "
                "takes rtol=0."
            )
        a, exponent = balance_operator(a, b, run.ridge**0.5)
    else:
        a, exponent, _ = balance(a, "a", run.ridge**0.5)
    factors: Any = [] if run.keeps_factors else None
    system = System(a, b, run.generator, exact, _factors=factors, _has_ridge=bool(run.ridge))
    kind = _System(system, shift_real(b, run.ridge**0.5, exponent))
    if pieces := stacks.pieces(b, batched=False):  # not even `routes` is shown a stack of systems
        return stacks.join([follow_routes(run, kind.select(each)) for each in pieces]), exponent
    return follow_routes(run, kind), exponent


@dataclass
class _System(Kind):
    problem: System
    root_of_ridge: Any

    def select(self, members: Any) -> _System:
        system, root = self.problem, self.root_of_ridge
        assert isinstance(system.a, QMatrix)
        a, b = members_of(system.a, members), members_of(system.b, members)
        return _System(
            replace(system, a=a, b=b), root if isinstance(root, float) else root[members]
        )

    def attempt(self, run: Run, solver: Solver) -> Outcome:
        a, b, ridge = self.problem.a, self.problem.b, Ridge(self.root_of_ridge)
        square_only = Capability.RECTANGULAR not in solver.capabilities
        exact = self.problem.exact or square_only
        system = replace(self.problem, exact=exact, **_tolerances(run, solver, b.eps))
        if run.ridge and square_only:
            system = replace(system, a=ridge.normal_matrix(a, b), b=a.H @ b)
        elif run.ridge:
            stacked = ridge.under_operator(a, b)
            system = replace(system, a=stacked, b=ridge.padded(b, a.shape[-1]), exact=False)
        if solver.assumes == "sparse" and square_only and (rows := rows_of(system.a)):
            return solve_equilibrated(rows, system, partial(_follow, run, solver))
        outcome = _follow(run, solver, system)
        if outcome.failure:
            return outcome
        if run.ridge and ridge.root > _DOMINANT_RIDGE * self.problem._sizes[0]:
            outcome.x = ridge.swept(a.H @ (b - a @ outcome.x))
        # A small residual does not show that the solution is the only one, or that rtol was obeyed.
        if isinstance(a, QMatrix) and (exact or run.rtol is not None) and not run.ridge:
            outcome.rank = a.xp.astype(numerical_rank(a, rtol := run.rtol_for(a)), a.dtype)
            if int(outcome.rank) < min(a.shape):
                outcome.failure = f"the matrix has rank {int(outcome.rank)} at rtol={rtol:.1e}"
        return outcome


def _follow(run: Run, solver: Solver, system: System) -> Outcome:
    zeros, count = system.b.zeros(system.a.shape[-1], system.b.shape[-1]), 0

    def steps() -> Iterator[Step]:
        nonlocal count
        for step in solver.iterate_system(run.copy_for_plugin(solver, system)):
            count += 1
            yield step

    def check(x: Any, _: Step) -> tuple[Any, Verdict]:
        if not isinstance(x, QMatrix) or x.shape != zeros.shape:
            return misshapen(x, f"a QMatrix of shape {zeros.shape}")
        x = x.astype(zeros.dtype)
        return x, verify_solution(system, x, _CHECKING_STEPS + 2 * count)

    outcome = follow_steps(run, solver, steps(), check, zeros.xp, system.tol, min(system.a.shape))
    if outcome.failure:
        outcome.x = usable(outcome.x, zeros)
        outcome.residual = verify_solution(system, outcome.x, 0).residual
    return outcome


def _tolerances(run: Run, solver: Solver, eps: float) -> dict[str, Any]:
    tol = run.tol_for(solver, eps)
    if run.tol is not None:
        return {"tol": tol, "gradient_tol": max(tol, eps)}
    # The error is up to kappa tol, and float32 has no digits to spare for that.
    if eps > _FINE_EPS or run.solver.solves_to_rounding:
        tol = min(tol, _TO_ROUNDING * eps)
    # At a looser angle, a small singular value that has not been reached would pass for zero.
    return {"tol": tol, "gradient_tol": _TO_ROUNDING * eps}
