"""Completing one image."""

from typing import Any

import numpy as np

from quatreg import Array, Backend, Engine, InputError, Solver
from quatreg.checks import check_integer
from quatreg_apps._host import Progress, like, no_progress
from quatreg_apps._pixels import admit_pixels, colours, with_colours
from quatreg_apps.completion.masks import find_holes
from quatreg_apps.completion.method import Method, choose_method
from quatreg_apps.plugin import COMPLETE


def complete(
    image: Any,
    *,
    missing: Any = None,
    method: str = "nonlocal",
    solver: str | Solver | None = None,
    backend: str | Backend | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Array:
    """Fill in the missing pixels of an image. The others come back bit for bit.

    :param image: ``(H, W, 3)``, floats in [0, 1] or unsigned integers; grey and alpha work too.
    :param missing: ``(H, W)``, true where a pixel is lost. Without it, NaN pixels are.
    :param method: ``"nonlocal"``, or the paper's ``"cur"``.
    :param progress: called with the share of the work that is done.
    :param options: the method's own, such as `iterations`, and `rank` for ``"cur"``.
    """
    chosen = choose_method(method, options)
    engine = COMPLETE.engine(solver, backend, needs=chosen.needs, seed=seed, beside=image)
    pixels = admit_pixels(image)
    holes = find_holes(pixels, missing)
    filled = fill_frames(engine, chosen, pixels[None], holes[None], generator(seed), progress)
    return like(filled.reshape(tuple(np.shape(image))), image)


def generator(seed: int | None) -> np.random.Generator:
    if seed is not None:
        check_integer("seed", seed, 0)
    return np.random.default_rng(seed)


def fill_frames(
    engine: Engine,
    method: Method,
    pixels: Array,
    holes: Array,
    rng: np.random.Generator,
    progress: Progress | None = None,
) -> Array:
    if not holes.any():
        return pixels.copy()
    if holes.all():
        raise InputError(
            "Every pixel is missing, so there is nothing to fill from. White is missing."
        )
    known = colours(pixels)
    known = known.copy() if np.may_share_memory(known, pixels) else known
    known[holes] = 0
    with engine.backend.scope():
        filled = method.fill(engine, known, holes, rng, progress or no_progress)[holes]
    result = pixels.copy()
    filled = np.clip(filled, min(known.min(), 0), max(known.max(), 1))
    result[holes] = with_colours(pixels[holes], filled)
    return result
