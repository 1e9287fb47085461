"""A solver's iterates on the caller's own matrix, one at a time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from quatreg.algebra.factored import dense
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import flatten, restack
from quatreg.solving.driver import checked_pinv
from quatreg.solving.kinds.inverse import Prepared
from quatreg.solving.kinds.penrose import verify
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.problem import Problem
from quatreg.solving.protocol.solver import Capability, IterativeSolver, form


def unchecked_iterates(run: Run, a: QMatrix) -> Iterator[QMatrix]:
    """Bad input raises here, before the first iterate is asked for."""
    solver, (m, n) = run.solver, a.shape[-2:]
    if not isinstance(solver, IterativeSolver) or 0 in a.shape:
        return iter([checked_pinv(run, a, a.backend).x])
    prepared = Prepared(run, flatten(a))
    problem = replace(prepared.problem, tol=run.tol_for(solver, a.eps))
    if len(a.shape) == 2 or Capability.BATCHED in solver.capabilities:
        iterates = _of_one(solver, problem)
    else:
        iterates = _in_step([_of_one(solver, problem.select(i)) for i in range(problem.a.shape[0])])

    def for_the_caller(x: QMatrix) -> QMatrix:
        return restack(prepared.restored(prepared.without_ridge(x)), a.shape[:-2])

    max_iter = solver.default_max_iter(min(m, n)) if run.max_iter is None else run.max_iter
    return map(for_the_caller, islice(iterates, max_iter + 1))


def _of_one(solver: IterativeSolver, problem: Problem) -> Iterator[QMatrix]:
    a = problem.a
    for step in solver.iterate(replace(problem, a=a.copy())):
        x = dense(form(step))
        if step.residual is not None or step.final:
            yield x
        is_offered = step.residual is None or a.xp.all(
            a.backend.asarray(step.residual) <= problem.tol
        )
        if step.final or (is_offered and not verify(solver, problem, x, final=False).reason):
            return


def _in_step(each: list[Iterator[QMatrix]]) -> Iterator[QMatrix]:
    """A stack of iterations, of which those that have ended stand still."""
    latest = [next(iterates) for iterates in each]
    while True:
        yield latest[0].like(latest[0].xp.stack([x.to_array() for x in latest]))
        following = [next(iterates, None) for iterates in each]
        if not any(x is not None for x in following):
            return
        latest = [old if new is None else new for old, new in zip(latest, following, strict=True)]
