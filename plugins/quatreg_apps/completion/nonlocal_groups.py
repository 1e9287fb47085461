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
from quatreg_apps.completion.trial import Trial, start_trial

# mu falls between these multiples of the smooth fill's squared error, summed over a patch.
_FIRST_MU, _LAST_MU = 1.0, 0.03
_MOMENTUM = 0.82
_ROUNDS_PER_SEARCH = 4
# The share of the rounds that run without the pixels set aside.
_BLIND_SHARE = 0.6
_GROUPS_AT_ONCE = 512
# Larger pictures go in overlapping tiles, which bounds the memory.
_TILE, _OVERLAP = 400, 16


@dataclass(frozen=True)
class Nonlocal:
    needs: ClassVar[Capability] = Capability.RECTANGULAR | Capability.BATCHED
    iterations: int = 20
    patch: int = 8
    group: int = 28
    stride: int = 7

    def __post_init__(self) -> None:
        for name, least in (("iterations", 1), ("patch", 2), ("group", 2), ("stride", 1)):
            check_integer(name, getattr(self, name), least)

    def fill(
        self,
        engine: Engine,
        frames: Array,
        holes: Array,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Array:
        size = float(np.abs(frames).max()) or 1.0
        known = np.moveaxis(frames / size, -1, 0).astype(np.float32)
        trial = start_trial(engine.backend, known, holes)
        filled, tiles = trial.smooth.copy(), list(_tiles(holes))
        for done, (outer, inner) in enumerate(tiles):
            for count, x in enumerate(self._rounds(engine, trial.cut(outer)), 1):
                progress((done + count / self.iterations) / len(tiles))
                if count == self.iterations:
                    filled[outer][inner] = engine.backend.to_numpy(x)[inner]
        return np.moveaxis(filled, 0, -1) * size

    def _rounds(self, engine: Engine, trial: Trial) -> Iterator[Array]:
        backend, xp, shape = engine.backend, engine.backend.xp, trial.holes.shape
        patch = min(self.patch, *shape[1:])
        members = min(self.group, candidates(shape, patch))
        within = backend.asarray((np.arange(patch)[:, None] * shape[2] + np.arange(patch)).ravel())
        holes, smooth, trust = trial.holes | trial.aside, backend.asarray(trial.smooth), 1.0
        x = before = backend.asarray(trial.blind)
        unit = trial.error() * len(trial.smooth) * patch**2
        for done, mu in enumerate(np.geomspace(_FIRST_MU, _LAST_MU, self.iterations).tolist()):
            if done == int(_BLIND_SHARE * self.iterations):
                holes, trust = trial.holes, trial.trust(backend.to_numpy(x)) if done else 1.0
                x, before = (xp.where(backend.asarray(holes), v, smooth) for v in (x, before))
            if done % _ROUNDS_PER_SEARCH == 0:
                turn, guide = done // _ROUNDS_PER_SEARCH, xp.mean(x, axis=0)
                corners = find_groups(backend, guide, holes, patch, members, self.stride, turn)
            ahead = x + _MOMENTUM * (x - before)
            shrunk = ahead - _excess(engine, ahead, corners, within, mu * unit)
            x, before = xp.where(backend.asarray(holes), shrunk, smooth), x
            yield smooth + trust * (x - smooth)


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
