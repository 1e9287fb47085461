"""The same matrices in a stack of another shape."""

import math
from typing import Any, cast

import numpy as np

from quatreg.algebra.operand import permute
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array


def broadcast(a: QMatrix, other: QMatrix) -> QMatrix:
    """With the stack that it has in common with the `other`."""
    stack = np.broadcast_shapes(a.shape[:-2], other.shape[:-2])
    return a.like(a.xp.broadcast_to(a.to_array(), (*stack, *a.shape[-2:], a.components)))


def restack(a: QMatrix, stack: tuple[int, ...]) -> QMatrix:
    if a.shape[:-2] == stack:
        return a
    return a.like(a.xp.reshape(a.to_array(), (*stack, *a.shape[-2:], a.components)))


def flatten(a: QMatrix) -> QMatrix:
    """One stack axis at most."""
    return restack(a, (math.prod(a.shape[:-2]),)) if len(a.shape) > 3 else a


def filled(like: QMatrix, value: Any, dtype: Any) -> Array:
    """`value` for each matrix of a stack."""
    return like.xp.full(like.shape[:-2], value, dtype=dtype, device=like.backend.device)


def side_by_side(b: QMatrix) -> QMatrix:
    """The columns of a whole stack, in one matrix."""
    data = permute(b.xp, flatten(b).to_array(), 1, 0, 2, 3)
    return b.like(b.xp.reshape(data, (b.shape[-2], math.prod(data.shape[1:3]), b.components)))


def apart(x: QMatrix, stack: tuple[int, ...], columns: int) -> QMatrix:
    """The reverse of `side_by_side`."""
    data = x.xp.reshape(x.to_array(), (x.shape[0], math.prod(stack), columns, x.components))
    return restack(x.like(permute(x.xp, data, 1, 0, 2, 3)), stack)


def for_each_column(a: Any, b: QMatrix) -> QMatrix:
    """``a @ b`` for a stack b, though an `Operator` takes one matrix."""
    if 0 in b.shape:
        return b.zeros(a.shape[0], b.shape[-1])
    if len(b.shape) == 2:
        return cast(QMatrix, a @ b)
    if a.linear == "real":  # it may mix the columns
        flat = flatten(b)
        products = [(a @ flat[i]).to_array() for i in range(len(flat))]
        return restack(b.like(b.xp.stack(products)), b.shape[:-2])
    return apart(a @ side_by_side(b), b.shape[:-2], b.shape[-1])


def reshaped(a: QMatrix, rows: int, columns: int) -> QMatrix:
    """The same entries of each matrix, row after row."""
    return a.like(a.xp.reshape(a.to_array(), (*a.shape[:-2], rows, columns, a.components)))
