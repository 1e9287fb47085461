"""Exact similarities that make a square matrix easier: a permutation, and a diagonal scaling.

The permutation makes the matrix block upper triangular, so that each eigenvalue depends on one
diagonal block alone. The scaling, by powers of two, evens out the rows and columns of each block.
All of it runs on the host.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array

# A matrix is scaled only if some row and its column differ in size by this factor.
_UNEVEN = 4
ZERO_EXPONENT = -10_000
"""Stands for the exponent of zero. It is below that of any float."""


def entry_sizes(a: QMatrix) -> Array:
    """The largest component of each entry. Unlike the modulus, it cannot overflow."""
    return reduce(np.maximum, np.moveaxis(np.abs(a.to_array()), -1, 0))


def exponents_of(sizes: Array) -> Array:
    return np.where(sizes > 0, np.frexp(sizes)[1], ZERO_EXPONENT)


@dataclass(frozen=True)
class BlockOrder:
    """The permutation that makes a matrix block upper triangular, with the smallest blocks."""

    order: Array
    """``(..., n)``: for each new row and column, the old one."""
    in_block: Array
    """``(..., n, n)``: which entries lie in the diagonal blocks afterwards."""

    @staticmethod
    def of(sizes: Array) -> BlockOrder | None:
        """None where each matrix is a single block."""
        n = sizes.shape[-1]
        reaches = (sizes > 0) | np.eye(n, dtype=bool)
        # Squaring gives the paths of twice the length in the graph of the nonzero entries.
        while not reaches.all():
            paths = reaches.astype(np.float32)
            if np.array_equal(longer := paths @ paths > 0, reaches):
                break
            reaches = longer
        else:
            return None
        block = (reaches & reaches.mT).argmax(axis=-1)
        is_in_order = ~np.tril(reaches, -1).any(axis=(-2, -1))
        height = np.where(is_in_order[..., None], 0, reaches.sum(axis=-1))
        order = np.lexsort((block, -height))
        block = np.take_along_axis(block, order, -1)
        return BlockOrder(order, block[..., :, None] == block[..., None, :])

    def apply(self, a: QMatrix) -> QMatrix:
        return _rows(_rows(a, self.order).H, self.order).H

    def undo(self, x: QMatrix) -> QMatrix:
        return self.undo_rows(self.undo_rows(x).H).H

    def undo_rows(self, x: QMatrix) -> QMatrix:
        return _rows(x, np.argsort(self.order, axis=-1))


def diagonal_blocks(a: QMatrix) -> QMatrix:
    """A block diagonal matrix with the eigenvalues of `a`."""
    if (blocks := BlockOrder.of(entry_sizes(a))) is None:
        return a
    return a.like(blocks.apply(a).to_array() * blocks.in_block[..., None])


@dataclass(frozen=True)
class Scaling:
    """``D^-1 A D`` for the diagonal D of LAPACK's balancing."""

    exponents: Array
    """``(..., n)``: the base-2 logarithm of D."""

    @staticmethod
    def of(a: QMatrix) -> Scaling | None:
        """None where the matrix is even already, or would overflow."""
        from scipy.linalg.lapack import dgebal

        sizes = entry_sizes(a).astype(float)
        if blocks := BlockOrder.of(sizes):
            place = np.argsort(blocks.order, axis=-1)
            block = np.take_along_axis(blocks.in_block.argmax(axis=-1), place, -1)
            sizes *= block[..., :, None] == block[..., None, :]
        beside = sizes * ~np.eye(a.shape[-1], dtype=bool)
        rows, columns = beside.sum(axis=-1), beside.sum(axis=-2)
        is_uneven = np.maximum(rows, columns) > _UNEVEN * np.minimum(rows, columns)
        exponents = np.zeros(a.shape[:-1], np.intc)
        for index in map(tuple, np.argwhere(is_uneven.any(axis=-1))):
            exponents[index] = np.frexp(dgebal(sizes[index], scale=1)[3])[1] - 1
        scaling = Scaling(exponents)
        is_of_use = exponents.any() and np.isfinite(scaling.apply(a).to_array()).all()
        return scaling if is_of_use else None

    def apply(self, a: QMatrix) -> QMatrix:
        change = self.exponents[..., None, :] - self.exponents[..., :, None]
        return a.like(np.ldexp(a.to_array(), change[..., None]))

    def undo(self, x: QMatrix) -> QMatrix:
        return Scaling(-self.exponents).apply(x)

    def undo_vectors(self, v: QMatrix) -> QMatrix:
        """``D v``, with the largest entry of each column near 1."""
        rows = self.exponents[..., :, None]
        largest = (exponents_of(entry_sizes(v)) + rows).max(axis=-2, keepdims=True)
        return v.like(np.ldexp(v.to_array(), (rows - largest)[..., None]))


def _rows(a: QMatrix, order: Array) -> QMatrix:
    return a.like(np.take_along_axis(a.to_array(), order[..., None, None], -3))
