"""Cutting the holes of a picture into tiles, so that the work follows their size."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quatreg import Array

# The longest side of a tile, which bounds the memory.
_LONGEST = 256
# A tile with no side longer than this is never halved.
_SHORTEST = 64
# A larger one is halved if less than this share of its cells have holes, as along a scratch.
_FULL = 0.5
# The side of those cells, in pixels.
_CELL = 16
_MARGIN = 16


class Tile(NamedTuple):
    outer: tuple[Any, ...]
    """Its index in the picture, with a margin."""
    inner: tuple[Any, ...]
    """The index, within that, of the part that is its own."""


def tiles(holes: Array) -> Iterator[Tile]:
    """For holes ``(T, H, W)``. Each tile has some known pixel."""
    for box in _boxes(holes.any(axis=0), 0, 0):
        margin = _MARGIN
        while holes[..., *(outer := widened(box, margin))].all() and margin < max(holes.shape):
            margin *= 2
        outer = tuple(slice(*o.indices(n)[:2]) for o, n in zip(outer, holes.shape[1:], strict=True))
        inner = (
            slice(b.start - o.start, b.stop - o.start) for b, o in zip(box, outer, strict=True)
        )
        yield Tile((..., *outer), (..., *inner))


def widened(box: tuple[slice, ...], margin: int) -> tuple[slice, ...]:
    return tuple(slice(max(span.start - margin, 0), span.stop + margin) for span in box)


def _boxes(holes: Array, top: int, left: int) -> Iterator[tuple[slice, slice]]:
    rows, columns = (np.flatnonzero(holes.any(axis=axis)) for axis in (1, 0))
    if not rows.size:
        return
    holes = holes[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    (height, width), top, left = holes.shape, top + int(rows[0]), left + int(columns[0])
    longer = max(height, width)
    if longer <= _SHORTEST or (longer <= _LONGEST and _share_of_cells(holes) >= _FULL):
        yield slice(top, top + height), slice(left, left + width)
        return
    parts = max(-(-longer // _LONGEST), 2)
    cut = longer * (parts // 2) // parts
    if height > width:
        yield from _boxes(holes[:cut], top, left)
        yield from _boxes(holes[cut:], top + cut, left)
    else:
        yield from _boxes(holes[:, :cut], top, left)
        yield from _boxes(holes[:, cut:], top, left + cut)


def _share_of_cells(holes: Array) -> float:
    for axis, length in enumerate(holes.shape):
        holes = np.logical_or.reduceat(holes, np.arange(0, length, _CELL), axis=axis)
    return float(holes.mean())
