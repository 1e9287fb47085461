"""FITS pictures, through Astropy. Rows keep the order of the file, in both directions."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import InputError, require
from quatreg.io.files import check_limit, check_matrix_bytes


@contextmanager
def _first_picture(file: Path) -> Iterator[Any]:
    fits = require("astropy.io.fits", "fits")
    with warnings.catch_warnings(), file.open("rb") as stream:
        # Astropy remarks on every untidy header card. A cut file still fails, in `data`.
        warnings.simplefilter("ignore")
        with fits.open(stream, memmap=False) as units:
            unit = next((each for each in units if each.is_image and len(each.shape) > 1), None)
            if unit is None:
                raise InputError("It holds no picture, only headers or tables.")
            yield unit


def fits_white(file: Path) -> int | None:
    """The full scale of 16-bit counts, which `load_fits` gives as floats if one is negative."""
    with _first_picture(file) as unit:
        bits, step, zero = (unit.header.get(key) for key in ("BITPIX", "BSCALE", "BZERO"))
    return 65535 if bits == 16 and step in (None, 1) and zero in (None, 0, 32768) else None


def load_fits(file: Path) -> Array:
    """The first picture in the file: one plane, or three of colours."""
    with _first_picture(file) as unit:
        *planes, height, width = unit.shape
        check_limit("max_pixels", width * height, f"At {width} x {height} it has")
        check_matrix_bytes(8 * math.prod(unit.shape))
        cube = np.asarray(unit.data).reshape(math.prod(planes), height, width)
    if len(cube) not in (1, 3):
        warn(f"The image has {len(cube)} pages or frames. Only the first is read.")
    pixels = np.moveaxis(cube, 0, -1) if len(cube) == 3 else cube[0]
    if pixels.dtype.kind != "i":
        return pixels
    # Counts are stored signed because the format has no other integers.
    return pixels.astype(np.uint16 if pixels.itemsize == 2 and pixels.min() >= 0 else np.float64)


def write_fits(file: Path, pixels: Array) -> None:
    planes = np.moveaxis(pixels, -1, 0) if pixels.ndim == 3 else pixels
    planes = planes.astype(np.float32) if planes.dtype == np.float16 else planes
    require("astropy.io.fits", "fits").writeto(file, planes, overwrite=True)
