"""Writing images, with a warning for whatever the format cannot hold."""

import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from quatreg.algebra.arrays import on_the_host
from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import InputError, require
from quatreg.io.files import PathLike, check_suffix, checked_stream, replacing
from quatreg.io.fits import write_fits


class _Format(NamedTuple):
    name: str
    deepest: type[np.generic] | None
    """None holds any type."""
    alpha: bool = True
    profile: bool = True


_FORMATS = {
    ".png": _Format("PNG", np.uint16),
    **dict.fromkeys((".tif", ".tiff"), _Format("TIFF", None)),
    **dict.fromkeys((".jpg", ".jpeg"), _Format("JPEG", np.uint8, alpha=False)),
    ".webp": _Format("WEBP", np.uint8),
    ".bmp": _Format("BMP", np.uint8, alpha=False, profile=False),
    **dict.fromkeys((".fits", ".fit", ".fts"), _Format("FITS", None, alpha=False, profile=False)),
}
IMAGE_SUFFIXES = tuple(_FORMATS)
_PILLOW_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}
_AFTER_PNG_HEADER = 33
_ALL_BUT_ZERO = 0.05


def check_image_output(path: PathLike) -> None:
    """Refuse a name that `write_image` would refuse.

    :param path: the name of the output.
    :raises InputError: if its suffix names no such format.

    .. seealso:: `check_outputs`, `write_image`

    >>> quatreg.io.check_image_output("out.png")
    """
    if _FORMATS[check_suffix(path, _FORMATS, "an image")].name == "FITS":
        require("astropy.io.fits", "fits")
    require("PIL.Image", "apps")


def write_image(path: PathLike, image: Any, *, icc_profile: bytes | None = None) -> None:
    """Write pixels of the shapes that `read_image` returns. Floats run from 0 to 1.

    TIFF and FITS hold every type, PNG 16 bits, the others 8. `icc_profile` defaults to the
    array's own.

    :param path: the file.
    :param image: the pixels.
    :param icc_profile: the bytes of a colour profile.
    :raises InputError: if the file cannot be written, or its suffix names no such format.

    .. seealso:: `read_image`, `quatreg.to_rgb`

    >>> from quatreg import io
    >>> io.write_image("grey.png", np.full((2, 3, 3), 0.5))
    >>> io.read_image("grey.png").shape
    (2, 3, 3)
    """
    form = _FORMATS[check_suffix(path, _FORMATS, "an image")]
    profile = icc_profile or getattr(image, "icc_profile", None)
    pixels = on_the_host(image)
    if pixels.ndim not in (2, 3) or not pixels.size or np.atleast_3d(pixels).shape[-1] > 4:
        raise InputError(f"An image has shape (H, W) or (H, W, 1 to 4), not {pixels.shape}.")
    if pixels.shape[2:] == (4,) and pixels.dtype.kind == "f":
        sizes = np.sqrt(np.mean(np.square(pixels, dtype=float), axis=(0, 1)))
        if sizes[0] < _ALL_BUT_ZERO * sizes[1:].max():
            message = (
                "The four channels were written as RGBA, but the first is all but zero, as in a "
                "quaternion matrix. For that, use write_matrix, or write to_rgb(a)."
            )
            warn(message)
    pixels = _to_depth(np.atleast_3d(pixels), form)
    if pixels.shape[-1] in (2, 4) and not form.alpha:
        _cannot_hold(form, "alpha, which was dropped")
        pixels = pixels[..., :-1]
    if profile and not form.profile:
        _cannot_hold(form, "the ICC profile, which was dropped")
    pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[-1] == 1 else pixels)
    with replacing(path) as file:
        if form.name == "PNG":
            _write_png(file, pixels, profile)
        elif form.name == "FITS":
            write_fits(file, pixels)
        else:
            with checked_stream(file) as stream:
                if form.name == "TIFF":
                    _write_tiff(stream, pixels, profile)
                else:
                    _write_by_pillow(stream, pixels, profile, form.name)


def _write_tiff(stream: BinaryIO, pixels: Array, profile: bytes | None) -> None:
    channels = np.atleast_3d(pixels).shape[-1]
    require("tifffile", "apps").imwrite(
        stream,
        pixels,
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=["unassalpha"] if channels in (2, 4) else None,
        iccprofile=profile,
    )


def _write_by_pillow(stream: BinaryIO, pixels: Array, profile: bytes | None, kind: str) -> None:
    options = _PILLOW_OPTIONS.get(kind, {}) | ({"icc_profile": profile} if profile else {})
    require("PIL.Image", "apps").fromarray(pixels).save(stream, kind, **options)


def _cannot_hold(form: _Format, what: str) -> None:
    message = f"{form.name} cannot hold {what}. TIFF keeps everything."
    warn(message)


def _to_depth(pixels: Array, form: _Format) -> Array:
    if pixels.dtype == bool:
        return pixels.astype(np.uint8) * 255
    kind = pixels.dtype.kind
    if kind in "iuf" and form.deepest is None:
        return pixels
    if kind not in "uf" or not np.isfinite(pixels).all():
        raise InputError(f"{form.name} needs unsigned integers or finite floats; write TIFF.")
    if kind == "u" and pixels.itemsize <= np.dtype(form.deepest).itemsize:
        return pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    # Floats take 8 bits, as every viewer and library expects of them.
    depth: Any = np.dtype(np.uint8 if kind == "f" else form.deepest)
    if kind == "u":
        _cannot_hold(form, f"a depth of {8 * pixels.itemsize} bits; it has {8 * depth.itemsize}")
        pixels = pixels / np.iinfo(pixels.dtype).max
    return np.rint(np.clip(pixels, 0, 1) * np.iinfo(depth).max).astype(depth)


def _write_png(file: Path, pixels: Array, profile: bytes | None) -> None:
    data = bytes(require("imagecodecs", "apps").png_encode(pixels))
    chunk = b""
    if profile:  # the one encoder that keeps 16-bit colour takes no profile
        body = b"iCCP" + b"ICC profile\0\0" + zlib.compress(profile)
        chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    file.write_bytes(data[:_AFTER_PNG_HEADER] + chunk + data[_AFTER_PNG_HEADER:])
