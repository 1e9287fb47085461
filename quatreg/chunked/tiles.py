"""A matrix in square tiles on the workers, with the arithmetic that Newton-Schulz asks of one.

Scaling is lazy. A product or a sum is persisted, so that the graph does not grow with the steps,
and goes once nothing refers to it. A product with a few vectors comes back in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from quatreg.algebra.operand import Operand
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import BACKENDS, Array, Backend, backend_of, computing_on, move
from quatreg.chunked import blocks


class Tiles(QMatrix):
    """Its numbers and vectors are NumPy's, wherever the tiles are computed."""

    __slots__ = ("computing", "side")
    _is_in_memory = False

    def __init__(self, array: Any, side: int, computing: Backend | None) -> None:
        self._operand = Operand(array.rechunk((side, side, -1)))
        self.backend, self.shape = BACKENDS.find("numpy"), self._operand.shape
        self.xp, self.side, self.computing = self.backend.xp, side, computing

    def _tiled(self, array: Any, keep: bool = False) -> Tiles:
        return Tiles(array.persist() if keep else array, self.side, self.computing)

    def like(self, data: Array) -> QMatrix:  # type: ignore[override]
        return QMatrix.wrap(data, self.backend)

    @property
    def H(self) -> Tiles:
        return self._tiled(blocks.adjoint(self.to_array()))

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Tiles):
            return self._tiled(
                blocks.product(self.to_array(), other.to_array(), self.computing), True
            )
        return self._times_vectors(other)

    def __rmatmul__(self, other: Any) -> Any:
        return (self.H @ other.H).H

    def _times_vectors(self, vectors: QMatrix) -> QMatrix:
        home = backend_of(self.to_array()._meta)
        sent = blocks.from_memory(move(vectors.to_array(), self.backend, home)).rechunk(
            (self.side, -1, -1)
        )
        return self.like(
            home.to_numpy(blocks.product(self.to_array(), sent, self.computing).compute())
        )

    def gram(self) -> QMatrix:
        return self.H.hermitian_product(self)

    def hermitian_product(self, other: QMatrix) -> QMatrix:
        """The tiles under the diagonal are never computed."""
        whole = blocks.product(self.to_array(), other.to_array(), self.computing)
        mirrored, count = blocks.adjoint(whole), whole.numblocks[0]
        rows = [
            [mirrored.blocks[i, j] if j < i else whole.blocks[i, j] for j in range(count)]
            for i in range(count)
        ]
        for i, row in enumerate(rows):
            row[i] = (row[i] + mirrored.blocks[i, i]) / 2
        return self._tiled(da.concatenate([da.concatenate(row, axis=1) for row in rows]), True)

    def _combine(self, other: Any, combine: Callable[[Array, Array], Array]) -> QMatrix:
        return self._tiled(combine(self.to_array(), other.to_array()), keep=True)

    def add_scaled(self, other: QMatrix, real: float | Array) -> QMatrix:
        return self + other.scale(real)

    def scale(self, real: float | Array) -> QMatrix:
        return self._tiled(self.to_array() * float(real))

    def affine(self, factor: float | Array, shift: float | Array) -> QMatrix:
        tiles = self.to_array()
        return self._tiled(
            tiles.map_blocks(partial(_affine, float(factor), float(shift)), meta=tiles._meta)
        )

    def astype(self, dtype: Any) -> QMatrix:
        return self._tiled(self.to_array().astype(dtype))

    def copy(self) -> QMatrix:
        return self

    def where(self, keep: Array, other: QMatrix) -> QMatrix:
        return self if keep else other

    def zeros(self, *shape: int) -> QMatrix:
        zeros = da.zeros((*shape, 4), chunks=(self.side, self.side, -1), dtype=self.dtype)
        return self._tiled(blocks.admit_both(self.to_array(), zeros)[1])

    def identity(self, rows: int, columns: int | None = None) -> QMatrix:
        return self.zeros(rows, rows).affine(0.0, 1.0)

    def __getitem__(self, key: Any) -> Tiles:
        return self._tiled(self.to_array()[self._split(key)[1:]])

    def _joined(self, parts: Sequence[QMatrix], axis: int) -> QMatrix:
        return self._tiled(da.concatenate([each.to_array() for each in parts], axis))

    def norm(self) -> Array:
        return np.sqrt(self.inner(self))

    def inner(self, other: QMatrix) -> Array:
        return self._total(_inner, other.to_array())

    def trace(self) -> Array:
        return self._total(_trace)

    def _total(self, of_tile: Callable[..., Array], *others: Any) -> Array:
        tiles, meta = self.to_array(), np.empty((0, 0, 0))
        each = da.map_blocks(of_tile, tiles, *others, chunks=(1, 1, 1), meta=meta)
        return self.dtype.type(each.compute().sum())


def _affine(factor: float, shift: float, tile: Array, block_id: Any = None) -> Array:
    matrix = QMatrix(tile)
    return (
        matrix.affine(factor, shift) if block_id[0] == block_id[1] else matrix * factor
    ).to_array()


def _inner(first: Array, second: Array) -> Array:
    with computing_on(backend_of(first)):
        return np.full((1, 1, 1), float(QMatrix(first).inner(QMatrix(second))))


def _trace(tile: Array, block_id: Any = None) -> Array:
    return np.full((1, 1, 1), float(QMatrix(tile).trace()) if block_id[0] == block_id[1] else 0.0)
