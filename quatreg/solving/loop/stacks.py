"""Cutting a stack into parts, and joining their outcomes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from quatreg.algebra.factored import dense
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import apart, broadcast, filled, flatten, restack, side_by_side
from quatreg.backend import Array
from quatreg.solving.loop.outcome import Outcome

# With fewer matrices in a piece, Python's time would show.
_SMALLEST_PIECE = 128


def pieces(a: QMatrix, batched: bool) -> list[int] | list[slice]:
    """The parts in which a solver gets a stack; none if it gets the whole."""
    if len(a.shape) == 2:
        return []
    count, m, n = a.shape
    if not batched:
        return list(range(count))
    fitting = a.backend._tuning.numbers_per_piece / (m * n * a.components)
    if count <= (size := int(min(max(fitting, _SMALLEST_PIECE), count))):
        return []
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def flat(a: Any, b: Any, solve: Callable[[Any, Any], Outcome]) -> Outcome:
    """``solve(a, b)`` gets one matrix each, or stacks of one length. b may be None."""
    stack = a.shape[:-2]
    if b is not None and b.shape[:-2] != stack:
        if not stack:  # one matrix for a stack of right-hand sides is factored once
            outcome = solve(a, side_by_side(b))
            outcome.x = apart(outcome.x, b.shape[:-2], b.shape[-1])
            return outcome
        a, b = broadcast(a, b), broadcast(b, a)
    return restacked(solve(flatten(a), None if b is None else flatten(b)), a.shape[:-2])


def restacked(outcome: Outcome, stack: tuple[int, ...]) -> Outcome:
    outcome.x = restack(outcome.x, stack)
    if outcome.rank is not None:
        outcome.rank = outcome.x.xp.reshape(outcome.rank, stack)
    return outcome


def join(outcomes: list[Outcome]) -> Outcome:
    """The outcomes of the parts of a stack, which may be single matrices, as that of the whole."""
    worst = max(outcomes, key=lambda each: (bool(each.failure), len(each.history)))
    answers = [dense(each.x) for each in outcomes]
    xp = answers[0].xp
    glue = xp.stack if len(answers[0].shape) == 2 else xp.concat
    accepted = [
        filled(x, not each.failure, xp.bool) if each.accepted is None else each.accepted
        for each, x in zip(outcomes, answers, strict=True)
    ]
    ranks = [each.rank for each in outcomes]
    return replace(
        worst,
        x=answers[0].like(glue([x.to_array() for x in answers])),
        accepted=glue(accepted),
        rank=None if any(rank is None for rank in ranks) else glue(ranks),
        residual=max(each.residual for each in outcomes),
    )


def patch(whole: Outcome, part: Outcome, members: Array) -> Outcome:
    """`whole`, with the outcome of a second attempt on some of its `members`."""
    x = dense(whole.x).copy()
    x.to_array()[members] = dense(part.x).to_array()
    accepted = ~members
    accepted[members] = False if part.accepted is None else part.accepted
    rank = None
    if whole.rank is not None and part.rank is not None:
        rank = x.xp.asarray(whole.rank, copy=True)
        rank[members] = part.rank
    residual = max(part.residual, whole.accepted_residual)
    return replace(part, x=x, accepted=accepted, rank=rank, residual=residual)
