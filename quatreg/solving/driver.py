"""The two ways into this floor. Each returns an answer that has passed the check, or is loud.

Call them inside `computing_on` the matrix's backend.
"""

from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.scaling import balance
from quatreg.backend import Backend
from quatreg.errors import ConvergenceError, InputError, SingularMatrixError
from quatreg.factor.checked import numerical_rank
from quatreg.solving import inverse, systems
from quatreg.solving.diagonal import invert_diagonal
from quatreg.solving.least_squares import check_system, least_squares
from quatreg.solving.outcome import Outcome
from quatreg.solving.run import Run
from quatreg.solving.solver import Capability
from quatreg.solving.whole import solve_whole


def checked_pinv(run: Run, a: QMatrix | Diagonal, backend: Backend) -> Outcome:
    if run.needs_regular and isinstance(a, QMatrix) and a.shape[-2] != a.shape[-1]:
        raise InputError(f"inv needs a square matrix, not {a.shape[-2]} x {a.shape[-1]}. Use pinv.")
    if isinstance(a, Diagonal):
        outcome = invert_diagonal(run, a, backend)
    elif run.ridge and Capability.RECTANGULAR not in run.solver.capabilities:
        # A ridge stacked under the matrix would make it tall, which this solver cannot take.
        outcome = least_squares(run, a, a.identity(a.shape[-2]), exact=False)
    else:
        outcome = solve_whole(run, a, None, lambda a, _: _pseudoinverse(run, a))
    return run.conclude(outcome, inverse.advice(outcome.solver))


def _pseudoinverse(run: Run, a: QMatrix) -> Outcome:
    outcome = inverse.pseudoinverse(run, a)
    if run.needs_regular and not run.ridge:
        _check_regular(run, a, outcome)
    return outcome


def checked_lstsq(run: Run, a: QMatrix | Operator, b: QMatrix, exact: bool) -> Outcome:
    """With `exact`, as for `solve`, the matrix must be square and regular."""
    check_system(a.shape, b.shape[-2], exact)
    if isinstance(a, Operator):
        return run.conclude(least_squares(run, a, b, exact), systems.ADVICE)

    def usual_way(a: QMatrix, b: QMatrix) -> Outcome:
        outcome = least_squares(run, a, b, exact)
        if exact and not run.ridge:
            _check_regular(run, a, outcome)
        return outcome

    outcome = solve_whole(run, a, b, usual_way)
    return run.conclude(outcome, inverse.advice(outcome.solver))


class _SingularAndUnsolvedError(SingularMatrixError, ConvergenceError):
    """The solver fell short because the matrix is singular, so either handler applies."""


def _check_regular(run: Run, a: QMatrix, outcome: Outcome) -> None:
    if 0 in a.shape or (outcome.failure and run.on_failure == "warn"):
        return
    n, rank = a.shape[-1], outcome.rank
    if rank is None or outcome.failure:
        rank = numerical_rank(balance(a, "a").matrix, run.rtol_for(a))
    if (least := int(a.xp.min(rank))) < n:
        raise (_SingularAndUnsolvedError if outcome.failure else SingularMatrixError)(
            f"The matrix is singular: it has rank {least} of {n}. "
            "pinv and lstsq with solver='auto' give the minimum-norm least-squares solution. "
            "If it is only badly scaled, pass rtol=0."
        )
