"""Animated GIF, PNG and WebP pictures, with their delays and alpha, through Pillow."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError, require
from quatreg.io.files import check_limit, check_matrix_bytes, checked_stream
from quatreg.io.image_reading import opened_by_pillow, sniff_image

ANIMATIONS = {".png": "PNG", ".apng": "PNG", ".webp": "WEBP"}


class Animation(NamedTuple):
    delays: list[int]
    plays: int
    has_alpha: bool


def describe(file: Path) -> Animation:
    delays, has_alpha = [], False
    for frame, info in _frames(file):
        delays.append(round(info.get("duration", 0)))
        has_alpha = has_alpha or bool(frame[..., 3].min() < 255)
        if len(delays) == 1:
            loop = info.get("loop")
    # A GIF counts the repeats after the first play, and the others count the plays.
    is_gif = _kind(file) == "GIF"
    return Animation(delays, 1 if loop is None else loop + (is_gif and loop > 0), has_alpha)


def read_frames(file: Path, with_alpha: bool) -> Iterator[Array]:
    return (np.array(frame[..., : 3 + with_alpha]) for frame, _ in _frames(file))


def is_animated(file: Path) -> bool:
    with opened_by_pillow(file, _kind(file)) as image:
        return bool(getattr(image, "n_frames", 1) > 1)


def write_animation(file: Path, frames: Iterable[Array], delays: Iterable[int], plays: int) -> None:
    """Pillow needs all frames at once, and joins neighbours that are equal."""
    pillow, images, durations = require("PIL.Image", "apps"), list[Any](), []
    for frame, delay in zip(frames, delays, strict=False):
        check_matrix_bytes(frame.nbytes * (len(images) + 1))
        images.append(pillow.fromarray(frame))
        durations.append(delay)
    if not images:
        raise InputError("There are no frames to write.")
    options = {"duration": durations, "loop": plays, "lossless": True, "exact": True}
    kind = ANIMATIONS[file.suffix]
    with checked_stream(file) as stream:
        images[0].save(stream, kind, save_all=True, append_images=images[1:], **options)


def _frames(file: Path) -> Iterator[tuple[Array, dict[str, int]]]:
    with opened_by_pillow(file, _kind(file)) as image:
        # An animated PNG may start with a still, for viewers that cannot play it.
        first = int(image.info.get("default_image", False))
        for index in range(first, getattr(image, "n_frames", 1)):
            check_limit("max_pixels", image.width * image.height, "A frame has")
            image.seek(index)
            yield np.asarray(image.convert("RGBA")), image.info


def _kind(file: Path) -> str:
    with file.open("rb") as stream:
        kind = sniff_image(stream.read(32))
    if kind is None:
        raise InputError("It is not a GIF, PNG or WebP animation.")
    return kind
