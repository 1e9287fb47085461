"""What the reductions share: one rank cutoff for many blocks, and checking their own equations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import ratio
from quatreg.backend import Array, Backend
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# The contract's multiple of kappa eps, and of what an iteration has left.
_CONTRACT = 100


def solve_beside(run: Run, blocks: QMatrix, size: Array, b: QMatrix | None = None) -> Outcome:
    """`pinv`, or with b `lstsq`, of blocks of a larger matrix whose 2-norm is `size`.

    The cutoff must be relative to that matrix. So each block gets one more row and column, with
    `size` in their corner. Every solver then applies the right cutoff unawares.
    """
    (m, n), backend = blocks.shape[-2:], blocks.backend
    bordered = blocks.zeros(m + 1, n + 1)
    bordered[..., :m, :n] = blocks
    bordered[..., m:, n:] = blocks.identity(1).scale(size)
    if b is None:
        outcome = checked_pinv(run, bordered, backend)
        outcome.x = outcome.x[..., :n, :m]
    else:
        padded = b.zeros(m + 1, b.shape[-1])
        padded[..., :m, :] = b
        outcome = checked_lstsq(run, bordered, padded, exact=False)
        outcome.x = outcome.x[..., :n, :]
    if outcome.rank is not None:
        outcome.rank = backend.asarray(outcome.rank, blocks.dtype) - blocks.xp.astype(
            backend.asarray(size > 0), blocks.dtype
        )
    return outcome


def confirm(
    run: Run,
    outcome: Outcome,
    equations: Mapping[str, tuple[QMatrix, QMatrix]],
    kappa: Array,
    dropped: float = 0.0,
) -> Outcome:
    """Be loud unless the two sides of each equation agree as well as the contract asks.

    `dropped` is what the rank cutoff may add to the difference.
    """
    if outcome.failure:
        return outcome
    for name, (left, right) in equations.items():
        xp = left.xp
        error = ratio(xp, (left - right).norm(), xp.maximum(left.norm(), right.norm()))
        if not xp.all(error <= accuracy(outcome, kappa, left.eps) + dropped):
            failure = f"its answer misses {name} by {float(xp.max(error)):.1e}"
            advice = "The problem is too ill-conditioned. Try float64, or another rtol."
            return run.conclude(replace(outcome, failure=failure), advice)
    return outcome


def accuracy(outcome: Outcome, kappa: Array, eps: float) -> Array:
    """The relative error that the driver's answer may have."""
    left_by_iterating = outcome.residual * kappa if outcome.history else 0.0
    return _CONTRACT * (eps * (1 + kappa) + left_by_iterating)


def worst_of(outcomes: list[Outcome]) -> Outcome:
    """The report for a problem that was solved in parts."""
    worst = max(outcomes, key=lambda each: (bool(each.failure), len(each.history), each.residual))
    return replace(worst, residual=max(each.residual for each in outcomes))


def frozen_copy(a: QMatrix) -> Array:
    """A host array that nobody else can change, for an operator to keep."""
    array = np.array(a.backend.to_numpy(a.to_array()), order="C")
    array.flags.writeable = False
    return array


def placed(array: Array, backend: Backend, eps: float) -> tuple[QMatrix, float]:
    """An operator's array on a backend, at the precision `eps` or better, and its own precision."""
    own_eps = float(np.finfo(array.dtype).eps)
    dtype = backend.xp.float32 if min(eps, own_eps) > 1e-10 else backend.xp.float64
    return QMatrix.wrap(backend.asarray(array, dtype), backend), own_eps
