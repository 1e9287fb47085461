"""Some known pixels are set aside, to measure how well each way of filling suits this picture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from quatreg import Array, Backend
from quatreg_apps.completion.smooth import UNDER_TENSION, smooth_fill

_SHARE_ASIDE = 0.06
# A plate under tension suits textured pictures, and a stiffer one smooth pictures.
_ENERGIES = (UNDER_TENSION, (0.0, 1.0, 0.2))
FEWEST_PIXELS = 30
# Not a seed that anyone draws a mask with: the two draws would pick the same pixels.
_SEED = 0x7E57_A51D_E5


class Trial(NamedTuple):
    holes: Array
    aside: Array
    smooth: Array
    """The smooth fill of the holes. It is the picture itself elsewhere."""
    blind: Array
    """The smooth fill of the holes and of the pixels set aside."""

    def error(self) -> float:
        """The smooth fill's mean squared error."""
        misses = (self.blind - self.smooth)[:, self.aside]
        return max(float(np.mean(misses**2)), 1e-7) if misses.size else 1e-3

    def trust(self, rival: Array) -> float:
        """How far to go from the smooth fill towards a rival that was as blind."""
        wanted, offered = ((each - self.blind)[:, self.aside] for each in (self.smooth, rival))
        if self.aside.sum() < FEWEST_PIXELS or not offered.any():
            return 1.0
        return float(np.clip(np.sum(wanted * offered) / np.sum(offered**2), 0, 1))


def set_aside(holes: Array, draw: int = 0) -> Array:
    from scipy.ndimage import maximum_filter

    # Only pixels near a hole say anything about the holes.
    near = maximum_filter(holes, size=(1, 13, 13)) & ~holes
    aside = near & (np.random.default_rng(_SEED + draw).random(holes.shape) < _SHARE_ASIDE)
    return aside & (not (holes | aside).all())


def start_trial(backend: Backend, known: Array, holes: Array) -> Trial:
    aside = set_aside(holes)
    hidden = np.where(aside, np.float32(0), known)
    # Brightness alone chooses the energy, at a third of the cost.
    grey, wanted = hidden.mean(axis=0, keepdims=True), known.mean(axis=0, keepdims=True)
    fills = {energy: smooth_fill(backend, grey, holes | aside, energy) for energy in _ENERGIES}
    energy = min(fills, key=lambda each: float(np.sum((fills[each] - wanted)[:, aside] ** 2)))
    blind = (
        fills[energy] if len(known) == 1 else smooth_fill(backend, hidden, holes | aside, energy)
    )
    return Trial(holes, aside, smooth_fill(backend, known, holes, energy, start=blind), blind)
