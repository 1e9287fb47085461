"""Holes that are wider than a patch, where no group of patches has anything to go by.

Such a hole first takes what other frames, or a repeating pattern, show of it. The rest is filled
along the edges that run into it, and is then given the texture of its surroundings.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from quatreg import Array
from quatreg_apps.completion.along_edges import fill_along_edges
from quatreg_apps.completion.borrowing import REACH, borrow
from quatreg_apps.completion.texture import add_texture
from quatreg_apps.patches.tiles import widened

# The width, in pixels, of the ring around a hole.
_RING = 6
# Among scattered holes a wide one is chance. So this share of its ring must be known.
_KNOWN_AROUND = 0.5
# Another frame fits if its misfit is below this share of the ring's detail, plus the noise.
_SAME_SCENE = 0.3
# No more misfit than this is put down to noise: that of two frames with noise of 4/255.
_MOST_NOISE = 5e-4
# A pattern repeats if its misfit is below this share of the ring's detail.
_SAME_PATTERN = 0.05


def fill_wide_holes(planes: Array, holes: Array, patch: int) -> Array:
    """Fill them in `planes` ``(C, T, H, W)``, and return the holes that are left."""
    frames, left = planes.swapaxes(0, 1), holes.copy()
    for t, frame in enumerate(frames):
        for area, wide, ring in _wide(holes[t], patch // 2) if len(frames) > 1 else ():
            donors = np.delete(np.where(holes[:, None][area], np.nan, frames[area]), t, axis=0)
            detail, grain = (_variance(frame[area], holes[t][area], ring, n) for n in (13, 3))
            allowed = _SAME_SCENE * detail + min(3 * grain.mean(), _MOST_NOISE)
            borrow(frame[area], left[t][area], wide, ring, donors, allowed)
        for area, wide, ring in _wide(left[t].copy(), patch):
            _fill(frame[area], left[t][area], wide, ring)
    return left


def _fill(planes: Array, lost: Array, hole: Array, ring: Array) -> None:
    # Without the 1e-5, a smooth slope would count as a pattern.
    allowed, before = _SAME_PATTERN * _variance(planes, lost, ring, 13) - 1e-5, np.inf
    while 0 < hole.sum() < before:  # a short shift carries the pattern only part of the way
        borrow(planes, lost, hole, ring, np.where(lost, np.nan, planes)[None], allowed, 2 * _RING)
        before, hole = hole.sum(), hole & lost
    if hole.any():
        filled, known = add_texture(fill_along_edges(planes, lost), lost, hole), planes[:, ~lost]
        planes[:, hole] = filled[:, hole].T.clip(known.min(axis=1), known.max(axis=1)).T
        lost[hole] = False


def _variance(planes: Array, lost: Array, ring: Array, size: int) -> Array:
    """Each `ring` pixel's squared distance from the mean of the known `size` x `size` square."""
    sums = ndimage.uniform_filter(np.stack([*planes * ~lost, ~lost]), (1, size, size))[:, ring]
    return np.mean((planes[:, ring] - sums[:-1] / sums[-1]) ** 2, axis=0)


def _wide(holes: Array, width: int) -> Iterator[tuple[Any, Array, Array]]:
    """For each hole wider than `width`: an area around it, and in that the hole and its ring."""
    cores = ndimage.minimum_filter(holes, width + 1, mode="nearest")
    if not cores.any():
        return
    labels, _ = ndimage.label(ndimage.maximum_filter(cores, 2 * width + 1))
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        area = (..., *widened(box, REACH))
        wide = (labels[area] == label) & holes[area]
        ring = ndimage.maximum_filter(wide, 2 * _RING + 1) & ~wide
        if ring.any() and np.mean(~holes[area][ring]) >= _KNOWN_AROUND:
            yield area, wide, ring & ~holes[area]
