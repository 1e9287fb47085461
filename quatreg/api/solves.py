"""Where a caller's matrix or operator goes down to the driver, and the answer comes back.

The driver takes its own short cuts, and a user's operator or plugin must see the caller's arrays.
So these functions place their arrays themselves. The rules of differentiation call them too.
"""

from dataclasses import replace
from typing import Any

from quatreg.algebra.conversion import (
    admit,
    check_real_beside_quaternions,
    together,
)
from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.operators import Operator, reachable
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import (
    BACKENDS,
    Backend,
    backend_of,
    computing_for,
    computing_on,
    move,
)
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.kinds.least_squares import iterates_on_b
from quatreg.solving.kinds.structured import Structured, structured_lstsq, structured_pinv
from quatreg.solving.loop.run import Run


def run_pinv(run: Run, a: Any, backend: Backend | None, full_output: bool) -> Any:
    if isinstance(a, Structured):
        where = (backend or BACKENDS.find("numpy")).start()
        where = where if run.runs_foreign_code else where.stand_in or where
        with computing_on(where):
            outcome = structured_pinv(run, a, where)
            x = outcome.x
    elif isinstance(a, Diagonal):
        home = backend_of(a.entries)
        where = (
            computing_for(home) if backend is None or backend.owns(a.entries) else backend.start()
        )
        outcome = checked_pinv(run, Diagonal(move(a.entries, home, where)), where)
        x = Diagonal(move(outcome.x.entries, where, home))
    else:
        given = admit(a, "a")
        matrix = run.place(given, backend)
        outcome = checked_pinv(run, matrix, where := matrix.backend)
        x = given.restore(outcome.x)
    return (x, run.report(outcome, where)) if full_output else x


def run_lstsq(
    run: Run, a: Any, b: Any, backend: Backend | None, full_output: bool, exact: bool
) -> Any:
    given = admit(b, "b", vector=True)
    matrix: QMatrix | Operator
    if isinstance(a, Operator):
        right = run.place(given, backend)
        matrix = reachable(a, given, right.backend)
    else:
        left = admit(a, "a")
        if given.is_vector and left.matrix.shape[-2:] == (4, 4):
            check_real_beside_quaternions(a, b)
        matrix, right = together(run.place(left, backend), given)
        run.coarsest_eps = left.matrix.eps
        if isinstance(b, list | tuple) and left.convert is not None:
            given = replace(left, is_vector=given.is_vector)  # a list has no kind of its own
    if isinstance(matrix, Structured) and not iterates_on_b(run.solver):
        with computing_on(right.backend):
            outcome = structured_lstsq(run, matrix, right, exact)
    else:
        outcome = checked_lstsq(run, matrix, right, exact)
    x = given.restore(outcome.x, given.is_vector)
    return (x, run.report(outcome, right.backend)) if full_output else x
