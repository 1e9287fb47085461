"""Choosing the rows and columns of a CUR approximation."""

import numpy as np

from quatreg import Array, QMatrix
from quatreg.algebra import gaussian
from quatreg.factor import qr, reciprocal

SAMPLINGS = ("uniform", "distinct", "leverage", "maxvol")
# Maxvol stops when no swap of rows would raise the volume by this factor.
_WORTH_A_SWAP = 1.05


def select(a: QMatrix, rank: int, sampling: str, rng: np.random.Generator) -> tuple[Array, Array]:
    """The indices of `rank` rows and as many columns."""
    m, n = a.shape
    if sampling in ("uniform", "distinct"):
        repeat = sampling == "uniform"
        return rng.choice(m, rank, replace=repeat), rng.choice(n, rank, replace=repeat)
    # The leading singular subspaces, by a sketch and one power step.
    right, _ = qr(a.H @ gaussian(a, (m, rank), rng))
    left, _ = qr(a @ right)
    right, _ = qr(a.H @ left)
    if sampling == "maxvol":
        return maxvol(left), maxvol(right)
    return _by_leverage(left, rng), _by_leverage(right, rng)


def _by_leverage(basis: QMatrix, rng: np.random.Generator) -> Array:
    scores = basis.backend.to_numpy(basis.H.column_norms()).astype(np.float64) ** 2 + 1e-12
    return rng.choice(len(scores), basis.shape[1], replace=False, p=scores / scores.sum())


def maxvol(basis: QMatrix) -> Array:
    """Rows whose square submatrix has nearly the greatest volume (Goreinov et al., 2010).

    b = basis @ basis[rows]^-1 is kept by one rank-one update for each row taken in.
    """
    xp, rank = basis.xp, basis.shape[1]
    b, identity, rows = basis, basis.identity(rank), np.zeros(rank, np.int64)
    for step in range(10 * rank):
        if step < rank:
            i, j = int(xp.argmax(b[:, step].H.column_norms())), step
        else:
            moduli = xp.linalg.vector_norm(b.to_array(), axis=-1)
            if float(xp.max(moduli)) < _WORTH_A_SWAP:
                break
            i, j = divmod(int(xp.argmax(moduli)), rank)
        b, rows[j] = b - b[:, j] @ (reciprocal(b[i, j]) @ (b[i, :] - identity[j, :])), i
    return rows
