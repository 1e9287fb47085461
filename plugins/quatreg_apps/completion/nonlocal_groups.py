"""Completion by low-rank groups of similar patches.

Each round gathers groups of patches. A ridge solve finds the *excess* of each patch, the part that
its group does not share. That is averaged over the patches that cover each missing pixel, and taken
off it, with momentum: Polyak's heavy ball.
"""

from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from quatreg import Array, Capability, Engine
from quatreg.checks import check_integer
from quatreg_apps._host import Progress
from quatreg_apps.completion.trial import Trial, start_trial
from quatreg_apps.patches.groups import Groups
from quatreg_apps.patches.matching import candidates, find_groups
from quatreg_apps.patches.shrinkage import GroupShrinkage
from quatreg_apps.patches.threads import OnRound, on_threads
from quatreg_apps.patches.tiles import Tile, tiles

# mu starts at this multiple of the smooth fill's squared error, summed over a patch.
_FIRST_MU = 0.7
# It falls geometrically to this multiple.
_LAST_MU = 0.02
# The share of the last change that each round repeats.
_MOMENTUM = 0.77
# The excess is never more than the patch, so any step below 2 (1 + momentum) is stable.
_STEP = 3.3
# Similar patches are searched for again after this many rounds.
_ROUNDS_PER_SEARCH = 6
# Each group's inverse is computed again after this many rounds.
_ROUNDS_PER_INVERSE = 2
# The share of the rounds that run without the pixels set aside.
_BLIND_SHARE = 0.6
# Groups start within half of this many pixels of the holes that a tile is to fill.
_NEAR = 13


@dataclass(frozen=True)
class Nonlocal:
    needs: ClassVar[Capability] = Capability.RECTANGULAR | Capability.BATCHED
    iterations: int = 16
    patch: int = 8
    group: int = 24
    stride: int = 8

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
        from quatreg_apps.completion.wide_holes import fill_wide_holes  # SciPy is slow to import

        size = float(max(frames.max(), -frames.min())) or 1.0
        planes = np.empty((frames.shape[-1], *holes.shape), np.float32)
        np.divide(np.moveaxis(frames, -1, 0), size, out=planes)
        left = fill_wide_holes(planes, holes, self.patch)
        pieces, filled, rounds_done = list(tiles(left)), planes.copy(), count(1)

        def fill_tile(tile: Tile, on_round: OnRound) -> None:
            outer, inner = tile
            wanted = np.zeros_like(left[outer])
            wanted[inner] = left[outer][inner]
            with engine.backend.scope():
                trial = start_trial(engine.backend, planes[outer].copy(), left[outer].copy())
                filled[outer][inner] = self._rounds(engine, trial, wanted, on_round)[inner]

        def report() -> None:
            progress(next(rounds_done) / self.iterations / len(pieces))

        if len(holes) == 1:
            on_threads(engine.backend, fill_tile, pieces, report)
        else:  # a video's blocks are on threads already
            for piece in pieces:
                fill_tile(piece, report)
        if not pieces:
            progress(1.0)
        filled *= size
        return np.moveaxis(filled, 0, -1)

    def _rounds(self, engine: Engine, trial: Trial, wanted: Array, on_round: OnRound) -> Array:
        """Only the `wanted` holes start groups. The others are in the margin of the tile."""
        from scipy.ndimage import maximum_filter

        backend, xp = engine.backend, engine.backend.xp

        def as_pixels(planes: Array) -> Array:
            """From ``(C, T, H, W)`` on the host to the ``(H, T, W, C)`` of `Groups`."""
            return backend.asarray(
                np.broadcast_to(planes, trial.smooth.shape).transpose(2, 1, 3, 0)
            )

        def as_planes(pixels: Array) -> Array:
            return backend.to_numpy(pixels).transpose(3, 1, 0, 2)

        x = before = as_pixels(trial.blind)
        smooth, shape, trust = as_pixels(trial.smooth), x.shape[:3], 1.0
        patch = min(self.patch, shape[0], shape[2])
        members = min(self.group, candidates(shape, patch))
        stride = min(self.stride, patch)  # or a hole could lie between the patches
        holes, near = trial.holes | trial.aside, maximum_filter(wanted, (1, _NEAR, _NEAR))
        is_free, unit = as_pixels(holes), trial.error() * len(trial.smooth) * patch**2
        for done, mu in enumerate(np.geomspace(_FIRST_MU, _LAST_MU, self.iterations).tolist()):
            if done == int(_BLIND_SHARE * self.iterations):
                holes, trust = trial.holes, trial.trust(as_planes(x)) if done else 1.0
                is_free = as_pixels(holes)
                x, before = (xp.where(is_free, v, smooth) for v in (x, before))
            if done % _ROUNDS_PER_SEARCH == 0:
                guide = sum(x[..., channel] for channel in range(x.shape[-1]))
                starts, turn = (holes & near).swapaxes(0, 1), done // _ROUNDS_PER_SEARCH
                corners = find_groups(backend, guide, starts, patch, members, stride, turn)
                groups = Groups(backend, corners, shape, patch, x.dtype)
            if done % _ROUNDS_PER_SEARCH % _ROUNDS_PER_INVERSE == 0:
                excess = GroupShrinkage(engine, mu * unit)
            step = _STEP if done else _STEP / (1 + _MOMENTUM)  # as in Chebyshev's iteration
            moved = x + _MOMENTUM * (x - before) - step * groups.averaged(x, excess)
            x, before = xp.where(is_free, moved, smooth), x
            on_round()
        return as_planes(smooth + trust * (x - smooth))
