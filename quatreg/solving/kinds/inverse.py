"""The pseudoinverse of a dense matrix."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from quatreg.algebra.conversion import is_finite
from quatreg.algebra.factored import Factored, dense
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.algebra.reshaping import filled
from quatreg.algebra.ridge import Ridge
from quatreg.algebra.scaling import (
    balance,
    balance_columns,
    check_representable,
    shift,
    shift_columns,
    shift_real,
)
from quatreg.algebra.zero_lines import without_zero_lines
from quatreg.factor.rank_rule import default_rtol
from quatreg.runtime.memory import check_memory
from quatreg.solving.kinds.penrose import verify
from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome, Verdict
from quatreg.solving.loop.routes import Kind, follow_routes
from quatreg.solving.loop.run import Run
from quatreg.solving.loop.steps import follow_steps, misshapen, usable
from quatreg.solving.protocol.problem import Problem
from quatreg.solving.protocol.solver import Capability, Solver, Step

# The answer and the temporaries of the usual route, in multiples of the matrix.
_WORKING_COPIES = 4


class Prepared:
    """A matrix as a solver wants it: scaled, tall, with the ridge stacked under it."""

    def __init__(self, run: Run, a: QMatrix) -> None:
        m, n = a.shape[-2:]
        if m != n or run.ridge:
            run.require(Capability.RECTANGULAR, "a ridge" if m == n else f"a {m} x {n} matrix")
        if a._is_in_memory and a.backend._tuning.uses_host_memory:
            entries = a.components * m * n * (a.shape[0] if len(a.shape) > 2 else 1)
            check_memory(_WORKING_COPIES * entries * (8 if a.eps < 1e-10 else 4), "This solve")
        scaled, self.exponent, self.is_zero = balance(a, "a", run.ridge**0.5)
        if self.is_zero is not None:
            # No solver need think about zero: it inverts the identity, whose answer is dropped.
            scaled = scaled.identity(m, n).where(self.is_zero, scaled)
        self.a, self.is_wide = scaled, m < n
        self.ridge = Ridge(shift_real(a, run.ridge**0.5, self.exponent)) if run.ridge else None
        self.tall = scaled.H if self.is_wide else scaled
        posed = self.ridge.under(self.tall) if self.ridge else self.tall
        scale = shift_real(a, 1.0, self.exponent)
        self.problem = Problem(posed, run.rtol_for(a), run.generator, scale)

    @property
    def H(self) -> Prepared:
        """For the adjoint matrix, which poses the same `problem`."""
        adjoint = copy(self)
        adjoint.a, adjoint.is_wide = self.a.H, not self.is_wide
        return adjoint

    def polished(self, x: QMatrix, gradient: Callable[[], QMatrix]) -> QMatrix:
        """x after `Ridge.swept`, for the matrices that the ridge outweighs."""
        if self.ridge and x.xp.any(dominates := self.a.norm() < self.ridge.root / 2):
            return self.ridge.swept(gradient()).where(dominates, x)
        return x

    def cleared(self, x: QMatrix) -> QMatrix:
        return x if self.is_zero is None else x.zeros(*x.shape[-2:]).where(self.is_zero, x)

    def without_ridge(self, x: QMatrix) -> QMatrix:
        return x[..., :, : self.tall.shape[-2]] if self.ridge else x

    def restored(self, x: QMatrix) -> QMatrix:
        """The pseudoinverse of the caller's matrix, from that of `tall`."""
        return shift(self.cleared(x.H if self.is_wide else x), self.exponent)

    def invert(self, run: Run, formed: bool) -> Outcome:
        """Unless it must be `formed`, the answer may stay in factors."""
        problem = self.problem
        outcome = _invert_equilibrated(run, problem) if problem.rtol < problem.a.eps else None
        outcome = outcome or _invert_without_zero_lines(run, problem, formed)
        outcome = outcome or follow_routes(run, _Inverse(problem, formed))
        if self.is_zero is not None and outcome.rank is not None:
            outcome.rank = self.a.xp.where(self.is_zero, 0.0, outcome.rank)
        return outcome


def pseudoinverse(run: Run, a: QMatrix) -> Outcome:
    prepared = Prepared(run, a)
    outcome, tall = prepared.invert(run, formed=True), prepared.tall
    x = found = prepared.without_ridge(outcome.x)
    if not outcome.failure:
        x = prepared.polished(found, lambda: (found @ tall).affine(-1.0, 1.0) @ tall.H)
    x = prepared.restored(x)
    outcome.x = x if prepared.exponent is None else check_representable(x)
    return outcome


