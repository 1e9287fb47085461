"""A matrix without its zero rows and columns, such as the black border of a picture.

They change neither the rank nor the rest of the pseudoinverse, but they make the matrix singular.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra.factored import Factored
from quatreg.algebra.operand import Operand
from quatreg.algebra.qmatrix import QMatrix, stored


@dataclass(frozen=True)
class Selection(Factored):
    """Some columns of the identity. It puts zero rows in, and its adjoint takes them out."""

    runs: list[tuple[int, int]]
    """The start and the stop of each run of consecutive columns."""
    order: int
    is_adjoint: bool = False

    @staticmethod
    def of(is_kept: Any) -> Selection:
        edges = np.flatnonzero(np.diff(is_kept, prepend=False, append=False)).tolist()
        return Selection(list(zip(edges[::2], edges[1::2], strict=True)), len(is_kept))

    @property
    def shape(self) -> tuple[int, ...]:
        sides = self.order, sum(stop - start for start, stop in self.runs)
        return sides[::-1] if self.is_adjoint else sides

    @property
    def H(self) -> Selection:
        return replace(self, is_adjoint=not self.is_adjoint)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        if self.is_adjoint or self.runs == [(0, self.order)]:
            return _stacked([x[start:stop, :] for start, stop in self.runs], x)
        blocks, taken, filled = [], 0, 0
        for start, stop in self.runs:
            blocks += [x.zeros(start - filled, x.shape[1]), x[taken : taken + stop - start, :]]
            taken, filled = taken + stop - start, stop
        return _stacked([*blocks, x.zeros(self.order - filled, x.shape[1])], x)


class Trimmed(NamedTuple):
    """``a = rows @ core @ columns.H``."""

    rows: Selection
    core: QMatrix
    columns: Selection


def without_zero_lines(a: QMatrix) -> Trimmed | None:
    """For one tall NumPy matrix. None where it has no such lines, which mostly shows in O(m + n).

    Zero rows stay in unless the others are too few for a full rank.
    """
    if type(stored(a).data) is not np.ndarray or len(a.shape) > 2:
        return None
    has_row, has_column = np.ones(a.shape[0], bool), _nonzero_columns(a)
    if a.shape[0] < 2 * a.shape[1] and (found := _nonzero_columns(a.H)).sum() < has_column.sum():
        has_row = found
    if (has_row.all() and has_column.all()) or not has_column.any():
        return None
    rows, columns = Selection.of(has_row), Selection.of(has_column)
    return Trimmed(rows, rows.H @ a @ columns, columns)


def _nonzero_columns(a: QMatrix) -> Any:
    """A column is read whole only if it is zero in the middle row."""
    data = stored(a).data
    columns = data if stored(a).adjoint else data.swapaxes(0, 1)
    flags = columns[:, columns.shape[1] // 2].any(axis=-1)
    if not flags.all():
        flags[~flags] = columns[~flags].any(axis=(1, 2))
    return flags


def _stacked(blocks: list[QMatrix], like: QMatrix) -> QMatrix:
    """`vstack` in the layout of `like`, so that nothing large is transposed."""
    if len(blocks) == 1:
        return blocks[0]
    is_adjoint = stored(like).adjoint
    arrays = [(each.H if is_adjoint else each).to_array() for each in blocks]
    return like._of(Operand(like.xp.concat(arrays, axis=int(is_adjoint)), is_adjoint))
