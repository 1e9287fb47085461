"""Video as a stream of RGB frames, as a player shows them, through PyAV."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import InputError, require
from quatreg.io import animations
from quatreg.io.files import PathLike, check_limit, reading
from quatreg.io.image_reading import read_image

_VIDEOS = ".mkv .avi .mp4 .mov .m4v .webm .gif .mpg .mpeg .mts .m2ts .wmv .flv .ogv .3gp .y4m"
_PICTURES = ".png .jpg .jpeg .tif .tiff .webp .avif .bmp .ppm .pgm"
# A playlist would make FFmpeg open other files and URLs.
_DEMUXERS = "mov,matroska,webm,avi,gif,mpeg,mpegts,asf,flv,ogg,yuv4mpegpipe,wav,mp3,flac,aac,aiff"
# FFmpeg's codes for the matrix of a frame's colours.
_MATRICES = {1: "ITU709", 4: "FCC", 5: "ITU601", 6: "ITU601", 7: "SMPTE240M"}
# Its code where the file does not say.
_UNTAGGED = 2
_USUAL_RATE = 25


def is_video(path: PathLike) -> bool:
    """Whether it is named as a video or a GIF, is a folder of frames, or is an animated picture.

    :param path: a file or a folder.
    :returns: True or False.

    .. seealso:: `VideoReader`

    >>> quatreg.io.is_video("clip.mp4")
    True
    """
    file = Path(path).expanduser()
    if file.suffix.lower() in animations.ANIMATIONS and file.is_file():
        with suppress(InputError), reading(path, "an animation"):
            return animations.is_animated(file)
    return file.suffix.lower() in _VIDEOS.split() or file.is_dir()


def is_high_definition(height: int, width: int) -> bool:
    """From this size on, players take untagged colours for BT.709."""
    return width >= 1280 or height > 576


class VideoReader:
    """Iterates over the frames, upright, as uint8 ``(H, W, 3)``, holding one at a time.

    It takes a video, an animated picture, or a folder of pictures in the order of the numbers in
    their names.

    :param path: the file or the folder.
    :param as_stored: give uint16 where there are more than 8 bits, and alpha as a fourth channel.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `write_video`

    >>> from quatreg import io
    >>> io.write_video("clip.mkv", np.zeros((3, 16, 16, 3), np.uint8), 25)
    >>> [frame.shape for frame in io.VideoReader("clip.mkv")]
    [(16, 16, 3), (16, 16, 3), (16, 16, 3)]
    """

    rate: Fraction
    """Frames a second; 25 for a folder."""
    count: int
    """The number of frames."""
    pixel_aspect: Fraction = Fraction(1)
    """The width of a pixel over its height. Frames are not resampled: pass it to `write_video`."""
    delays: list[int] | None = None
    """For an animated picture, how many milliseconds each frame lasts."""
    plays: int = 0
    """How often an animated picture is played; 0 is for ever."""

    def __init__(self, path: PathLike, *, as_stored: bool = False) -> None:
        self._path, self._pictures = path, _pictures_in(Path(path).expanduser())
        self._as_stored, self._has_alpha = as_stored, False
        suffix = Path(path).suffix.lower()
        self._is_picture = suffix in animations.ANIMATIONS
        if self._pictures:
            self.rate, self.count = Fraction(_USUAL_RATE), len(self._pictures)
            return
        if not self._is_picture:
            self._open_video()
        if self._is_picture or suffix == ".gif":
            with reading(path, "an animation") as file:
                self.delays, self.plays, has_alpha = animations.describe(file)
            self._has_alpha = has_alpha and as_stored
            if self._is_picture:
                self.count, length = len(self.delays), sum(self.delays)
                self.rate = Fraction(1000 * self.count, length) if length else Fraction(_USUAL_RATE)

    def _open_video(self) -> None:
        path = self._path
        with reading(path, "a video") as file, opened(file) as container:
            if not container.streams.video:
                raise InputError("It has no video stream.")
            stream = container.streams.video[0]
            if (decoder := stream.codec_context) is None:
                raise InputError("FFmpeg has no decoder for its video stream.")
            check_limit("max_pixels", decoder.width * decoder.height, "A frame has")
            self.rate = Fraction(stream.average_rate or stream.guessed_rate or _USUAL_RATE)
            self.count = self._count_frames(container, stream)
            if decoder.format and _is_deep(decoder.format) and not self._as_stored:
                message = "The video has more than 8 bits a channel. It is read at 8."
                warn(message)
        with reading(path, "a video") as file, opened(file) as container:
            if (aspect := container.streams.video[0].sample_aspect_ratio) and aspect != 1:
                is_turned = _orientation(next(container.decode(video=0)))[0]
                self.pixel_aspect = 1 / Fraction(aspect) if is_turned else Fraction(aspect)

    def __iter__(self) -> Iterator[Array]:
        if self._pictures:
            yield from _as_frames(self._pictures, self._as_stored)
            return
        if self._is_picture or self._has_alpha:
            with reading(self._path, "an animation") as file:
                yield from animations.read_frames(file, self._has_alpha)
            return
        with reading(self._path, "a video") as file, opened(file) as container:
            converter = new_converter()
            for frame in container.decode(video=0):
                is_turned, down, across = _orientation(frame)
                pixels = _to_rgb(converter, frame, self._as_stored and self.delays is None)
                pixels = pixels.swapaxes(0, 1) if is_turned else pixels
                yield np.ascontiguousarray(pixels[::down, ::across])

    def _count_frames(self, container: Any, stream: Any) -> int:
        """Count without decoding, so that a truncated file is refused before any work."""
        count, hidden, end, length, is_cut = 0, 0, 0.0, 0.0, False
        for packet in container.demux():
            if packet.size and packet.pts is not None:
                end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
            if packet.size and packet.stream is stream:
                count, is_cut = count + 1, is_cut or packet.is_corrupt
                hidden += packet.is_discard  # an edit list has trimmed it away
                length += float((packet.duration or 0) * packet.time_base)
        claimed = (container.duration or 0) / 1e6
        if not count or is_cut or (count != stream.frames and end < claimed - 0.1 - 2 / self.rate):
            raise InputError(f"It is truncated: its frames end at {end:.1f} s of {claimed:.1f} s.")
        if container.format.name == "gif" and length:
            self.rate = Fraction(count / length).limit_denominator(1001)
        return count - hidden


@contextmanager
def opened(file: Path) -> Iterator[Any]:
    options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "file"}
    av = require("av", "video")
    # Given as plain options, they crash PyAV 17 where streams appear late, as in FLV and MPEG.
    with av.open(f"file:{file.expanduser()}", container_options=options) as container:
        yield container


def new_converter() -> Any:
    """For the frames of one video. PyAV's own is kept, and in a forked child it waits for threads
    that are not there."""
    return require("av.video.reformatter", "video").VideoReformatter()


def _is_deep(pixel_format: Any) -> bool:
    return bool(max(part.bits for part in pixel_format.components) > 8)


def _to_rgb(converter: Any, frame: Any, as_stored: bool) -> Array:
    has_alpha = as_stored and len(frame.format.components) == 4
    if as_stored and _is_deep(frame.format):
        wanted = "gbrap16le" if has_alpha else "gbrp16le"
    else:
        wanted = "rgba" if has_alpha else "rgb24"
    matrix = _MATRICES.get(frame.colorspace)
    if frame.colorspace == _UNTAGGED:
        is_jpeg = frame.format.name.startswith("yuvj")
        matrix = (
            "ITU709" if is_high_definition(frame.height, frame.width) and not is_jpeg else "ITU601"
        )
    if frame.format.is_rgb or frame.format.has_palette:
        matrix = None
    rgb = converter.reformat(frame, format=wanted, src_colorspace=matrix, dst_colorspace=matrix)
    return rgb.to_ndarray()


def _orientation(frame: Any) -> tuple[bool, int, int]:
    """Whether to swap the axes, and then the step along each. An angle alone hides a mirroring."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return False, 1, 1
    (a, b, _), (c, d, _), _ = np.frombuffer(bytes(matrix), np.int32).reshape(3, 3).tolist()
    is_turned = abs(b) > abs(a)
    down, across = (b, c) if is_turned else (d, a)
    return is_turned, -1 if down < 0 else 1, -1 if across < 0 else 1


