"""Completion by low-rank groups of similar patches.

Each round gathers groups G, one patch a column, and shrinks each centred group to
G - mu G (G^T G + mu I)^-1: a stacked ridge solve that keeps what the patches share and removes
the rest. The patches are averaged back, and the known pixels restored.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import ClassVar

import numpy as np

from quatreg import Array, Capability, Engine, IterativeSolver, QMatrix
from quatreg.algebra import widened
from quatreg.checks import check_integer
from quatreg_apps._host import Progress
from quatreg_apps.completion.matching import candidates, find_groups
from quatreg_apps.completion.patches import Groups
from quatreg_apps.completion.tiles import Tile, tiles
from quatreg_apps.completion.trial import Trial, start_trial
from quatreg_apps.completion.wide import fill_wide_holes

# mu falls between these multiples of the smooth fill's squared error, summed over a patch.
_FIRST_MU, _LAST_MU = 1.0, 0.03
_MOMENTUM = 0.82
_ROUNDS_PER_SEARCH = 4
# The share of the rounds that run without the pixels set aside.
_BLIND_SHARE = 0.6
# Groups start within half of this many pixels of the holes that a tile is to fill.
_NEAR = 13
# What float32 leaves of error in a Gram matrix, beside its trace.
_GRAM_ROUNDING = 1e-7
# Each thread holds a tile's working arrays.
_MOST_THREADS = 2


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
        planes = np.empty((frames.shape[-1], *holes.shape), np.float32)
        np.divide(np.moveaxis(frames, -1, 0), size, out=planes)
        left = fill_wide_holes(engine.backend, planes, holes, self.patch)
        pieces, filled = list(tiles(left)), planes.copy()

        def fill_tile(tile: Tile) -> None:
            outer, inner = tile
            wanted = np.zeros_like(left[outer])
            wanted[inner] = left[outer][inner]
            with engine.backend.scope():
                trial = start_trial(engine.backend, planes[outer].copy(), left[outer].copy())
                filled[outer][inner] = self._rounds(engine, trial, wanted, on_round)[inner]

        def on_round() -> None:
            progress(next(rounds_done) / self.iterations / len(pieces))
            if has_ended.is_set():
                raise CancelledError

        rounds_done, has_ended = count(1), threading.Event()
        # A video's blocks are on threads already, and a GPU does one thing at a time.
        is_parallel = len(holes) == 1 and engine.backend.name == "numpy" and len(pieces) > 1
        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
            try:
                list((pool.map if is_parallel else map)(fill_tile, pieces))
            finally:
                has_ended.set()
        if not pieces:
            progress(1.0)
        filled *= size
        return np.moveaxis(filled, 0, -1)

    def _rounds(
        self, engine: Engine, trial: Trial, wanted: Array, on_round: Callable[[], None]
    ) -> Array:
        """Only the `wanted` holes start groups. The others are in the margin of the tile."""
        from scipy.ndimage import maximum_filter

        backend, xp, shape = engine.backend, engine.backend.xp, trial.holes.shape
        patch = min(self.patch, *shape[1:])
        members = min(self.group, candidates(shape, patch))
        holes, smooth, trust = trial.holes | trial.aside, backend.asarray(trial.smooth), 1.0
        near = maximum_filter(wanted, (1, _NEAR, _NEAR))
        x = before = backend.asarray(trial.blind)
        unit = trial.error() * len(trial.smooth) * patch**2
        for done, mu in enumerate(np.geomspace(_FIRST_MU, _LAST_MU, self.iterations).tolist()):
            if done == int(_BLIND_SHARE * self.iterations):
                holes, trust = trial.holes, trial.trust(backend.to_numpy(x)) if done else 1.0
                x, before = (xp.where(backend.asarray(holes), v, smooth) for v in (x, before))
            if done % _ROUNDS_PER_SEARCH == 0:
                turn, guide = done // _ROUNDS_PER_SEARCH, xp.mean(x, axis=0)
                corners = find_groups(
                    backend, guide, holes & near, patch, members, self.stride, turn
                )
                groups = Groups(backend, corners, shape, patch, x.dtype)
            # In the first half of the rounds, which only prepare the rest, an inverse serves twice.
            if done % 2 == 0 or 2 * done > self.iterations:
                ridge, inverses = mu * unit, dict[int, Array]()
            ahead = x + _MOMENTUM * (x - before)
            excess = groups.averaged(ahead, partial(_excess, engine, ridge, inverses))
            x, before = xp.where(backend.asarray(holes), ahead - ridge * excess, smooth), x
            on_round()
        return backend.to_numpy(smooth + trust * (x - smooth))


def _excess(engine: Engine, mu: float, kept: dict[int, Array], index: int, patches: Array) -> Array:
    """(G^T G + mu I)^-1 G^T for each centred group, whose transpose is in `patches`.

    The inverses that are `kept` for this batch of groups serve again.
    """
    xp, backend = engine.backend.xp, engine.backend
    centred = patches - xp.full_like(patches[:1, :, :1], 1 / patches.shape[1]).mT @ patches
    # The colours stand as a real matrix: quaternion groups cost far more and gain nothing.
    if index not in kept and isinstance(engine.solver, IterativeSolver):
        x = engine.pinv(QMatrix.wrap(centred[..., None], backend).H, ridge=mu).to_array()[..., 0]
        identity = xp.eye(x.shape[1], dtype=x.dtype, device=backend.device)
        kept[index] = (identity - x @ centred.mT) / mu
        return x
    if index not in kept:
        # For a direct solver the small Gram matrix is far cheaper, and float64 has the digits for
        # it.
        patches[...] = centred  # BLAS is slower on small products of an array with itself
        gram = widened(QMatrix.wrap((patches @ centred.mT)[..., None], backend))
        inverse = engine.pinv(gram.affine(1.0, mu + _GRAM_ROUNDING * gram.trace()))
        kept[index] = xp.astype(inverse.to_array()[..., 0], patches.dtype)
    return kept[index] @ centred