@dataclass
class _Inverse(Kind):
    problem: Problem
    formed: bool

    def pieces(self, solver: Solver) -> list[Any]:
        return stacks.pieces(self.problem.a, Capability.BATCHED in solver.capabilities)

    def select(self, members: Any) -> _Inverse:
        return _Inverse(self.problem.select(members), self.formed)

    def attempt(self, run: Run, solver: Solver) -> Outcome:
        problem, a, is_trusted = self.problem, self.problem.a, run.trusts(solver)
        m, n = a.shape[-2:]
        if a.components == 1 and Capability.REAL not in solver.capabilities:
            outcome = _Inverse(replace(problem, a=as_quaternion(a)), True).attempt(run, solver)
            outcome.x = _like(a, outcome.x)
            return outcome
        if tol := run.tol_for(solver, a.eps):
            problem = replace(problem, tol=tol)

        def check(x: Any, step: Step) -> tuple[Any, Verdict]:
            if not isinstance(x, QMatrix | Factored) or x.shape != (*a.shape[:-2], n, m):
                return misshapen(x, f"a QMatrix of shape {(n, m)}")
            if self.formed or not is_trusted:
                x = _like(a, dense(x))
            return x, verify(solver, problem, x, step.final, is_trusted)

        steps = solver.iterate(run.copy_for_plugin(solver, problem))
        outcome = follow_steps(run, solver, steps, check, a.xp, tol, n)
        if outcome.failure:
            outcome.x = usable(outcome.x, a.zeros(n, m))
        elif not is_trusted:
            outcome.rank = a.xp.round(outcome.x.H.inner(a))  # the trace of XA
        if outcome.rank is not None:
            outcome.rank = filled(a, 0, a.dtype) + a.backend.asarray(outcome.rank, a.dtype)
        elif Capability.RANK_DEFICIENT not in solver.capabilities:
            outcome.rank = filled(a, n, a.dtype)
        return outcome


def _invert_equilibrated(run: Run, problem: Problem) -> Outcome | None:
    """A cutoff below eps asks for values that only the scaling of the matrix makes so small.

    With columns of like size, B = A D may be well-conditioned, and at full rank A+ = D B+. A square
    matrix has its rows scaled too. None where that does not give an answer.
    """
    a, xp = problem.a, problem.a.xp
    b, columns = balance_columns(a, "a")
    rows = None
    if a.shape[-2] == a.shape[-1]:
        flipped, rows = balance_columns(b.H, "a")
        b = flipped.H
    rtol = default_rtol(a.shape, a.eps)
    outcome = follow_routes(run, _Inverse(replace(problem, a=b, rtol=max(rtol, a.eps)), True))
    if outcome.failure or outcome.rank is None or not xp.all(outcome.rank == a.shape[-1]):
        return None
    x = shift_columns(outcome.x.H, columns).H
    outcome.x = x if rows is None else shift_columns(x, rows)
    obeys_cutoff = problem.rtol == 0 or xp.all((outcome.x * problem.rtol).norm() * a.norm() < 1)
    return outcome if obeys_cutoff and is_finite(outcome.x) else None


def _invert_without_zero_lines(run: Run, problem: Problem, formed: bool) -> Outcome | None:
    """What is left often has full rank. None where there are no such lines, or no answer."""
    if not run.solver.takes_short_cut or (trimmed := without_zero_lines(problem.a)) is None:
        return None
    rows, core, columns = trimmed
    is_wide = core.shape[0] < core.shape[1]
    outcome = follow_routes(run, _Inverse(replace(problem, a=core.H if is_wide else core), formed))
    if outcome.failure:
        return None
    x = outcome.x.H if is_wide else outcome.x
    outcome.x = columns @ x @ rows.H if formed else Factored(columns, x, rows.H)
    return outcome


def _like(a: QMatrix, x: QMatrix) -> QMatrix:
    """With the type and the components of a."""
    if x.components != a.components:
        x = a.like(x.to_array()[..., :1]) if a.components == 1 else as_quaternion(x)
    return x if x.dtype == a.dtype else x.astype(a.dtype)
