"""Images, upright and in the file's bit depth. Pillow alone would cut 16 bits to 8."""

import io
import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import InputError, require
from quatreg.io.files import PathLike, check_limit, check_matrix_bytes, reading, unpacked
from quatreg.io.fits import load_fits

_SIGNATURES = {
    "PNG": (b"\x89PNG",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "JPEG": (b"\xff\xd8\xff",),
    "WEBP": (b"RIFF",),
    "GIF": (b"GIF87a", b"GIF89a"),
    "FITS": (b"SIMPLE  =",),
}
_ORIENTATION = 274
_pillow_limit = threading.Lock()
# Without a handler, libpng's remarks on valid files would go to the terminal.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


class _Profiled(np.ndarray[Any, Any]):
    """Pixels that remember their ICC profile, so that `write_image` keeps it."""

    icc_profile: bytes | None

    def __array_finalize__(self, source: object) -> None:
        self.icc_profile = getattr(source, "icc_profile", None)

    def __array_wrap__(self, array: Array, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else super().__array_wrap__(array, context, False)


def read_image(path: PathLike) -> Array:
    """Pixels ``(H, W)``, or ``(H, W, c)`` for grey and alpha, RGB, or RGBA.

    Palettes and CMYK become RGB. Where the file has an ICC profile, the array has it as the
    attribute ``icc_profile``.

    :param path: the file.
    :returns: a NumPy array, in the file's depth.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `write_image`, `quatreg.from_rgb`

    >>> from quatreg import io
    >>> io.write_image("grey.png", np.full((2, 3, 3), 0.5))
    >>> io.read_image("grey.png")[0, 0]
    array([128, 128, 128], dtype=uint8)
    """
    with reading(path, "an image") as given, unpacked(given) as file:
        return load_image(file)


def sniff_image(head: bytes) -> str | None:
    if head[:2] == b"BM" and head[6:10] == bytes(4):
        return "BMP"
    if re.match(rb"P[1-6]\s+[#\d]", head):
        return "PPM"
    if head[4:8] == b"ftyp" and re.search(b"avi[fs]", head):
        return "AVIF"
    if head[4:8] == b"ftyp" and re.search(b"hei[cxms]|hev[cx]|m[is]f1", head):
        raise InputError("It is an HEIC image, which is not read. Convert it to PNG or JPEG first.")
    return next((kind for kind, starts in _SIGNATURES.items() if head.startswith(starts)), None)


def load_image(file: Path) -> Array:
    with file.open("rb") as stream:
        kind = sniff_image(stream.read(32))
    if kind is None:
        raise InputError("It is not a PNG, JPEG, TIFF, WebP, AVIF, GIF, BMP, PPM or FITS image.")
    readers = {"TIFF": _deep_tiff, "PPM": _deep_ppm, "FITS": _fits}
    deep = readers[kind](file) if kind in readers else None
    pixels, orientation, profile = deep or _by_pillow(file, kind)
    pixels = np.require(_upright(pixels, orientation), pixels.dtype.newbyteorder("="), ["C", "W"])
    if profile:
        pixels = pixels.view(_Profiled)
        pixels.icc_profile = bytes(profile)
    return pixels


def _check_size(width: int, height: int, pages: int) -> None:
    check_limit("max_pixels", width * height, f"At {width} x {height} it has")
    if pages > 1:
        message = f"The image has {pages} pages or frames. Only the first is read."
        warn(message)


@contextmanager
def opened_by_pillow(file: Path, kind: str) -> Iterator[Any]:
    pillow = require("PIL.Image", "apps")
    # Pillow's own pixel limit is global, and lower than ours.
    with _pillow_limit:
        theirs, pillow.MAX_IMAGE_PIXELS = pillow.MAX_IMAGE_PIXELS, None
        try:
            image = pillow.open(file, formats=[kind])
            if kind == "TIFF":  # it looks at the limit again when it loads
                with image:
                    yield image
                return
        finally:
            pillow.MAX_IMAGE_PIXELS = theirs
    with image:
        yield image


def _by_pillow(file: Path, kind: str) -> tuple[Array, int, bytes | None]:
    with opened_by_pillow(file, kind) as image:
        # A phone's JPEG often has a second picture, a preview or a depth map.
        pages = 1 if kind == "JPEG" else getattr(image, "n_frames", 1)
        _check_size(image.width, image.height, pages)
        if kind == "PNG":
            image.verify()
        # Each block of 8 x 8 takes a bit at least. libjpeg would fill the missing ones with grey.
        if kind == "JPEG" and image.width * image.height > 64 * 8 * file.stat().st_size:
            raise InputError(f"It is truncated: too short for {image.width} x {image.height}.")
    with opened_by_pillow(file, kind) as image:
        profile = image.info.get("icc_profile")
        if kind == "PNG":
            data = file.read_bytes()
            pixels = require("imagecodecs", "apps").png_decode(data)
            return pixels, image.getexif().get(_ORIENTATION, 1) if b"eXIf" in data else 1, profile
        if kind == "JPEG":
            image.draft(None, (1, 1))  # an eighth of the size finds truncation in little memory
            image.load()
    with opened_by_pillow(file, kind) as image:
        image.load()  # this turns a TIFF upright, and clears its orientation
        orientation = image.getexif().get(_ORIENTATION, 1)
        if image.mode == "CMYK":
            return np.asarray(_from_cmyk(image, profile)), orientation, None
        if image.mode not in ("L", "LA", "RGB", "RGBA"):
            grey = "L" if image.mode == "1" else "RGB"
            image = image.convert("RGBA" if image.has_transparency_data else grey)
        return np.asarray(image), orientation, profile


def _from_cmyk(image: Any, profile: bytes | None) -> Any:
    if not profile:
        return image.convert("RGB")
    cms = require("PIL.ImageCms", "apps")
    message = "The CMYK image was converted to sRGB by its ICC profile, which no longer applies."
    warn(message)
    source = cms.ImageCmsProfile(io.BytesIO(profile))
    return cms.profileToProfile(image, source, cms.createProfile("sRGB"), outputMode="RGB")


def _deep_tiff(file: Path) -> tuple[Array, int, bytes | None] | None:
    """A TIFF that is signed or has more than 8 bits, or None for one that Pillow reads in full."""
    with require("tifffile", "apps").TiffFile(file) as tiff:
        page = tiff.pages.first
        check_limit("max_pixels", page.imagewidth * page.imagelength, "It has")
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends, default=0) > tiff.filehandle.size:
            raise InputError("It is truncated: its pixels run past the end of the file.")
        if np.max(page.bitspersample) <= 8 and getattr(page.dtype, "kind", "u") != "i":
            return None
        _check_size(page.imagewidth, page.imagelength, len(tiff.pages))
        check_matrix_bytes(page.nbytes)
        model = page.photometric.name
        if (
            model not in ("MINISBLACK", "MINISWHITE", "RGB", "SEPARATED")
            or page.samplesperpixel > 4
        ):
            raise InputError(f"Its colour model, {model}, is not read. Save it as RGB or grey.")
        pixels = page.asarray()
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        white = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1.0
        profile = page.tags.valueof("InterColorProfile")
        if pixels.dtype.kind == "u" and page.bitspersample < 8 * pixels.itemsize:
            pixels = np.rint(pixels * (white / (2**page.bitspersample - 1))).astype(pixels.dtype)
        if model == "MINISWHITE":
            pixels = white - pixels
        elif model == "SEPARATED":
            light = 1 - pixels / white
            pixels, profile = (light[..., :3] * light[..., 3:] * white).astype(pixels.dtype), None
        elif tuple(page.extrasamples) == (1,):  # colours multiplied by alpha
            alpha = np.where(pixels[..., -1:] > 0, pixels[..., -1:] / white, 1)
            pixels[..., :-1] = np.minimum(pixels[..., :-1] / alpha, white)
        return pixels, int(page.tags.valueof("Orientation", 1)), profile


def _deep_ppm(file: Path) -> tuple[Array, int, bytes | None] | None:
    """Likewise for a PGM or PPM."""
    with file.open("rb") as stream:
        number = rb"(?:\s|#[^\n]*\n)+(\d{1,9})"
        header = re.match(rb"P([2356])" + 3 * number + rb"\s", stream.read(4096))
        if header is None or int(header[4]) < 256:
            return None
        kind, width, height, white = map(int, header.groups())
        _check_size(width, height, 1)
        stream.seek(header.end())
        data = stream.read()
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    values = np.array(data.split(), np.uint16) if kind < 5 else np.frombuffer(data, ">u2")
    pixels = values[: np.prod(shape)].reshape(shape)
    return np.rint(np.minimum(pixels / white, 1) * 65535).astype(np.uint16), 1, None


def _fits(file: Path) -> tuple[Array, int, bytes | None] | None:
    return load_fits(file), 1, None


def _upright(pixels: Array, orientation: int) -> Array:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
