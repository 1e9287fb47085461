"""The sketches of RSP-Q with their pseudoinverses.

A sketch does not depend on the iterate, so many are drawn, multiplied and factored as one stack.
That removes the per-step factorisation that the paper names as its bottleneck.
"""

from collections.abc import Iterator

import numpy as np

from quatreg import Array, ConvergenceError, Problem, QMatrix
from quatreg.algebra import gaussian, ratio
from quatreg.factor import qr, regularised_inverse_cholesky

_BATCH_ENTRIES, _LARGEST_BATCH = 2**16, 64


def sketches(
    problem: Problem, block: int, inner: str, sampling: str
) -> Iterator[tuple[QMatrix, QMatrix, QMatrix]]:
    """Omega, Y = A Omega and Y+, without end."""
    a, rng = problem.a, problem.generator()
    (m, n), xp = a.shape, a.xp
    block = min(block, n)
    # Equilibration: for full column rank (A D)+ = D^-1 A+, so D can go into the sketch.
    weights = ratio(xp, 1.0, a.column_norms())
    odds = _leverage_scores(a.scale_columns(weights), block, rng) if sampling == "leverage" else None
    count, is_first = 4, True
    while True:
        count = max(1, min(2 * count, _LARGEST_BATCH, _BATCH_ENTRIES // (m * block)))
        if odds is None:
            drawn = gaussian(a, (count, block, n), rng)
        else:
            drawn = _unit_rows(a, odds, count, block, rng)
        omega = drawn.scale_columns(weights).H.copy()
        y = a @ omega
        y_inverse, is_sound = _invert(y, inner)
        if is_first and not xp.any(is_sound):
            raise ConvergenceError("its sketches are rank-deficient, and so is the matrix")
        # A deficient sketch moves nothing, and the next one is drawn. The host need not know.
        y_inverse, is_first = y_inverse.where(is_sound, y.zeros(block, m)).copy(), False
        for i in range(count):
            yield omega[i], y[i], y_inverse[i]


def _invert(y: QMatrix, inner: str) -> tuple[QMatrix, Array]:
    """Y+ for a stack, and which of them have full rank."""
    g = y.gram()
    if inner == "spd":
        ridge = 10 * y.eps * g.trace()
        s, _ = regularised_inverse_cholesky(g.affine(1.0, ridge))
        inverse, is_sound = s.H.gram() @ y.H, ridge * s.norm() ** 2 < 0.5
    else:
        # Y = Q R by Cholesky QR, twice, and Y+ = R^-1 Q^H.
        first, _ = regularised_inverse_cholesky(g)
        q = y @ first
        second, _ = regularised_inverse_cholesky(q.gram())
        s = first @ second
        inverse, is_sound = s @ second.H @ q.H, s.norm() * y.norm() < 0.01 / y.eps
    return inverse, is_sound


def _leverage_scores(a: QMatrix, rank: int, rng: np.random.Generator) -> Array:
    """The columns' leverage in a sketch of the leading subspace, mixed with uniform odds."""
    n = a.shape[-1]
    basis, _ = qr(a.H @ (a @ gaussian(a, (n, rank), rng)))
    # Every column is needed in the end, however little it adds to the leading subspace.
    return basis.H.column_norms() ** 2 + rank / n


def _unit_rows(a: QMatrix, odds: Array, count: int, block: int, rng: np.random.Generator) -> QMatrix:
    """Stacks of distinct rows of the identity, by an exponential race that stays on the device."""
    n, xp = a.shape[-1], a.xp
    times = a.backend.asarray(rng.exponential(size=(count, n)), a.dtype) / odds
    chosen = xp.reshape(xp.argsort(times, axis=-1)[:, :block], (-1,))
    return a.like(xp.reshape(a.identity(n)[chosen, :].to_array(), (count, block, n, 4)))
