"""Completing one image."""

from typing import Any

import numpy as np

from quatreg import Array, Backend, Engine, InputError, Solver
from quatreg.checks import check_integer
from quatreg_apps._host import Progress, no_progress
from quatreg_apps._pixels import admit_pixels, as_given, colours, with_colours
from quatreg_apps.completion.lone_colours import fill_lone_colours
from quatreg_apps.completion.masks import find_holes
from quatreg_apps.completion.method import Method, choose_method
from quatreg_apps.plugin import COMPLETE


@COMPLETE._with_configured_defaults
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
    :param missing: ``(H, W)``, true where a pixel is lost, or ``(H, W, 3)`` for each colour by
        itself. Without it, NaN values are.
    :param method: ``"nonlocal"``, or the paper's ``"cur"``.
    :param solver: a name or an instance; by default from the configuration.
    :param backend: where to compute; by default from the configuration, else where the data is.
    :param seed: makes the result repeatable.
    :param progress: called with the share of the work that is done.
    :param options: the method's own, such as `iterations`, and `rank` for ``"cur"``.
    :returns: the image, with its shape and dtype.
    :raises InputError: if the mask does not fit, or every pixel is missing.
    :raises CapabilityError: if the solver does not fit the method.

    .. seealso:: `complete_video`, `deblur`

    >>> from quatreg_apps import complete
    >>> ramp = np.linspace(0, 1, 24 * 24 * 3).reshape(24, 24, 3)
    >>> print(np.abs(complete(ramp, missing=np.eye(24)) - ramp).max() < 0.05)
    True
    """
    chosen = choose_method(method, options)
    engine = COMPLETE.engine(solver, backend, needs=chosen.needs, seed=seed, beside=image)
    pixels = admit_pixels(image)
    holes = find_holes(pixels, missing)
    filled = fill_frames(engine, chosen, pixels[None], holes[None], generator(seed), progress)
    return as_given(filled[0], image)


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
    """`holes` are ``(T, H, W)``, or ``(T, H, W, 3)`` where pixels have lost only some colours."""
    lost = holes if holes.ndim == pixels.ndim else holes[..., None]
    result = _fill_colours(engine, method, pixels, lost, rng, progress or no_progress)
    if pixels.shape[-1] in (2, 4) and (lost := ~np.isfinite(pixels[..., -1:])).any():
        alpha = _fill_colours(engine, method, pixels[..., -1:], lost, rng, no_progress)
        result[..., -1:] = alpha
    return result


def _fill_colours(
    engine: Engine,
    method: Method,
    pixels: Array,
    lost: Array,
    rng: np.random.Generator,
    progress: Progress,
) -> Array:
    result = pixels.copy()
    if not lost.any():
        return result
    if lost.all():
        raise InputError(
            "Every pixel is missing, so there is nothing to fill from. White is missing."
        )
    known = colours(pixels)
    known = known.copy() if np.may_share_memory(known, pixels) else known
    np.copyto(known, 0, where=lost)
    low, high = min(known.min(), 0), max(known.max(), 1)
    holes, touched = lost.all(axis=-1), lost.any(axis=-1)
    with engine.backend.scope():
        if (holes != touched).any():
            known = fill_lone_colours(engine.backend, known, lost).astype(known.dtype)
        if holes.any():
            known[holes] = 0
            known[holes] = method.fill(engine, known, holes, rng, progress)[holes]
        else:
            progress(1.0)
    filled = with_colours(pixels[touched], np.clip(known[touched], low, high))
    channels = known.shape[-1]
    result[touched, :channels] = np.where(
        lost[touched], filled[:, :channels], pixels[touched, :channels]
    )
    return result
