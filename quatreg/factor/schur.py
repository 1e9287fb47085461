"""The Hessenberg and Schur forms of matrices on the host, tested with a probe."""

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import ConvergenceError
from quatreg.factor import plain_schur
from quatreg.factor.balancing import BlockOrder, entry_sizes
from quatreg.factor.checked import expect_similar, expect_trace
from quatreg.factor.compiled import kernels_for


def hessenberg(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    h, q = _reduced(a, vectors=True, is_triangular=False)
    expect_similar("hessenberg", a, h, q)
    return h, q


def schur(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    """The eigenvalues come in the order of `BlockOrder`, and those of a triangle are exact."""
    blocks = BlockOrder.of(entry_sizes(a))
    t, z = _reduced(blocks.apply(a) if blocks else a, vectors=True, is_triangular=True)
    z = blocks.undo_rows(z) if blocks else z
    expect_similar("schur", a, t, z)
    return t, z


def eigenvalues(a: QMatrix) -> Array:
    values = diagonal_values(_reduced(a, vectors=False, is_triangular=True)[0])
    expect_trace("schur", a, values.real)
    return values


def block_norms(a: QMatrix) -> Array:
    """For each eigenvalue of `schur`, the norm that its rounding error is relative to.

    That is the norm of its own diagonal block, and zero if the block is a single entry.
    """
    if (blocks := BlockOrder.of(entry_sizes(a))) is None:
        return np.broadcast_to(a.norm()[..., None] * (a.shape[-1] > 1), a.shape[:-1])
    squares = np.square(blocks.apply(a).to_array(), dtype=float).sum(axis=-1)
    of_rows = (squares * blocks.in_block).sum(axis=-1)
    of_blocks = (blocks.in_block * of_rows[..., None, :]).sum(axis=-1)
    return np.sqrt(of_blocks) * (blocks.in_block.sum(axis=-1) > 1)


def diagonal_values(t: QMatrix) -> Array:
    """The diagonal of a Schur form, as complex numbers."""
    return t.backend.to_complex(np.diagonal(t.to_array(), 0, -3, -2).mT[..., :2].copy())


def _reduced(a: QMatrix, vectors: bool, is_triangular: bool) -> tuple[QMatrix, QMatrix]:
    if 0 in a.shape:
        return a, a
    kernels = kernels_for(a)
    found = kernels.schur(stored(a), vectors, is_triangular) if kernels else None
    if kernels and not found:
        warn("The compiled Schur iteration did not converge. A far slower Python loop takes over.")
    try:
        found = found or plain_schur.reduce_each(a, is_triangular)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"The Schur form did not converge. LAPACK says: {error}") from error
    return a.like(found[0]), a.like(found[1])
