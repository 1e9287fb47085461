"""Giving a smoothly filled hole the texture of its surroundings, by patch voting.

Each patch in the hole takes the known patch that is nearest to it, and their pixels are averaged,
from coarse to fine (Wexler, Shechtman and Irani, 2007). Two more channels hold the local size of
the gradient, so that smooth patches do not always win (Newson and others, 2014).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import distance_transform_edt, gaussian_filter, maximum_filter

from quatreg import Array

_PATCH = 7
_STRIDE = 3
_ROUNDS = 3
_GRADIENT_WEIGHT = 4.0
# In comparing patches, a pixel counts this much less for each step into the hole.
_CONFIDENCE = 0.6
# A patch votes with a Gaussian of this width. A wider one would average the texture away.
_VOTE_WIDTH = 1.2
# Shapes larger than this many pixels are the smooth fill's, which is the better guess at them.
_SHAPE_SCALE = 2.0
# These two bound the time and the memory.
_MOST_SOURCES = 8000
_TARGETS_AT_ONCE = 512


def add_texture(smooth: Array, lost: Array, hole: Array) -> Array:
    """`smooth` ``(C, H, W)`` is filled where it was `lost`. The `hole` is a part of that."""
    if min(hole.shape) < 2 * _PATCH:
        return smooth
    known = ~maximum_filter(lost, 3)
    slopes = np.stack([*np.abs(np.gradient(smooth.mean(axis=0))) * known, known])
    # Wider averages carry the size of the known gradients into the hole.
    sums = np.sum([_blurred(slopes, r) / r**4 for r in (1.5, 4, 12)], axis=0)
    planes = np.concatenate([smooth, _GRADIENT_WEIGHT * sums[:2] / (sums[2] + 1e-20)], dtype="f4")
    half = _blurred(planes, 0.8)[:, ::2, ::2]
    change = _voted(half, lost[::2, ::2], hole[::2, ::2]) - half
    planes += hole * change.repeat(2, 1).repeat(2, 2)[:, : hole.shape[0], : hole.shape[1]]
    voted = _voted(planes, lost, hole)[: len(smooth)]
    return voted + _blurred(smooth - voted, _SHAPE_SCALE)


def _blurred(planes: Array, scale: float) -> Array:
    return gaussian_filter(planes, scale, axes=(1, 2))


def _patches(pixels: Array) -> Array:
    return sliding_window_view(pixels, (_PATCH, _PATCH), axis=(0, 1))


def _voted(planes: Array, lost: Array, hole: Array) -> Array:
    corners = np.argwhere(~_patches(lost).any(axis=(2, 3)))
    if not len(corners):
        return planes
    level = planes.mean(axis=(1, 2))  # taken off, or float32 would cancel
    pixels, touching = np.moveaxis(planes, 0, -1) - level, _patches(hole).any(axis=(2, 3))
    sources = _patches(pixels)[*np.random.default_rng(0).permutation(corners)[:_MOST_SOURCES].T]
    # The nearest source s to a target t, with weights w, has the greatest w t . s - w . s^2 / 2.
    terms = np.hstack([sources, np.sum(sources**2, axis=1, keepdims=True) / -2])
    depths = _patches(distance_transform_edt(hole).astype("f4"))
    bell = np.exp(-0.5 * ((np.arange(_PATCH) - _PATCH // 2) / _VOTE_WIDTH) ** 2)
    for turn in range(_ROUNDS):
        lines = (np.unique([0, *range(turn % _STRIDE, n, _STRIDE), n - 1]) for n in touching.shape)
        grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
        targets, sums, votes = grid[touching[*grid.T]], np.zeros_like(pixels), np.zeros(hole.shape)
        for first in range(0, len(targets), _TARGETS_AT_ONCE):
            tops, lefts = targets[first : first + _TARGETS_AT_ONCE].T
            depth = depths[tops, lefts][:, None]
            w = _CONFIDENCE ** (depth - depth.min(axis=(2, 3), keepdims=True))
            weighted = np.hstack([w * _patches(pixels)[tops, lefts], w]).reshape(len(w), -1)
            nearest = sources[(weighted @ terms.reshape(len(terms), -1).T).argmax(axis=1)]
            for i, j in np.ndindex(_PATCH, _PATCH):
                sums[tops + i, lefts + j] += bell[i] * bell[j] * nearest[..., i, j]
                votes[tops + i, lefts + j] += bell[i] * bell[j]
        pixels[hole] = sums[hole] / votes[hole, None]
    return np.moveaxis(pixels + level, -1, 0)
