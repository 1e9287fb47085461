"""What the reductions share: one rank cutoff for many blocks, and checking their own equations."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import broadcast, flatten
from quatreg.algebra.sampling import probes, ratio
from quatreg.backend import Array, Backend
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# The contract's multiple of kappa eps, and of what an iteration has left.
_CONTRACT = 100
# A perturbed copy differs by this many eps.
_PERTURBATION = 8
# The most that the answer for a perturbed copy may differ by. That overstates the error.
_MOST_ERROR = 1e-3
# The same in float32.
_MOST_ERROR_FLOAT32 = 2e-2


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
    """Raise or warn unless the two sides of each equation agree as well as the contract asks.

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


def perturbed_copy(a: QMatrix, entrywise: bool = True, draw: int = 0) -> QMatrix:
    """A matrix that differs by rounding. What that does to an answer estimates the answer's error.

    Each entry moves in proportion to itself, or else to the whole. A zero is exact, and stays.
    """
    xp, data, (m, n) = a.xp, a.to_array(), a.shape[-2:]
    noise = probes(a, m, n * (draw + 1))[:, draw * n : (draw + 1) * n].to_array()
    sizes = xp.max(xp.abs(data), axis=-1, keepdims=True)
    if not entrywise:
        sizes = xp.sign(sizes) * (a.norm() / (m * n) ** 0.5)[..., None, None, None]
    return a.like(data + _PERTURBATION * a.eps * sizes * noise)


def confirm_stable(run: Run, outcome: Outcome, error: float, eps: float) -> Outcome:
    """Raise or warn if `error`, measured on a perturbed copy, is too large. Else report it."""
    if outcome.failure or error <= (_MOST_ERROR if eps < 1e-10 else _MOST_ERROR_FLOAT32):
        return replace(outcome, residual=max(outcome.residual, error))
    failure = f"rounding alone changes the answer by {error:.1e}"
    advice = "The problem is too ill-conditioned for its digits. Try float64, or an rtol."
    return run.conclude(replace(outcome, failure=failure), advice)


def member_by_member(a: QMatrix, solve: Callable[..., Outcome], *others: QMatrix) -> Outcome:
    """For a reduction whose steps depend on each matrix's rank. The stack must not be empty."""
    if len(a.shape) == 2:
        return solve(a, *others)
    flat = [flatten(broadcast(each, a)) for each in (a, *others)]
    outcomes = [solve(*(each[i] for each in flat)) for i in range(flat[0].shape[0])]
    for outcome in outcomes:
        outcome.rank = None if outcome.rank is None else a.backend.asarray(outcome.rank, a.dtype)
    return stacks.restacked(stacks.join(outcomes), a.shape[:-2])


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
