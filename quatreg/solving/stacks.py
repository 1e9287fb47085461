"""Reshaping stacks, and joining the outcomes of their parts."""

import math
from typing import Any

from quatreg.algebra.factored import dense
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.solving.run import Outcome


def restack(a: QMatrix, stack: tuple[int, ...]) -> QMatrix:
    if a.shape[:-2] == stack:
        return a
    return a.like(a.xp.reshape(a.to_array(), (*stack, *a.shape[-2:], a.components)))


def flatten(a: QMatrix) -> QMatrix:
    """One stack axis at most."""
    return restack(a, (math.prod(a.shape[:-2]),)) if len(a.shape) > 3 else a


def filled(like: QMatrix, value: Any, dtype: Any) -> Array:
    """`value` for each matrix of a stack."""
    return like.xp.full(like.shape[:-2], value, dtype=dtype, device=like.backend.device)


def join(outcomes: list[Outcome]) -> Outcome:
    """The outcomes of single matrices as that of their stack."""
    worst = max(outcomes, key=lambda each: (bool(each.failure), len(each.history)))
    answers = [dense(each.x) for each in outcomes]
    xp, ranks = answers[0].xp, [each.rank for each in outcomes]
    return Outcome(
        worst.solver,
        answers[0].like(xp.stack([answer.to_array() for answer in answers])),
        xp.stack([filled(answers[0], not o.failure, xp.bool) for o in outcomes]),
        None if any(rank is None for rank in ranks) else xp.stack(ranks),
        max(each.residual for each in outcomes),
        worst.history,
        worst.failure,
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
    return Outcome(part.solver, x, accepted, rank, part.residual, part.history, part.failure)
