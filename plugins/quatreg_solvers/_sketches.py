"""The sketches of RSP-Q with their pseudoinverses.

A sketch does not depend on the iterate, so many are drawn, multiplied and factored as one stack.
That removes the per-step factorisation that the paper names as its bottleneck.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from quatreg import Array, ConvergenceError, Problem, QMatrix
from quatreg.algebra import gaussian, ratio
from quatreg.factor import qr, regularised_inverse_cholesky

# A batch of sketches has about this many entries, so that it stays in cache.
_BATCH_ENTRIES = 2**14
# Batches start with this many sketches, so that a short run draws few that it does not use.
_FIRST_BATCH = 8
# They double up to this many.
_LARGEST_BATCH = 64
# The ridge of the "spd" inverse, in units of eps trace(G): enough to outweigh the rounding of G.
_RIDGE = 10
# A sketch has full rank if its ridge takes less than this of one dimension away from it.
_LOST_DIMENSIONS = 0.5
# One Cholesky pass inverts a sketch to kappa^2 eps. It is used if kappa sqrt(eps) is below this.
_ONE_PASS_ERROR = 0.05
# Two passes invert it to kappa eps, which must be below this.
_TWO_PASS_ERROR = 0.01


class _Method(Enum):
    """How a sketch Y is inverted."""

    RIDGE = auto()
    """(Y^H Y + ridge I)^-1 Y^H, the paper's "SPD" variant."""
    ONE_PASS = auto()
    """Thin QR by one Cholesky factorisation."""
    TWO_PASSES = auto()
    """The same again on Q, for an ill-conditioned sketch."""


class _Inverses(NamedTuple):
    """Y+ = S Q^H for each sketch of a stack."""

    s: QMatrix
    q: QMatrix
    has_full_rank: Array


def sketches(
    problem: Problem, block: int, inner: str, sampling: str
) -> Iterator[tuple[QMatrix, QMatrix, QMatrix]]:
    """Omega, Y = A Omega and Y+, without end."""
    a, rng = problem.a, problem.generator()
    (m, n), xp = a.shape, a.xp
    block = min(block, n)
    # Equilibration: for full column rank (A D)+ = D^-1 A+, so D can go into the sketch.
    weights = ratio(xp, 1.0, a.column_norms())
    odds = (
        _leverage_scores(a.scale_columns(weights), block, rng) if sampling == "leverage" else None
    )
    largest = max(1, min(_LARGEST_BATCH, _BATCH_ENTRIES // (m * block)))
    count, method = min(_FIRST_BATCH, largest), None
    while True:
        if odds is None:
            drawn = a.backend.asarray(_normal(rng, (n, count * block * 4)))
        else:
            drawn = xp.reshape(_unit_rows(a, odds, count, block, rng).H.to_array(), (n, -1))
        drawn = a.like(xp.reshape(drawn * weights[:, None], (n, -1, 4)))
        omega, y = _cut(drawn, block), _cut(a @ drawn, block)
        if method is None:
            # All batches are alike, so the first decides, and the host need not ask again.
            method, inverses = _choose_method(y, inner)
        else:
            inverses = _invert(y, method)
        # A deficient sketch moves nothing, and the next one is drawn.
        y_inverse = inverses.s.scale(xp.astype(inverses.has_full_rank, a.dtype)) @ inverses.q.H
        for i in range(count):
            yield omega[i], y[i], y_inverse[i]
        count = min(2 * count, largest)


def _normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """By Box and Muller's formula in float32, which takes half of the time of NumPy's method."""
    radius, angle = pairs = rng.random((2, math.prod(shape) // 2), dtype=np.float32)
    radius, angle = np.sqrt(np.log(1 - radius) * -0.5), 2 * np.pi * angle  # a variance of 1/4
    np.multiply(radius, np.cos(angle), out=pairs[0])
    np.multiply(radius, np.sin(angle), out=pairs[1])
    return pairs.reshape(shape)


def _cut(columns: QMatrix, block: int) -> QMatrix:
    """The stack of each `block` columns, without a copy."""
    xp, rows = columns.xp, columns.shape[0]
    blocks = xp.reshape(columns.to_array(), (rows, -1, block, 4))
    return columns.like(xp.permute_dims(blocks, (1, 0, 2, 3)))


def _choose_method(y: QMatrix, inner: str) -> tuple[_Method, _Inverses]:
    method = _Method.RIDGE if inner == "spd" else _Method.ONE_PASS
    inverses = _invert(y, method)
    # One pass gives S = (Y^H Y)^-1, so this is kappa^2. It must leave half of the digits.
    if inner == "qr" and not y.xp.all(inverses.s.norm() * y.norm() ** 2 < y.eps**-0.5):
        method = _Method.TWO_PASSES
        inverses = _invert(y, method)
    if not y.xp.any(inverses.has_full_rank):
        raise ConvergenceError("the matrix is rank-deficient, or too nearly so to sketch")
    return method, inverses


def _invert(y: QMatrix, method: _Method) -> _Inverses:
    g = y.gram()
    size = g.trace() ** 0.5
    if method is _Method.RIDGE:
        ridge = _RIDGE * y.eps * size**2
        s, _ = regularised_inverse_cholesky(g.affine(1.0, ridge))
        return _Inverses(s.H.gram(), y, ridge * s.norm() ** 2 < _LOST_DIMENSIONS)
    # Thin QR by Cholesky, Y+ = R^-1 Q^H. Q is formed only for a second pass.
    s, _ = regularised_inverse_cholesky(g)
    if method is _Method.ONE_PASS:
        return _Inverses(s.H.gram(), y, s.norm() * size < _ONE_PASS_ERROR / y.eps**0.5)
    q = y @ s
    again, _ = regularised_inverse_cholesky(q.gram())
    s = s @ again
    return _Inverses(s, q @ again, s.norm() * size < _TWO_PASS_ERROR / y.eps)


def _leverage_scores(a: QMatrix, rank: int, rng: np.random.Generator) -> Array:
    """The columns' leverage in a sketch of the leading subspace, mixed with uniform odds."""
    n = a.shape[-1]
    basis, _ = qr(a.H @ (a @ gaussian(a, (n, rank), rng)))
    # Every column is needed in the end, however little it adds to the leading subspace.
    return basis.H.column_norms() ** 2 + rank / n


def _unit_rows(
    a: QMatrix, odds: Array, count: int, block: int, rng: np.random.Generator
) -> QMatrix:
    """Blocks of distinct rows of the identity, by an exponential race that stays on the device."""
    n, xp = a.shape[-1], a.xp
    times = a.backend.asarray(rng.exponential(size=(count, n)), a.dtype) / odds
    chosen = xp.reshape(xp.argsort(times, axis=-1)[:, :block], (-1,))
    return a.identity(n)[chosen, :]
