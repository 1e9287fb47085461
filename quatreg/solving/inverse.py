"""The driver of a dense pseudoinverse: prepare, try each route, verify, and undo the preparing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from quatreg.algebra.factored import Factored, dense
from quatreg.algebra.given import is_finite
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, vstack
from quatreg.algebra.scaling import (
    balance,
    balance_columns,
    check_representable,
    shift,
    shift_columns,
    shift_real,
)
from quatreg.backend import Array
from quatreg.factor.rank_rule import default_rtol
from quatreg.runtime.memory import check_memory
from quatreg.solving import stacks
from quatreg.solving.outcome import Outcome, Verdict
from quatreg.solving.problem import Problem
from quatreg.solving.run import Run
from quatreg.solving.solver import Capability, Solver, Step, is_built_in
from quatreg.solving.verify import verify

# The answer and the temporaries of the usual route, in multiples of the matrix.
_WORKING_COPIES = 4


def advice(solver: str) -> str:
    if solver == "qsvd":
        return "Try a larger rtol, a ridge, or solver='ns'."
    return "Use solver='auto' or 'qsvd', which meet the accuracy contract on any finite matrix."


class Prepared:
    """A matrix as a solver wants it: scaled, tall, with the ridge stacked under it."""

    def __init__(self, run: Run, a: QMatrix) -> None:
        m, n = a.shape[-2:]
        if m != n or run.ridge:
            run.require(Capability.RECTANGULAR, "a ridge" if m == n else f"a {m} x {n} matrix")
        if not a.backend.is_gpu:
            entries = a.components * m * n * (a.shape[0] if len(a.shape) > 2 else 1)
            check_memory(_WORKING_COPIES * entries * (8 if a.eps < 1e-10 else 4), "This solve")
        scaled, self.exponent, self.is_zero = balance(a, "a", run.ridge**0.5)
        if self.is_zero is not None:
            # No solver need think about zero: it inverts a stand-in, whose answer is dropped.
            scaled = scaled.identity(m, n).where(self.is_zero, scaled)
        self.a, self.is_wide = scaled, m < n
        self.root = shift_real(a, run.ridge**0.5, self.exponent)
        tall = scaled.H if self.is_wide else scaled
        if run.ridge:
            tall = vstack([tall, tall.identity(min(m, n)) * self.root])
        scale = shift_real(a, 1.0, self.exponent)
        self.problem = Problem(tall, run.rtol_for(a), run.generator, scale)

    def ridge_dominates(self) -> Array | None:
        """Where the ridge exceeds the matrix, if anywhere.

        There the answer is a small block of the stacked problem's, and only accurate beside the
        whole. One sweep of ``ridge x = A^H (b - A x)`` makes it accurate in itself.
        """
        dominates = self.a.norm() < self.root / 2
        return dominates if self.a.xp.any(dominates) else None

    def clear_zeros(self, outcome: Outcome, x: QMatrix) -> QMatrix:
        if self.is_zero is None:
            return x
        if outcome.rank is not None:
            outcome.rank = x.xp.where(self.is_zero, 0.0, outcome.rank)
        return x.zeros(*x.shape[-2:]).where(self.is_zero, x)


def pseudoinverse(run: Run, a: QMatrix) -> Outcome:
    stack, (m, n) = a.shape[:-2], a.shape[-2:]
    if 0 in a.shape:
        return trivial(run, a, a.zeros(n, m))
    prepared = Prepared(run, stacks.flatten(a))
    outcome = invert(run, prepared.problem, formed=True)
    x: QMatrix = outcome.x
    if run.ridge:
        x = x[..., :, : max(m, n)]
        if not outcome.failure and (dominates := prepared.ridge_dominates()) is not None:
            tall = prepared.a.H if prepared.is_wide else prepared.a
            swept = (x @ tall).affine(-1.0, 1.0) @ tall.H / prepared.root / prepared.root
            x = swept.where(dominates, x)
    x = prepared.clear_zeros(outcome, x.H if prepared.is_wide else x)
    if prepared.exponent is not None:
        x = check_representable(shift(x, prepared.exponent))
    return stacks.restacked(outcome, x, stack)


def trivial(run: Run, a: QMatrix, x: QMatrix) -> Outcome:
    return Outcome(run.solver.name, x, rank=stacks.filled(a, 0, a.dtype), residual=0.0)


def invert(run: Run, problem: Problem, formed: bool) -> Outcome:
    """Follow the solver's routes. Unless it must be `formed`, the answer may stay in factors."""
    if problem.rtol < problem.a.eps and (outcome := _invert_equilibrated(run, problem)):
        return outcome
    first, *others = run.solver.routes(_lent(run.solver, problem))
    outcome = _attempt(run, first, problem, formed)
    for route in others:
        if not outcome.failure:
            break
        if outcome.accepted is None or not problem.a.xp.any(outcome.accepted):
            outcome = _attempt(run, route, problem, formed)
        else:
            unsolved = ~outcome.accepted
            again = _attempt(run, route, problem.select(unsolved), formed)
            outcome = stacks.patch(outcome, again, unsolved)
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
    outcome = invert(run, replace(problem, a=b, rtol=max(rtol, a.eps)), formed=True)
    if outcome.failure or outcome.rank is None or not xp.all(outcome.rank == a.shape[-1]):
        return None
    x = shift_columns(outcome.x.H, columns).H
    outcome.x = x if rows is None else shift_columns(x, rows)
    obeys_cutoff = problem.rtol == 0 or xp.all((outcome.x * problem.rtol).norm() * a.norm() < 1)
    return outcome if obeys_cutoff and is_finite(outcome.x) else None


