"""Holes that are wider than a patch, where no group of patches has anything to go by.

Such a hole is filled along the edges that run into it. But where its surroundings repeat themselves
at some shift, as stripes and tiles do, the pattern is carried on through it.
"""

import numpy as np

from quatreg import Array
from quatreg_apps.completion.along_edges import fill_along_edges
from quatreg_apps.patches.tiles import widened

# The width, in pixels, of the surroundings of a hole that are compared.
_RING = 6
# A hole is cropped with this many pixels around it, beyond a patch's width.
_MARGIN = 8
# A shift counts if it changes the surroundings by less than this share of their texture's variance.
_SAME_PATTERN = 0.1
# It must also compare this share of the known pixels.
_LEAST_OVERLAP = 0.15
# How many of the best shifts are tried.
_SHIFTS_TRIED = 200
# Twice the shift doubles its error in phase.
_SLACK_ON_RING = 4
# The surroundings reach this far. The fill may overshoot, so it is clipped to their colours.
_SURROUNDINGS = 32
# Among scattered holes, a wide one is chance, and is filled as they are.
_KNOWN_AROUND = 0.5


def fill_wide_holes(planes: Array, holes: Array, patch: int) -> Array:
    """Fill those that all frames of `planes` ``(C, T, H, W)`` have, and return the holes left."""
    from scipy import ndimage

    always, left = holes.all(axis=0), holes.copy()
    # A wide hole covers a whole cell of half a patch, so only such places are looked at.
    cell = max(patch // 2, 1)
    height, width = (side // cell for side in always.shape)
    cells = (
        always[: height * cell, : width * cell].reshape(height, cell, width, cell).all(axis=(1, 3))
    )
    if not cells.any():
        return left
    for box in ndimage.find_objects(ndimage.label(cells, np.ones((3, 3)))[0]):
        crop = widened(tuple(slice(cell * s.start, cell * s.stop) for s in box), patch + _MARGIN)
        candidates = always[crop] & left[0][crop]
        core = ndimage.minimum_filter(candidates, patch + 1, mode="nearest")
        # Only the part within the box: a neighbour at the edge of the crop gets its own turn.
        core &= _inside(core.shape, crop, box, cell)
        wide = ndimage.maximum_filter(core, 2 * patch + 1) & candidates
        ring = ndimage.maximum_filter(wide, 2 * _RING + 1) & ~wide
        if not ring.any() or np.mean(~holes[:, *crop][:, ring]) < _KNOWN_AROUND:
            continue
        for t in range(len(holes)):
            _fill(planes[:, t], left[t], crop, wide)
    return left


def _inside(
    shape: tuple[int, ...], crop: tuple[slice, ...], box: tuple[slice, ...], cell: int
) -> Array:
    inside = np.zeros(shape, bool)
    spans = zip(crop, box, strict=True)
    inside[*(slice(cell * b.start - c.start, cell * b.stop - c.start) for c, b in spans)] = True
    return inside


def _fill(frame: Array, holes: Array, crop: tuple[slice, ...], wide: Array) -> None:
    area = widened(crop, _SURROUNDINGS)
    around, known = frame[:, *area], ~holes[area]
    offset = [[c.start - a.start] for c, a in zip(crop, area, strict=True)]
    places = np.array(np.nonzero(wide)) + offset
    filled = _continued(around, known, places)
    if filled is None:
        colours = around[:, known]
        filled = fill_along_edges(around, ~known)[:, *places]
        filled = filled.clip(colours.min(axis=1, keepdims=True), colours.max(axis=1, keepdims=True))
    frame[:, *crop][:, wide] = filled
    holes[crop][wide] = False


def _continued(planes: Array, known: Array, pixels: Array) -> Array | None:
    """The colours of `pixels` ``(2, count)`` from a shift or two away, if one fits."""
    from scipy.ndimage import maximum_filter

    hole = np.zeros_like(known)
    hole[*pixels] = True
    ring = np.array(np.nonzero(maximum_filter(hole, 2 * _RING + 1) & known))
    texture = _texture(planes, known)
    allowed = _SAME_PATTERN * min(texture[known].mean(), texture[*ring].mean())
    misfits = _misfits(planes.astype(np.float64), known).ravel()
    sides = np.array(known.shape)
    shifts = np.indices(2 * sides - 1).reshape(2, -1) - sides[:, None] + 1
    # A short shift fits any smooth picture, and says nothing of the middle of the hole.
    is_long = np.abs(shifts).max(axis=0) > np.ptp(pixels, axis=1).min() / 2
    fitting = np.flatnonzero(is_long & (misfits < allowed))
    for best in fitting[np.argsort(misfits[fitting])[:_SHIFTS_TRIED]]:
        colours = np.full((len(planes), pixels.shape[1]), np.nan, planes.dtype)
        for multiple in (-2, 2, -1, 1):
            shift = multiple * shifts[:, best, None]
            # The pixels that a shift pairs may all be plain sky. The hole's own ring must fit too.
            misses = np.sum((_colours(planes, known, ring + shift) - planes[:, *ring]) ** 2, axis=0)
            if np.isfinite(misses).any() and np.nanmean(misses) < _SLACK_ON_RING * allowed:
                found = _colours(planes, known, pixels + shift)
                colours = np.where(np.isnan(found), colours, found)
        if np.isfinite(colours).all():
            return colours
    return None


def _colours(planes: Array, known: Array, pixels: Array) -> Array:
    """NaN for a pixel that is not known, or not in the picture."""
    inside = pixels.clip(0, np.array(known.shape)[:, None] - 1)
    return np.where((inside == pixels).all(axis=0) & known[*inside], planes[:, *inside], np.nan)


def _misfits(planes: Array, known: Array) -> Array:
    """For each shift, the mean squared difference between the known pixels that it pairs."""
    from scipy.signal import fftconvolve

    def paired(a: Array, b: Array) -> Array:
        return fftconvolve(a, b[::-1, ::-1])

    mask = known.astype(np.float64)
    planes = (planes - planes[:, known].mean(axis=1)[:, None, None]) * mask
    pairs, squares = paired(mask, mask), paired(np.sum(planes**2, axis=0), mask)
    sums = squares + squares[::-1, ::-1] - 2 * sum(paired(plane, plane) for plane in planes)
    return np.where(pairs > _LEAST_OVERLAP * known.sum(), sums / np.maximum(pairs, 1), np.inf)


def _texture(planes: Array, known: Array) -> Array:
    """For each known pixel, its squared distance from the local mean."""
    from scipy.ndimage import uniform_filter

    size = 2 * _RING + 1
    weights = np.maximum(uniform_filter(known.astype(np.float64), size), 1e-9)
    means = uniform_filter(planes * known, (1, size, size)) / weights
    return np.sum((planes - means) ** 2, axis=0)
