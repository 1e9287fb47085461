"""The complex adjoint, for the few places that hand a matrix to LAPACK."""

from quatreg.algebra import tables
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.tables import table
from quatreg.backend import Array, Backend
from quatreg.backend.routines import replaceable


@replaceable
def embed(a: QMatrix) -> Array:
    """Each entry as a complex 2 x 2 block. A real matrix is its own embedding.

    A triangle becomes a block triangle, and a true one only where its diagonal is complex.
    """
    xp, data = a.xp, a.to_array()
    if a.components == 1:
        return data[..., 0]
    *stack, m, n = a.shape
    below = xp.reshape(data, (-1, 4)) @ table(tables.second_row, a.backend, a.dtype)
    blocks = xp.stack([data, xp.reshape(below, data.shape)], axis=-3)
    return a.backend.to_complex(xp.reshape(blocks, (*stack, 2 * m, 2 * n, 2)))


def unembed(values: Array, like: QMatrix) -> QMatrix:
    """The nearest quaternion matrix. Reading one copy alone would cost a factor kappa."""
    return like.like(
        values[..., None] if like.components == 1 else from_blocks(like.backend, values)
    )


@replaceable
def from_blocks(backend: Backend, values: Array) -> Array:
    xp, stack, m, n = backend.xp, values.shape[:-2], values.shape[-2] // 2, values.shape[-1] // 2
    blocks = xp.reshape(backend.to_pairs(values), (*stack, m, 2, n, 4))
    below = xp.reshape(blocks[..., 1, :, :], (-1, 4))
    mean = xp.reshape(
        below @ table(tables.from_second_row, backend, below.dtype), (*stack, m, n, 4)
    )
    mean += blocks[..., 0, :, :]
    mean *= 0.5
    return mean


def as_columns(x: QMatrix) -> Array:
    """Every second column of `embed`, which is all that a product from the left needs."""
    return embed(x)[..., ::2]


def from_columns(columns: Array, like: QMatrix) -> QMatrix:
    """The reverse of `as_columns`, for any complex columns."""
    return like.like(from_column_pairs(like.backend, columns))


@replaceable
def from_column_pairs(backend: Backend, columns: Array) -> Array:
    xp, top, bottom = backend.xp, columns[..., ::2, :], columns[..., 1::2, :]
    return xp.stack([xp.real(top), xp.imag(top), -xp.real(bottom), xp.imag(bottom)], axis=-1)
