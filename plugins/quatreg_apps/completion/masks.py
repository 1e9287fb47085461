"""The one rule for which pixels are missing."""

from typing import Any

import numpy as np

from quatreg import Array, InputError
from quatreg.checks import warn
from quatreg_apps._host import to_host
from quatreg_apps._pixels import colours, intensity

# The share of a mask that may be grey, as at soft edges, and of a painted area that is of one
# colour.
_MOST_GREY, _BLANK = 0.2, 0.9


def find_holes(pixels: Array, missing: Any) -> Array:
    """True where a pixel of an image or a video is lost: by the mask, or else where it is NaN."""
    shape = pixels.shape[:-1]
    values = colours(pixels) if pixels.dtype.kind == "f" else np.zeros((*shape, 1), bool)
    holes = np.isnan(values).any(axis=-1) if missing is None else threshold(missing, shape)
    if not (np.isfinite(values).all(axis=-1) | holes).all():
        raise InputError("A pixel that is not marked as missing is NaN or infinite.")
    return holes


def threshold(missing: Any, shape: tuple[int, ...], is_drawn: bool = False) -> Array:
    """Missing is brighter than half of the mask's brightest value, or of 1 if that is more.

    A colour counts by its brightest channel, times any alpha. Strokes on a transparent layer count
    whatever their colour. A mask that `is_drawn` should be black and white, or there is a warning.
    """
    mask = to_host(missing, "missing")
    fits = (shape, shape[-2:])
    if mask.shape not in fits and mask.shape[:-1] in fits and mask.shape[-1] <= 4:
        mask = intensity(mask)
    if mask.shape not in fits:
        raise InputError(f"The mask has shape {mask.shape}, but the picture has {shape}.")
    if not np.isfinite(mask).all():
        raise InputError("The mask holds NaN or infinity.")
    white = max(float(mask.max()), 1)
    if is_drawn and np.mean((mask > 0.15 * white) & (mask < 0.85 * white)) > _MOST_GREY:
        message = (
            "The mask is far from black and white, so it may be a photograph. Its brighter half "
            "was taken as marked. For a picture with erased parts, use --missing alpha."
        )
        warn(message)
    return np.broadcast_to(mask > white / 2, shape)


def warn_if_doubtful(pixels: Array, holes: Array, flag: str) -> None:
    """For a mask from a file, which may have been drawn the other way round."""
    other = "--known" if flag == "--missing" else "--missing"
    if not holes.any():
        message = f"The mask marks nothing as missing, so the picture is unchanged. See {flag}."
    elif not holes.all() and _looks_inverted(pixels, holes):
        message = (
            f"With {flag}, {holes.mean():.0%} of the picture is repainted. If the mask is the "
            f"other way round, give it as {other}."
        )
    else:
        return
    warn(message)


def _looks_inverted(pixels: Array, holes: Array) -> bool:
    def is_blank(where: Array) -> bool:
        sample = pixels[where][:: max(1, int(where.sum()) // 10_000)]
        return bool(np.mean((sample == np.median(sample, axis=0)).all(axis=-1)) > _BLANK)

    if is_blank(holes):
        return False
    # Pixels that are lost at random change from one to the next. Drawn ones do not.
    share = holes.mean()
    is_drawn = (
        np.mean(holes[:, 1:] != holes[:, :-1]) < share * (1 - share)
        if holes.shape[1] > 1
        else False
    )
    return is_blank(~holes) or bool(share > 0.5 and is_drawn)
