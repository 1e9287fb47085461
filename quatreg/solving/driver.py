"""The driver's two entry points. Each returns a checked answer, or else raises or warns."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from quatreg.algebra.conversion import check_finite
from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, members_of
from quatreg.algebra.reshaping import filled
from quatreg.algebra.scaling import balance
from quatreg.backend import Backend, computing_on
from quatreg.errors import InputError, SingularAndUnsolvedError, SingularMatrixError
from quatreg.factor.checked import numerical_rank
from quatreg.solving.kinds import small, square
from quatreg.solving.kinds.diagonal import invert_diagonal
from quatreg.solving.kinds.inverse import pseudoinverse
from quatreg.solving.kinds.least_squares import check_system, least_squares
from quatreg.solving.kinds.real_linear import as_one_column
from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.routes import in_turn
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.solver import Capability

_ADVICE = "Use solver='auto' or 'qsvd', which meet the accuracy contract on any finite matrix."
_AFTER_THE_SVD = "Try a larger rtol, a ridge, or solver='ns'."
_FOR_AN_OPERATOR = (
    "Try a larger max_iter or tol, float64, a ridge or a preconditioner (solver='lsqr' takes any "
    "shape and rank). If the matrix fits in memory, pass it dense to solver='auto'."
)


def checked_pinv(run: Run, a: QMatrix | Diagonal, backend: Backend) -> Outcome:
    if isinstance(a, Diagonal):
        with computing_on(backend):
            return run.conclude(invert_diagonal(run, a, backend), _ADVICE)
    if run.needs_nonsingular and a.shape[-2] != a.shape[-1]:
        raise InputError(f"inv needs a square matrix, not {a.shape[-2]} x {a.shape[-1]}. Use pinv.")
    return _solve(run, a, None, run.needs_nonsingular)


def checked_lstsq(run: Run, a: QMatrix | Operator, b: QMatrix, exact: bool) -> Outcome:
    """With `exact`, as for `solve`, the matrix must be square and nonsingular."""
    check_system(a.shape, b.shape[-2], exact)
    if isinstance(a, Operator) and a.linear == "real" and 0 not in b.shape:
        return as_one_column(run, a, b, partial(_solve, exact=exact))
    return _solve(run, a, b, exact)


@dataclass(slots=True)
class _Work:
    run: Run
    a: Any
    b: QMatrix | None
    exact: bool
    plan: small.Plan | None

    def select(self, members: Any) -> "_Work":
        b = None if self.b is None else members_of(self.b, members)
        return replace(self, a=members_of(self.a, members), b=b)

    def short_cut(self) -> Outcome:
        if self.plan is None:
            assert self.b is not None
            return square.solve_square(self.run, self.a, self.b)
        return small.solve_small(self.run, self.plan, self.a, self.b)

    def usual_way(self) -> Outcome:
        with computing_on((self.a if self.b is None else self.b).backend):
            return _usual_way(self.run, self.a, self.b, self.exact)


def _solve(run: Run, a: QMatrix | Operator, b: QMatrix | None, exact: bool) -> Outcome:
    plan = small.plan_for(run, a, b) if isinstance(a, QMatrix) else None
    has_short_cut = plan or (b is not None and isinstance(a, QMatrix) and square.applies(run, a, b))
    ways = (_Work.short_cut, _Work.usual_way) if has_short_cut else (_Work.usual_way,)
    if len(a.shape) == 2 and (b is None or len(b.shape) == 2):
        outcome = in_turn(_Work(run, a, b, exact, plan), ways)
    else:
        outcome = stacks.flat(a, b, lambda a, b: in_turn(_Work(run, a, b, exact, plan), ways))
    return concluded(run, outcome, a) if outcome.failure else outcome


def concluded(run: Run, outcome: Outcome, a: QMatrix | Operator) -> Outcome:
    """Raise or warn if it is a failure, with the advice that suits it."""
    advice = _AFTER_THE_SVD if outcome.solver == "qsvd" else _ADVICE
    return run.conclude(outcome, advice if isinstance(a, QMatrix) else _FOR_AN_OPERATOR)


def _usual_way(run: Run, a: Any, b: QMatrix | None, exact: bool) -> Outcome:
    if 0 in a.shape or (b is not None and 0 in b.shape):
        outcome = _of_nothing(run, a, b)
    elif b is not None:
        outcome = least_squares(run, a, b, exact)
    elif run.ridge and Capability.RECTANGULAR not in run.solver.capabilities:
        # A ridge stacked under the matrix would make it tall, which this solver cannot take.
        outcome = least_squares(run, a, a.identity(a.shape[-2]), exact=False)
    else:
        outcome = pseudoinverse(run, a)
    if exact and not run.ridge and isinstance(a, QMatrix):
        _check_nonsingular(run, a, outcome)
    return outcome


def _of_nothing(run: Run, a: Any, b: QMatrix | None) -> Outcome:
    if b is not None:
        check_finite(b, "b")
    x = a.zeros(*a.H.shape) if b is None else b.zeros(a.shape[-1], b.shape[-1])
    rank = filled(x, 0, x.dtype) if 0 in a.shape else None
    return Outcome(run.solver.name, x, rank=rank, residual=0.0)


def _check_nonsingular(run: Run, a: QMatrix, outcome: Outcome) -> None:
    if 0 in a.shape or (outcome.failure and run.on_failure == "warn"):
        return
    n, rank = a.shape[-1], outcome.rank
    if rank is None or outcome.failure:
        rank = numerical_rank(balance(a, "a").matrix, run.rtol_for(a))
    if (least := int(a.xp.min(rank))) < n:
        raise (SingularAndUnsolvedError if outcome.failure else SingularMatrixError)(
            f"The matrix is singular: it has rank {least} of {n}. "
            "pinv and lstsq with solver='auto' give the minimum-norm least-squares solution. "
            "If it is only badly scaled, pass rtol=0."
        )
