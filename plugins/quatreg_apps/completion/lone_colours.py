"""Pixels that have lost only some of their colours.

The colours of a photograph rise and fall together, so those that are left show the detail of the
lost ones. The fill is smooth in brightness, and smoother still in the differences of the colours.
"""

import numpy as np

from quatreg import Array, Backend, InputError
from quatreg_apps.completion.smooth import UNDER_TENSION, relax, smooth_fill
from quatreg_apps.completion.trial import FEWEST_PIXELS, set_aside

# How much stiffer than brightness the differences may be. With 1, each colour is filled alone.
_STIFFNESSES = (30.0, 5.0, 1.0)
_FALL = 1e-6


def fill_lone_colours(backend: Backend, frames: Array, lost: Array) -> Array:
    """Colours ``(T, H, W, 3)`` that are zero where they are `lost`, filled."""
    size = float(np.abs(frames).max()) or 1.0
    planes, holes = np.moveaxis(frames / size, -1, 0).astype(np.float32), np.moveaxis(lost, -1, 0)
    if holes.all(axis=(1, 2, 3)).any():
        raise InputError(
            "One colour is missing in every pixel, so there is nothing to fill it from."
        )
    aside = np.stack([set_aside(each, seed) for seed, each in enumerate(holes)])
    blind = holes | aside
    pairs = zip(np.where(blind, np.float32(0), planes), blind, strict=True)
    start = np.concatenate([smooth_fill(backend, x[None], h, UNDER_TENSION) for x, h in pairs])

    def fill(start: Array, free: Array, stiffness: float) -> Array:
        return backend.to_numpy(relax(backend, start, free, UNDER_TENSION, _FALL, stiffness))

    tried = _STIFFNESSES if aside.sum() >= FEWEST_PIXELS else _STIFFNESSES[1:2]
    fills = {stiffness: fill(start, blind, stiffness) for stiffness in tried}
    best = min(fills, key=lambda each: float(np.sum((fills[each] - planes)[aside] ** 2)))
    return size * np.moveaxis(fill(np.where(holes, fills[best], planes), holes, best), 0, -1)
