"""The one rule for which pixels are missing."""

from typing import Any

import numpy as np

from quatreg import Array, InputError
from quatreg_apps._host import to_host
from quatreg_apps._pixels import colours


def find_holes(pixels: Array, missing: Any) -> Array:
    """True where a pixel of an image or a video is lost: by the mask, or else where it is NaN."""
    shape = pixels.shape[:-1]
    values = colours(pixels) if pixels.dtype.kind == "f" else np.zeros((*shape, 1), bool)
    holes = np.isnan(values).any(axis=-1) if missing is None else threshold(missing, shape)
    if not (np.isfinite(values).all(axis=-1) | holes).all():
        raise InputError("A pixel that is not marked as missing is NaN or infinite.")
    return holes


def threshold(missing: Any, shape: tuple[int, ...]) -> Array:
    """Missing is brighter than half of the mask's brightest value, or of 1 if that is more.

    A colour counts by its brightest channel, times any alpha.
    """
    mask = to_host(missing, "missing")
    fits = (shape, shape[-2:])
    if mask.shape not in fits and mask.shape[:-1] in fits and mask.shape[-1] <= 4:
        if mask.shape[-1] in (2, 4) and mask.dtype != bool:
            opacity = mask[..., -1:] / max(mask[..., -1].max(), 1)
            mask = mask[..., :-1] * opacity
        mask = mask.max(axis=-1)
    if mask.shape not in fits:
        raise InputError(f"The mask has shape {mask.shape}, but the picture has {shape}.")
    if not np.isfinite(mask).all():
        raise InputError("The mask holds NaN or infinity.")
    return np.broadcast_to(mask > max(float(mask.max()), 1) / 2, shape)
