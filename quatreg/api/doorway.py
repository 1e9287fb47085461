"""Where a caller's matrix goes down to the driver, and the answer comes back in kind.

This is the one place that tells dense, diagonal, matrix-free and Dask input apart.
"""

from typing import Any

from quatreg.algebra.arrays import is_dask
from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.given import Given, admit, check_real_beside_quaternions, together
from quatreg.algebra.operators import Operator, PortableOperator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Backend, backend_of, computing_for, computing_on, move
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.run import Run


def run_pinv(run: Run, a: Any, backend: Backend | None, full_output: bool) -> Any:
    if is_dask(a):
        from quatreg.chunked import chunked_pinv  # it imports Dask, which is optional

        return chunked_pinv(run, a, backend, full_output)
    if isinstance(a, Diagonal):
        home = backend_of(a.entries)
        where = (
            computing_for(home) if backend is None or backend.owns(a.entries) else backend.start()
        )
        with computing_on(where):
            outcome = checked_pinv(run, Diagonal(move(a.entries, home, where)), where)
            x = Diagonal(move(outcome.x.entries, where, home))
    else:
        given = admit(a, "a")
        matrix = given.on(backend)
        with computing_on(where := matrix.backend):
            outcome = checked_pinv(run, matrix, where)
            x = given.restore(outcome.x)
    return (x, run.report(outcome, where)) if full_output else x


def run_lstsq(
    run: Run, a: Any, b: Any, backend: Backend | None, full_output: bool, exact: bool
) -> Any:
    if is_dask(a) or is_dask(b):
        from quatreg.chunked import chunked_lstsq  # it imports Dask, which is optional

        return chunked_lstsq(run, a, b, backend, full_output, exact)
    given = admit(b, "b", vector=True)
    matrix: QMatrix | Operator
    if isinstance(a, Operator):
        right = given.on(backend)
        matrix = reachable(a, given, right.backend)
    else:
        left = admit(a, "a")
        if given.is_vector and left.matrix.shape[-2:] == (4, 4):
            check_real_beside_quaternions(a, b)
        matrix, right = together(left.on(backend), given)
        run.coarsest_eps = left.matrix.eps
        if isinstance(b, list | tuple) and left.convert is not None:
            given = left._replace(is_vector=given.is_vector)  # a list has no kind of its own
    with computing_on(right.backend):
        outcome = checked_lstsq(run, matrix, right, exact)
        x = given.restore(outcome.x, given.is_vector)
    return (x, run.report(outcome, right.backend)) if full_output else x


def reachable(a: Operator, given: Given, backend: Backend) -> Operator:
    """The operator for arrays of `backend`. A user's functions still see the user's arrays."""
    home = given.home
    if isinstance(a, PortableOperator) or backend == home:
        return a
    return Operator(
        a.shape,
        lambda x: move(a.product(move(x, backend, home)), home, backend),
        lambda y: move(a.adjoint_product(move(y, backend, home)), home, backend),
    )
