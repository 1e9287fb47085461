"""Between a caller's pixels and the float colours that the methods work on."""

from typing import Any

import numpy as np

from quatreg import Array, InputError
from quatreg_apps._host import like, to_host


def admit_pixels(value: Any, name: str = "image", axes: int = 2) -> Array:
    """Check an image, or with three `axes` a video, and give it an axis of channels."""
    pixels = to_host(value, name)
    pixels = pixels[..., None] if pixels.ndim == axes else pixels
    if pixels.ndim != axes + 1 or pixels.shape[-1] > 4 or not pixels.size:
        lead = "T, " * (axes - 2)
        raise InputError(
            f"{name} has shape {np.shape(value)}; expected ({lead}H, W, 3), or 1, 2 or 4 channels "
            "for grey and alpha."
        )
    if pixels.dtype.kind not in "uf":
        raise InputError(
            f"{name} has type {pixels.dtype}; expected floats in [0, 1] or unsigned integers."
        )
    return pixels


def as_given(result: Array, value: Any) -> Array:
    """Undo `admit_pixels`: grey loses the axis that it was given."""
    is_bare = result.shape[-1] == 1 and np.ndim(value) < result.ndim
    return like(result[..., 0] if is_bare else result, value)


def colours(pixels: Array) -> Array:
    """The channels other than alpha, as floats on the scale of [0, 1]."""
    values = pixels[..., :-1] if pixels.shape[-1] in (2, 4) else pixels
    if values.dtype.kind == "u":
        return values / np.iinfo(values.dtype).max
    return np.asarray(values, np.float32 if values.itemsize <= 4 else np.float64)


def with_colours(pixels: Array, values: Array) -> Array:
    """A copy of `pixels` with new colours. Alpha stays as it is."""
    result = pixels.copy()
    if pixels.dtype.kind == "u":
        values = np.rint(np.clip(values.astype(np.float64), 0, 1) * np.iinfo(pixels.dtype).max)
    result[..., : values.shape[-1]] = values
    return result


def intensity(pixels: Array, combine: Any = np.max) -> Array:
    """One number for each pixel of a mask or a PSF, whose channels `combine` joins.

    Alpha counts. Where all that shows of a layer is dark, it was drawn in black, and alpha is all.
    """
    if pixels.shape[-1] not in (2, 4) or pixels.dtype == bool:
        return combine(pixels, axis=-1)
    alpha = pixels[..., -1]
    opacity = alpha / (alpha.max() or 1)
    shown = combine(pixels[..., :-1], axis=-1) * opacity
    return alpha if opacity.min() < 0.5 and shown.max() < alpha.max() / 2 else shown
