"""The Hessenberg and Schur forms of matrices on the host, tested with a probe."""

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.backend.routines import replaceable
from quatreg.errors import ConvergenceError
from quatreg.factor import plain_schur
from quatreg.factor.balancing import BlockOrder, entry_sizes
from quatreg.factor.residuals import expect_similar, expect_trace


def hessenberg(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    h, q = reduced_form(a, True, False)
    expect_similar("hessenberg", a, h, q)
    return h, q


def schur(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    """The eigenvalues come in the order of `BlockOrder`, and those of a triangle are exact."""
    blocks = BlockOrder.of(entry_sizes(a))
    t, z = reduced_form(blocks.apply(a) if blocks else a, True, True)
    z = blocks.undo_rows(z) if blocks else z
    expect_similar("schur", a, t, z)
    return t, z


def eigenvalues(a: QMatrix) -> Array:
    values = diagonal_values(reduced_form(a, False, True)[0])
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


@replaceable
def reduced_form(a: QMatrix, vectors: bool, is_triangular: bool) -> tuple[QMatrix, QMatrix]:
    """T and Z of the Schur form, or else of the Hessenberg form, for a matrix on the host.

    Without `vectors`, Z may have no rows, and only the diagonal of T is of use.
    """
    if 0 in a.shape:
        return a, a
    try:
        t, z = plain_schur.reduce_each(a, is_triangular)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"The Schur form did not converge. LAPACK says: {error}") from error
    return a.like(t), a.like(z)