def _lent(solver: Solver, problem: Problem) -> Problem:
    """``problem.a`` may be the caller's own array, and is what the answer is checked against."""
    return problem if is_built_in(solver) else replace(problem, a=problem.a.copy())


def _attempt(run: Run, solver: Solver, problem: Problem, formed: bool) -> Outcome:
    a, can = problem.a, solver.capabilities
    m, n = a.shape[-2:]
    if a.components == 1 and Capability.REAL not in can:
        outcome = _attempt(run, solver, replace(problem, a=as_quaternion(a)), formed)
        outcome.x = a.like(dense(outcome.x).to_array()[..., :1])
        return outcome
    if pieces := stacks.pieces(a, Capability.BATCHED in can):
        return stacks.join([_attempt(run, solver, problem.select(each), formed) for each in pieces])
    if tol := run.tol_for(solver, a.eps):
        problem = replace(problem, tol=tol)

    def check(x: Any, step: Step) -> tuple[Any, Verdict]:
        if not isinstance(x, QMatrix | Factored) or x.shape != (*a.shape[:-2], n, m):
            reason = f"it gave {x!r} where a QMatrix of shape {(n, m)} was due"
            return None, Verdict(None, float("inf"), reason)
        x = dense(x) if formed or not is_built_in(solver) else x
        if isinstance(x, QMatrix) and (x.dtype != a.dtype or x.components != a.components):
            x = a.like(x.to_array()[..., :1]) if a.components == 1 else as_quaternion(x)
            x = x.astype(a.dtype)
        return x, verify(solver, problem, x, step.final)

    outcome = run.follow(solver, solver.iterate(_lent(solver, problem)), a.xp, tol, n, check)
    if outcome.failure:
        outcome.x = _usable(outcome.x, a.zeros(n, m))
    elif not is_built_in(solver):
        outcome.rank = a.xp.round(outcome.x.H.inner(a))  # the trace of XA
    if outcome.rank is not None:
        outcome.rank = stacks.filled(a, 0, a.dtype) + a.backend.asarray(outcome.rank, a.dtype)
    elif Capability.RANK_DEFICIENT not in can:
        outcome.rank = stacks.filled(a, n, a.dtype)
    return outcome


def _usable(x: Any, zeros: QMatrix) -> QMatrix:
    """A failed attempt's last iterate, with zeros for each matrix that has no finite one."""
    if not isinstance(x, QMatrix | Factored) or x.shape != zeros.shape:
        return zeros
    matrix = dense(x)
    return matrix if is_finite(matrix) else matrix.where(matrix.xp.isfinite(matrix.norm()), zeros)
