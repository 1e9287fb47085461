"""Deblurring with a prior of similar patches, by plug-and-play ADMM.

Each round fits the data, one frequency at a time, and then removes noise by shrinking groups of
similar patches. The groups and their weights come from the last estimate, which has less noise.
"""

from functools import partial

import numpy as np

from quatreg import Array, Engine
from quatreg_apps._host import Progress, no_progress
from quatreg_apps.deblurring.bases import Cosine, Fourier
from quatreg_apps.deblurring.methods import quadratic
from quatreg_apps.patches.groups import Groups
from quatreg_apps.patches.matching import candidates, find_groups
from quatreg_apps.patches.shrinkage import GroupShrinkage
from quatreg_apps.patches.threads import OnRound, on_threads
from quatreg_apps.patches.tiles import Tile, tiles

# The noise that each stage removes, in standard deviations of the picture's own.
_NOISE_LEVELS = (10.0, 7.0, 5.0, 3.5, 2.5)
_ROUNDS_PER_STAGE = 3
_PATCH = 6
_MEMBERS = 24
# The weight that ties the data step to the last estimate, at a noise level of 1.
_TIE = 1.9
# The tie goes with this power of |h|^2, so that the most blurred frequencies do not lag behind.
_TIE_POWER = 0.2
# Steps of conjugate gradients for what lies outside the frame, in each round.
_BORDER_STEPS = 4


def nonlocal_prior(
    engine: Engine,
    basis: Fourier | Cosine,
    b: Array,
    observed: Array | None,
    start: Array,
    sigma: float,
    progress: Progress,
) -> Array:
    """Improve `start`, for noise of standard deviation `sigma`."""
    xp, h = engine.backend.xp, basis.blur
    x, noise, pieces = start, xp.zeros_like(start), list(tiles(np.ones((1, *b.shape[1:]), bool)))
    for stage, level in enumerate(_NOISE_LEVELS):
        tie = _TIE / level**2 * (xp.abs(h) ** 2 + 1e-4) ** _TIE_POWER
        learn = partial(_Denoiser, engine, x, level * sigma, stage)
        denoisers = on_threads(engine.backend, learn, pieces)
        for done in range(_ROUNDS_PER_STAGE):
            misfit = b - basis.inverse(h * basis.forward(x - noise))
            misfit = misfit if observed is None else observed * misfit
            x = x + quadratic(engine, basis, misfit, observed, tie, no_progress, _BORDER_STEPS)
            parts = on_threads(engine.backend, partial(_Denoiser.noise, x=x), denoisers)
            for (outer, inner), part in zip(pieces, parts, strict=True):
                noise[outer][inner] = part[inner]
            x = x - noise
            progress((stage + (done + 1) / _ROUNDS_PER_STAGE) / len(_NOISE_LEVELS))
    return x


class _Denoiser:
    """A linear filter for one tile, learnt from a `pilot` picture ``(C, H, W)``."""

    def __init__(
        self, engine: Engine, pilot: Array, sigma: float, turn: int, tile: Tile, _: OnRound
    ) -> None:
        self.backend, self.outer = engine.backend, tile.outer
        parts = self._brightness_and_colour(pilot)
        shape = parts[0].shape[:3]
        patch = min(_PATCH, shape[0], shape[2])
        own = np.zeros((shape[0], shape[2]), bool)
        own[tile.inner] = True
        members = min(_MEMBERS, candidates(shape, patch))
        corners = find_groups(
            self.backend, parts[0][..., 0], own[:, None], patch, members, patch, turn
        )
        self.groups = Groups(self.backend, corners, shape, patch, pilot.dtype)
        self.filters = [GroupShrinkage(engine, (sigma * patch) ** 2 * p.shape[-1]) for p in parts]
        for part, shrinkage in zip(parts, self.filters, strict=True):
            for batch, groups in enumerate(self.groups.gathered(part)):
                shrinkage.learn(batch, groups)

    def noise(self, _: OnRound, x: Array) -> Array:
        xp, pairs = self.backend.xp, zip(self._brightness_and_colour(x), self.filters, strict=True)
        pixels = xp.concat([self.groups.averaged(*pair) for pair in pairs], axis=-1)
        return xp.permute_dims(pixels[:, 0, ...], (2, 0, 1))

    def _brightness_and_colour(self, planes: Array) -> list[Array]:
        """Each as the ``(H, 1, W, C)`` of `Groups`."""
        pixels = self.backend.xp.permute_dims(planes[self.outer], (1, 2, 0))[:, None, ...]
        return [pixels[..., :1], pixels[..., 1:]] if planes.shape[0] > 1 else [pixels]
