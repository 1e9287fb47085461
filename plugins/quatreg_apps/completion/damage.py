"""What the command is told is missing, and a plot of what became of it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quatreg import Array
from quatreg_apps import _pictures as pictures
from quatreg_apps.completion.masks import lost_by_mask

HOW = "Say what is missing: --missing mask.png (white is missing), --missing alpha, or --drop 0.7."


class MaskFile(NamedTuple):
    path: Path
    flag: str

    def holes(self, grid: Array, shape: tuple[int, ...], is_drawn: bool = False) -> Array:
        return lost_by_mask(grid, shape, self.flag == "--known", is_drawn)


def with_dropped(holes: Array, drop: float | None, rng: np.random.Generator) -> Array:
    if not drop:
        return holes
    dropped = rng.random(holes.shape[:2]) < drop
    return holes | (dropped[..., None] if holes.ndim == 3 else dropped)


def plot_completion(
    path: Path, pixels: Array, holes: Array, result: Array, original: Array | None, figures: Any
) -> None:
    damaged = pixels.copy()
    (damaged[..., :3] if holes.ndim == 3 else damaged)[holes] = 0
    shown = {
        "original": original,
        f"{holes.mean():.0%} missing": damaged,
        pictures.titled("completed", figures): result,
    }
    pictures.plot_pictures(path, shown)