def _pictures_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        return []
    found = [each for each in folder.iterdir() if each.suffix.lower() in _PICTURES.split()]
    if not (found := [each for each in found if not each.name.startswith(".")]):
        raise InputError(f"{folder}: The folder holds no pictures to take as frames.")
    return sorted(found, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), each.name))


def _as_frames(pictures: list[Path], as_stored: bool) -> Iterator[Array]:
    first = None
    for picture in pictures:
        pixels = np.atleast_3d(np.asarray(read_image(picture)))
        white = np.iinfo(pixels.dtype).max if pixels.dtype.kind in "iu" else 1
        first = pixels if first is None else first
        if pixels.shape[:2] != first.shape[:2]:
            raise InputError(
                f"{picture}: It is {pixels.shape[:2]}, and the first frame {first.shape[:2]}."
            )
        frame = pixels[..., :3] if pixels.shape[-1] > 2 else pixels[..., [0, 0, 0]]
        # The first picture settles the depth, and whether there is alpha.
        if as_stored and first.shape[-1] in (2, 4):
            opaque = np.full_like(pixels[..., 0], white)
            frame = np.dstack([frame, pixels[..., -1] if pixels.shape[-1] in (2, 4) else opaque])
        depth = np.uint16 if as_stored and first.itemsize > 1 else np.uint8
        if frame.dtype != depth:
            frame = np.rint(np.clip(frame / white, 0, 1) * np.iinfo(depth).max).astype(depth)
        yield np.ascontiguousarray(frame)
