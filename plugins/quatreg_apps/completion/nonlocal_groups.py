"""Completion by low-rank groups of similar patches.

Each round gathers groups G, one patch a column, and shrinks each centred group to
G - mu G (G^T G + mu I)^-1: a stacked ridge solve that keeps what the patches share and removes
the rest. The patches are averaged back, and the known pixels restored.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import ClassVar

import numpy as np

from quatreg import Array, Capability, Engine, QMatrix
from quatreg.checks import check_integer
from quatreg_apps._host import Progress
from quatreg_apps.completion.matching import candidates, find_groups
from quatreg_apps.completion.smooth import smooth_fill

# mu falls between these multiples of the smooth fill's squared error, summed over a patch.
_FIRST_MU, _LAST_MU = 30.0, 0.5
_MOMENTUM = 0.7
_ROUNDS_PER_SEARCH = 4
_GROUPS_AT_ONCE = 512
# Larger pictures go in overlapping tiles, which bounds the memory.
_TILE, _OVERLAP = 400, 16


@dataclass(frozen=True)
class Nonlocal:
    needs: ClassVar[Capability] = Capability.RECTANGULAR | Capability.BATCHED
    iterations: int = 20
    patch: int = 6
    group: int = 24
    stride: int = 5

    def __post_init__(self) -> None:
        for name, least in (("iterations", 1), ("patch", 2), ("group", 2), ("stride", 1)):
            check_integer(name, getattr(self, name), least)

    def fill(
        self, engine: Engine, frames: Array, holes: Array, rng: np.random.Generator, progress: Progress
    ) -> Array:
        size = float(np.abs(frames).max()) or 1.0
        known = np.moveaxis(frames / size, -1, 0).astype(np.float32)
        start = smooth_fill(engine.backend, known, holes)
        filled, tiles = start.copy(), list(_tiles(holes))
        for done, (outer, inner) in enumerate(tiles):
            error = _smooth_fill_error(engine, known[outer], holes[outer])
            rounds = self._refine(engine, start[outer], holes[outer], error)
            for count, x in enumerate(rounds, 1):
                progress((done + count / self.iterations) / len(tiles))
                if count == self.iterations:
                    filled[outer][inner] = engine.backend.to_numpy(x)[inner]
        return np.moveaxis(filled, 0, -1) * size

    def _refine(self, engine: Engine, start: Array, holes: Array, error: float) -> Iterator[Array]:
        backend, xp = engine.backend, engine.backend.xp
        patch = min(self.patch, *holes.shape[1:])
        members = min(self.group, candidates(holes.shape, patch))
        within = backend.asarray((np.arange(patch)[:, None] * holes.shape[2] + np.arange(patch)).ravel())
        known, lost = backend.asarray(start), backend.asarray(holes)
        x = before = known
        schedule = np.geomspace(_FIRST_MU, _LAST_MU, self.iterations) * error * len(start) * patch**2
        for done, mu in enumerate(schedule.tolist()):
            if done % _ROUNDS_PER_SEARCH == 0:
                turn = done // _ROUNDS_PER_SEARCH
                guide = xp.mean(x, axis=0)
                corners = find_groups(backend, guide, holes, patch, members, self.stride, turn)
            ahead = x + _MOMENTUM * (x - before)
            x, before = xp.where(lost, ahead - _excess(engine, ahead, corners, within, mu), known), x
            yield x


def _excess(engine: Engine, x: Array, corners: Array, within: Array, mu: float) -> Array:
    """What the shrinking takes from each pixel, averaged over the patches that cover it."""
    backend, xp = engine.backend, engine.backend.xp
    planes = xp.reshape(x, (x.shape[0], -1))
    channels, size = planes.shape
    pixels = backend.asarray(planes.mT)
    sums, covers = xp.zeros_like(planes), xp.zeros_like(planes[0, :])
    for first in range(0, corners.shape[0], _GROUPS_AT_ONCE):
        some = corners[first : min(first + _GROUPS_AT_ONCE, corners.shape[0]), :]
        index = xp.reshape(some[..., None] + within, (-1,))
        patches = xp.reshape(xp.take(pixels, index, axis=0), (*some.shape, -1))
        centred = patches - xp.mean(patches, axis=1, keepdims=True)
        # The colours stand as a real matrix: quaternion groups cost far more and gain nothing.
        inverse = engine.pinv(QMatrix.wrap(centred[..., None], backend).H, ridge=mu)
        taken = xp.reshape(inverse.to_array(), (-1, channels))
        for channel in range(channels):
            sums[channel, :] += backend.sum_by_index(index, taken[:, channel], size)
        covers += backend.sum_by_index(index, xp.ones_like(taken[:, 0]), size)
    return xp.reshape(mu * sums / xp.clip(covers, min=1.0), x.shape)


def _smooth_fill_error(engine: Engine, known: Array, holes: Array) -> float:
    """The smooth fill's mean squared error, on known pixels that are set aside to measure it."""
    aside = ~holes & (np.random.default_rng(0).random(holes.shape) < 0.1)
    if not aside.any() or (holes | aside).all():
        return 1e-3
    guess = smooth_fill(engine.backend, np.where(aside, np.float32(0), known), holes | aside)
    return max(float(np.mean((guess - known)[:, aside] ** 2)), 1e-6)


def _tiles(holes: Array) -> Iterator[tuple[tuple[object, ...], tuple[object, ...]]]:
    """Each tile that has holes, with its margin, and the part of that which is the tile's own."""

    def spans(length: int) -> Iterator[tuple[slice, slice]]:
        for start, stop in pairwise(np.linspace(0, length, -(-length // _TILE) + 1, dtype=int)):
            first = max(start - _OVERLAP, 0)
            yield slice(first, stop + _OVERLAP), slice(start - first, stop - first)

    for (rows, own_rows), (columns, own_columns) in product(*map(spans, holes.shape[1:])):
        outer, inner = (..., rows, columns), (..., own_rows, own_columns)
        if holes[outer][inner].any():
            yield outer, inner
