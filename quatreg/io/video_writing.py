"""Writing a stream of RGB frames as a video, with the sound of another file."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from functools import partial
from itertools import accumulate, count, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from quatreg.algebra.arrays import on_the_host
from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import InputError, require
from quatreg.io.animations import ANIMATIONS, write_animation
from quatreg.io.files import PathLike, check_suffix, reading, replacing
from quatreg.io.sound import NO_SOUND, Sound
from quatreg.io.video import is_high_definition, new_converter, opened

# The codec, pixel format and options of each output. FFV1 is lossless only in an RGB format.
_H264 = ("libx264", "yuv420p", {"crf": "14"})
_ENCODERS: dict[str, tuple[str, str, dict[str, str]]] = {
    ".mkv": ("ffv1", "bgr0", {}),
    ".avi": ("ffv1", "bgr0", {}),
    ".mp4": _H264,
    ".mov": _H264,
    ".m4v": _H264,
    ".webm": ("libvpx-vp9", "yuv420p", {"crf": "18", "b": "0"}),
    ".gif": ("gif", "pal8", {}),
}
# FFV1's pixel formats, by the bytes of a value and the number of channels.
_LOSSLESS = {(1, 3): "bgr0", (1, 4): "bgra", (2, 3): "gbrp16le", (2, 4): "gbrap16le"}
# FFmpeg's code for the matrix, the primaries and the transfer curve of BT.709.
_BT709 = 1
# Its code for the matrix of BT.601.
_BT601 = 6
# Its code for the limited range.
_LIMITED = 1


def check_video_output(path: PathLike) -> None:
    """Refuse a name that `write_video` would refuse.

    :param path: the name of the output.
    :raises InputError: if its suffix names no such format.

    .. seealso:: `check_outputs`, `write_video`

    >>> quatreg.io.check_video_output("out.mkv")
    """
    check_suffix(path, [*_ENCODERS, *ANIMATIONS], "a video")


def write_video(
    path: PathLike,
    frames: Iterable[Array],
    rate: float | Fraction,
    *,
    audio: PathLike | None = None,
    pixel_aspect: float | Fraction = 1,
    delays: Sequence[int] | None = None,
    plays: int = 0,
) -> None:
    """Write RGB or RGBA frames of uint8 or uint16, with a warning for what the format drops.

    ``.mkv`` and ``.avi`` keep every bit, and ``.png`` and ``.webp`` eight.

    :param path: the file.
    :param frames: any iterable of frames.
    :param rate: frames a second.
    :param audio: a file whose sound is copied.
    :param pixel_aspect: the width of a pixel over its height, as `VideoReader` gives it.
    :param delays: how many milliseconds each frame lasts, in place of the `rate`.
    :param plays: how often an animated picture is played; 0 is for ever.
    :raises InputError: if the file cannot be written, or its suffix names no such format.

    .. seealso:: `VideoReader`

    >>> from quatreg import io
    >>> io.write_video("clip.mkv", np.zeros((3, 16, 16, 3), np.uint8), 25)
    >>> io.is_video("clip.mkv")
    True
    """
    suffix = check_suffix(path, [*_ENCODERS, *ANIMATIONS], "a video")
    codec = _ENCODERS[suffix][0] if suffix in _ENCODERS else suffix
    rate = Fraction(rate).limit_denominator(65535)
    frames = _fitted(map(on_the_host, frames), codec, suffix)
    if pixel_aspect != 1 and codec != _H264[0]:
        warn("The frames were resampled to square pixels. .mp4 and .mov keep their shape.")
        frames, pixel_aspect = map(partial(_stretched, new_converter(), pixel_aspect), frames), 1
    has_no_sound = not audio or Path(audio).is_dir() or Path(audio).suffix.lower() in ANIMATIONS
    with replacing(path) as file:
        if suffix not in ANIMATIONS:
            clock = _Clock(rate, delays, plays)
            _encode(path, file, frames, clock, None if has_no_sound else audio, pixel_aspect)
            return
        if audio and not has_no_sound:
            with reading(audio, "sound") as source, opened(source) as container:
                if container.streams.audio:
                    warn(NO_SOUND)
        ends = (round(1000 * index / rate) for index in count())
        write_animation(file, frames, delays or (b - a for a, b in pairwise(ends)), plays)


class _Clock:
    """When each frame starts, in ticks."""

    def __init__(self, rate: Fraction, delays: Sequence[int] | None, plays: int) -> None:
        self.rate, self.plays = rate, plays
        self.delays = delays if delays and len(set(delays)) > 1 else None
        self.tick = Fraction(1, 1000) if self.delays else 1 / rate

    def starts(self) -> Iterable[int]:
        # Players show a frame with no delay for a moment all the same.
        return accumulate((max(d, 10) for d in self.delays), initial=0) if self.delays else count()

    def gif_options(self) -> dict[str, str]:
        last = self.delays[-1] / 10 if self.delays else 100 / self.rate
        repeats = {0: 0, 1: -1}.get(self.plays, self.plays - 1)
        return {"loop": str(repeats), "final_delay": str(round(last))}


def _encode(
    path: PathLike,
    file: Path,
    frames: Iterable[Array],
    clock: _Clock,
    audio: PathLike | None,
    aspect: float | Fraction,
) -> None:
    av = require("av", "video")
    codec, pixel_format, options = _ENCODERS[file.suffix]
    converter = new_converter()
    muxing = clock.gif_options() if codec == "gif" else {}
    try:
        with ExitStack() as stack:
            output = stack.enter_context(av.open(f"file:{file}", "w", container_options=muxing))
            stream = output.add_stream(codec, rate=clock.rate, options=options)
            stream.codec_context.time_base = clock.tick
            sound = Sound(audio, output, stack) if audio else None
            for pixels, start in zip(frames, clock.starts(), strict=False):
                if start == 0:
                    if codec == "ffv1":
                        pixel_format = _LOSSLESS[pixels.itemsize, pixels.shape[-1]]
                    _describe(stream, pixels.shape[:2], pixel_format, aspect)
                frame = _frame(converter, pixels, stream.codec_context)
                frame.pts, frame.time_base = start, clock.tick
                output.mux(stream.encode(frame))
                if sound:
                    sound.copy_until(start * clock.tick)
            output.mux(stream.encode())
            if sound:
                sound.copy_until(float("inf"))
    except av.FFmpegError as error:
        raise InputError(f"{path}: Cannot write the video: {error.strerror}.") from error


def _fitted(frames: Iterable[Array], codec: str, suffix: str) -> Iterator[Array]:
    """The frames, less what the codec cannot hold."""
    told: set[str] = set()
    for pixels in frames:
        if (
            pixels.ndim != 3
            or pixels.dtype.kind != "u"
            or (pixels.itemsize, pixels.shape[-1]) not in _LOSSLESS
        ):
            raise InputError(
                f"A frame is {pixels.dtype} {pixels.shape}; expected"
                " RGB or RGBA of uint8 or uint16."
            )
        lost = set()
        if pixels.itemsize > 1 and codec != "ffv1":
            pixels = np.rint(pixels / 257).astype(np.uint8)
            lost.add("more than 8 bits a channel")
        if pixels.shape[-1] == 4 and codec not in ("ffv1", "gif", *ANIMATIONS):
            lost |= {"alpha"} if pixels[..., 3].min() < 255 else set()
            pixels = pixels[..., :3]
        for what in sorted(lost - told):
            warn(f"{suffix} is written without {what}. .mkv keeps everything.")
        told |= lost
        yield pixels


def _describe(
    stream: Any, shape: tuple[int, ...], pixel_format: str, aspect: float | Fraction
) -> None:
    encoder = stream.codec_context
    encoder.height, encoder.width = height, width = shape
    is_odd = pixel_format == "yuv420p" and (height % 2 or width % 2)
    encoder.pix_fmt = "yuv444p" if is_odd else pixel_format
    if aspect != 1:
        encoder.sample_aspect_ratio = Fraction(aspect).limit_denominator(1000)
    if pixel_format == "yuv420p":
        # Some players ignore the tag, so the matrix is the one that they assume at this size.
        encoder.colorspace = _BT709 if is_high_definition(height, width) else _BT601
        encoder.color_primaries = encoder.color_trc = _BT709
        encoder.color_range = _LIMITED


def _stretched(converter: Any, factor: float | Fraction, pixels: Array) -> Array:
    width = max(round(pixels.shape[1] * factor), 1)
    return converter.reformat(_rgb_frame(pixels), width, interpolation="BICUBIC").to_ndarray()


def _rgb_frame(pixels: Array) -> Any:
    layout = _LOSSLESS[pixels.itemsize, pixels.shape[-1]]
    layout = {"bgr0": "rgb24", "bgra": "rgba"}.get(layout, layout)
    return require("av", "video").VideoFrame.from_ndarray(np.ascontiguousarray(pixels), layout)


def _frame(converter: Any, pixels: Array, encoder: Any) -> Any:
    if encoder.pix_fmt == "pal8":
        return require("av", "video").VideoFrame.from_ndarray(_indexed(pixels), format="pal8")
    frame = _rgb_frame(pixels)
    if not encoder.pix_fmt.startswith("yuv"):
        return converter.reformat(frame, format=encoder.pix_fmt)
    matrix = "ITU709" if encoder.colorspace == _BT709 else "ITU601"
    return converter.reformat(
        frame, format=encoder.pix_fmt, dst_colorspace=matrix, dst_color_range="MPEG"
    )


def _indexed(pixels: Array) -> tuple[Array, Array]:
    """FFmpeg's own conversion uses one fixed palette for every picture."""
    is_clear = pixels[..., 3] < 128 if pixels.shape[-1] == 4 else np.zeros(pixels.shape[:2], bool)
    # Clear pixels take no colour of their own. They share the last entry.
    shown = np.where(
        is_clear[..., None], pixels[~is_clear][:1, :3].sum(0, np.uint8), pixels[..., :3]
    )
    image = require("PIL.Image", "apps").fromarray(shown).quantize(256 - int(is_clear.any()))
    colours, indices = np.reshape(image.getpalette(), (-1, 3)), np.array(image)
    palette = np.full((256, 4), 255, np.uint8)
    palette[: len(colours), 1:] = colours
    if pixels.shape[-1] == 4 and len(colours) < 256:
        palette[255, 0], indices[is_clear] = 0, 255
    return indices, palette
