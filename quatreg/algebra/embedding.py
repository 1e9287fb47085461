"""The complex adjoint, for the few places that hand a matrix to LAPACK."""

from quatreg.algebra import tables
from quatreg.algebra.operand import permute
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.tables import table
from quatreg.backend import Array


def embed(a: QMatrix) -> Array:
    """Each entry as a complex 2 x 2 block. A real matrix is its own embedding.

    A triangle becomes a block triangle, and a true one only where its diagonal is complex.
    """
    xp, data = a.xp, a.to_array()
    if a.components == 1:
        return data[..., 0]
    *stack, m, n = a.shape
    blocks = xp.reshape(data, (-1, 4)) @ table(tables.embedding, a.backend, a.dtype)
    blocks = permute(xp, xp.reshape(blocks, (*stack, m, n, 2, 4)), 0, 2, 1, 3)
    return a.backend.to_complex(xp.reshape(blocks, (*stack, 2 * m, 2 * n, 2)))


def unembed(values: Array, like: QMatrix) -> QMatrix:
    """The nearest quaternion matrix. Reading one copy alone would cost a factor kappa."""
    xp = like.xp
    if like.components == 1:
        return like.like(values[..., None])
    stack, m, n = values.shape[:-2], values.shape[-2] // 2, values.shape[-1] // 2
    blocks = xp.reshape(like.backend.to_pairs(values), (*stack, m, 2, n, 4))
    blocks = xp.reshape(permute(xp, blocks, 0, 2, 1, 3), (-1, 8))
    mean = blocks @ table(tables.averaging, like.backend, like.dtype)
    return like.like(xp.reshape(mean, (*stack, m, n, 4)))
