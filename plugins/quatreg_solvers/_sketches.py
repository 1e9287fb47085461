"""The sketches of RSP-Q with their pseudoinverses.

A sketch does not depend on the iterate, so many are drawn, multiplied and factored as one stack.
That removes the per-step factorisation that the paper names as its bottleneck.
"""

from collections.abc import Iterator

import numpy as np

from quatreg import Array, ConvergenceError, Problem, QMatrix
from quatreg.algebra import gaussian, ratio
from quatreg.factor import qr, regularised_inverse_cholesky

_BATCH_ENTRIES, _LARGEST_BATCH = 2**15, 64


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
    count, twice, a_adjoint = 4, None, a.H.copy()
    while True:
        count = max(1, min(2 * count, _LARGEST_BATCH, _BATCH_ENTRIES // (m * block)))
        if odds is None:
            drawn = gaussian(a, (count * block, n), rng)
        else:
            drawn = _unit_rows(a, odds, count, block, rng)
        drawn = drawn.scale_columns(weights)
        omega, y = _cut(drawn, block), _cut(drawn @ a_adjoint, block).copy()
        s, q, is_sound = _factor(y, inner, bool(twice))
        if twice is None:
            # All batches are alike, so the first decides, and the host need not ask again.
            twice = inner == "qr" and not xp.all(s.norm() * y.norm() ** 2 < a.eps**-0.5)
            if twice:
                s, q, is_sound = _factor(y, inner, twice)
            if not xp.any(is_sound):
                raise ConvergenceError("the matrix is rank-deficient, or too nearly so to sketch")
        # A deficient sketch moves nothing, and the next one is drawn.
        y_inverse = s * xp.astype(is_sound, a.dtype) @ q.H
        for i in range(count):
            yield omega[i], y[i], y_inverse[i]


def _cut(rows: QMatrix, block: int) -> QMatrix:
    """The stack of the adjoints of each `block` rows."""
    return rows.like(rows.xp.reshape(rows.to_array(), (-1, block, rows.shape[-1], 4))).H


def _factor(y: QMatrix, inner: str, twice: bool) -> tuple[QMatrix, QMatrix, Array]:
    """S and Q with Y+ = S Q^H for a stack, and which Y have full rank."""
    g = y.gram()
    if inner == "spd":
        ridge = 10 * y.eps * g.trace()
        s, _ = regularised_inverse_cholesky(g.affine(1.0, ridge))
        return s.H.gram(), y, ridge * s.norm() ** 2 < 0.5
    # Thin QR by Cholesky, Y+ = R^-1 Q^H. Q is formed only for a second pass.
    s, _ = regularised_inverse_cholesky(g)
    if not twice:
        return s.H.gram(), y, s.norm() * y.norm() < 0.05 / y.eps**0.5
    q = y @ s
    again, _ = regularised_inverse_cholesky(q.gram())
    s = s @ again
    return s, q @ again, s.norm() * y.norm() < 0.01 / y.eps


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
