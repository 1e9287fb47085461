"""Applications check their input on the host, whatever library it came from."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from quatreg import Array, InputError, backend_of

Progress: TypeAlias = Callable[[float], object]


def no_progress(done: float) -> None:
    pass


def to_host(value: Any, name: str) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{name} is a masked array with masked entries. Fill them first.")
    try:
        array = backend_of(value).to_numpy(_in_colour(value))
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a usable array: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def like(result: Array, value: Any) -> Array:
    """A host result in the library, and on the device, of the caller's `value`."""
    return backend_of(value).asarray(result)


def _in_colour(value: Any) -> Any:
    """NumPy would take a Pillow image's palette indices, or its inks, for colours."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "getbands"):
        return [_in_colour(frame) for frame in value]
    if hasattr(value, "getbands") and value.mode in ("P", "PA", "CMYK", "YCbCr", "HSV", "RGBX"):
        return value.convert("RGBA" if value.has_transparency_data else "RGB")
    return value
