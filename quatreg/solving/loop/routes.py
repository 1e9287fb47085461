"""The loop over routes: each takes the matrices that the one before it has left unsolved."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Self, TypeVar

from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.solver import Solver

_Work = TypeVar("_Work", bound=Any)
_NO_ROUTE = Outcome("", failure="it has no route")


class Kind:
    """A prepared problem. A new kind of problem is a subclass of this, in a file of its own."""

    problem: Any
    """What a solver's `routes` is shown."""

    def attempt(self, run: Run, solver: Solver) -> Outcome:
        """Give the solver's steps and this kind's check to `follow_steps`."""
        raise NotImplementedError

    def pieces(self, solver: Solver) -> list[Any]:
        """The parts in which the solver gets a stack; none if it gets the whole."""
        return []

    def select(self, members: Any) -> Self:
        raise NotImplementedError


def follow_routes(run: Run, kind: Kind) -> Outcome:
    routes = run.solver.routes(run.copy_for_plugin(run.solver, kind.problem))
    return in_turn(kind, (partial(_attempt, run, route) for route in routes))


def in_turn(work: _Work, routes: Iterable[Callable[[_Work], Outcome]]) -> Outcome:
    """`work` is anything with `select`, for the members of its stack."""
    outcome = _NO_ROUTE
    for route in routes:
        outcome = route(work) if outcome.accepted is None else _on_the_rest(outcome, work, route)
        if not outcome.failure:
            break
    return outcome


def _on_the_rest(outcome: Outcome, work: _Work, route: Callable[[_Work], Outcome]) -> Outcome:
    """Give the route those members of the stack that the outcome has left unsolved."""
    assert outcome.accepted is not None
    with outcome.x.backend.scope():
        if not outcome.x.xp.any(outcome.accepted):
            return route(work)
        unsolved = ~outcome.accepted
        return stacks.patch(outcome, route(work.select(unsolved)), unsolved)


def _attempt(run: Run, solver: Solver, kind: Kind) -> Outcome:
    if pieces := kind.pieces(solver):
        return stacks.join([kind.select(each).attempt(run, solver) for each in pieces])
    return kind.attempt(run, solver)
