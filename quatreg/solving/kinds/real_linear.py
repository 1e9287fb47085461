"""An operator that is linear over the real numbers only, and may mix the columns of X.

The solvers treat each column of b apart. So they get all the entries of X as one long column.
"""

from collections.abc import Callable
from dataclasses import replace

from quatreg.algebra.operators import Operator, of_functions
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.reshaping import reshaped
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance_columns, check_representable, shift_columns
from quatreg.backend import computing_on
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run


def as_one_column(
    run: Run, a: Operator, b: QMatrix, solve: Callable[[Run, Operator, QMatrix], Outcome]
) -> Outcome:
    (m, n), k, exponent = a.shape, b.shape[-1], None
    with computing_on(b.backend):
        if _keeps_columns_apart(a, b):  # then a small column is solved as accurately as a large one
            b, exponent = balance_columns(b, "b")
        outcome = solve(_with_long_preconditioner(run, n, b), _long(a, b), reshaped(b, m * k, 1))
        outcome.x = reshaped(outcome.x, n, k)
        if exponent is not None:
            outcome.x = check_representable(shift_columns(outcome.x, -exponent))
    return outcome


def _long(a: Operator, b: QMatrix) -> Operator:
    """``vec X -> vec A(X)``, for an X with as many columns as b."""
    (m, n), k = a.shape, b.shape[-1]

    def by(a: Operator) -> Callable[[QMatrix], QMatrix]:
        rows, columns = a.shape
        return lambda v: hstack(
            [reshaped(a @ reshaped(v[:, j], columns, k), rows * k, 1) for j in range(v.shape[-1])]
        )

    return of_functions((m * k, n * k), by(a), by(a.H), b, "real")


def _with_long_preconditioner(run: Run, n: int, b: QMatrix) -> Run:
    given = getattr(run.solver, "preconditioner", None)
    if callable(given):
        given = Operator((n, n), given, given.H if hasattr(given, "solve") else given)
    if not isinstance(given, Operator) or b.shape[-1] == 1 or tuple(given.shape) != (n, n):
        return run
    return replace(run, solver=replace(run.solver, preconditioner=_long(given, b)))  # type: ignore[call-arg]


def _keeps_columns_apart(a: Operator, b: QMatrix) -> bool:
    if (k := b.shape[-1]) == 1:
        return False
    p = probes(b, a.shape[1], k)
    weights = p[0, :].column_norms()
    weighted = (a @ p).scale_columns(weights)
    misses = (a @ p.scale_columns(weights) - weighted).column_norms()
    return bool(b.xp.all(misses <= b.eps ** (3 / 4) * weighted.column_norms()))
