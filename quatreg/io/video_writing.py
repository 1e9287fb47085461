"""Writing a stream of RGB frames as a video, with the sound of another file."""

import io
from collections.abc import Iterable
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from quatreg.algebra.arrays import on_the_host
from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import InputError, require
from quatreg.io.files import PathLike, check_suffix, reading, replacing
from quatreg.io.video import is_high_definition, opened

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
# FFmpeg's codes for the matrix, the primaries and the transfer curve, and for the limited range.
_BT709, _BT601, _LIMITED = 1, 6, 1


def check_video_output(path: PathLike) -> None:
    """Refuse a name that `write_video` would refuse."""
    check_suffix(path, _ENCODERS, "a video")


def write_video(
    path: PathLike,
    frames: Iterable[Array],
    rate: float | Fraction,
    *,
    audio: PathLike | None = None,
    pixel_aspect: float | Fraction = 1,
) -> None:
    """Write uint8 RGB frames as they come. ``.mkv`` and ``.avi`` are lossless.

    :param audio: a file whose sound is copied; a warning says where the format cannot hold it.
    :param pixel_aspect: the width of a pixel over its height, as `VideoReader` gives it.
    """
    av = require("av", "video")
    codec, pixel_format, options = _ENCODERS[check_suffix(path, _ENCODERS, "a video")]
    rate = Fraction(rate).limit_denominator(65535)
    stretch: float | Fraction = 1
    if pixel_aspect != 1 and codec != _H264[0]:
        message = "The frames were resampled to square pixels. .mp4 and .mov keep their shape."
        warn(message)
        stretch, pixel_aspect = pixel_aspect, 1
    with replacing(path) as file, ExitStack() as stack:
        try:
            output = stack.enter_context(av.open(f"file:{file}", "w"))
            stream = output.add_stream(codec, rate=rate, options=options)
            sound = _Sound(audio, output, stack) if audio and not Path(audio).is_dir() else None
            for index, pixels in enumerate(map(on_the_host, frames)):
                pixels = pixels if stretch == 1 else _stretched(pixels, stretch)
                if index == 0:
                    _describe(stream, pixels.shape[:2], pixel_format, pixel_aspect)
                frame = _frame(pixels, stream.codec_context)
                frame.pts, frame.time_base = index, 1 / rate
                output.mux(stream.encode(frame))
                if sound:
                    sound.copy_until(index / rate)
            output.mux(stream.encode())
            if sound:
                sound.copy_until(float("inf"))
            stack.close()
        except av.FFmpegError as error:
            raise InputError(f"{path}: Cannot write the video: {error.strerror}.") from error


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


def _stretched(pixels: Array, factor: float | Fraction) -> Array:
    frame = require("av", "video").VideoFrame.from_ndarray(np.ascontiguousarray(pixels), "rgb24")
    return frame.to_ndarray(width=max(round(frame.width * factor), 1), interpolation="BICUBIC")


def _can_hold(container: str, stream: Any) -> bool:
    """Some formats refuse a codec only when they write their header, so write one to memory."""
    av = require("av", "video")
    try:
        with av.open(io.BytesIO(), "w", format=container) as trial:
            trial.add_stream_from_template(stream)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


class _Sound:
    """Copies audio packets unchanged, in step with the picture."""

    def __init__(self, path: PathLike, output: Any, stack: ExitStack) -> None:
        self.output, self.targets = output, {}
        with reading(path, "sound") as file:
            source = stack.enter_context(opened(file))
        for stream in source.streams.audio:
            if _can_hold(output.format.name, stream):
                self.targets[stream.index] = output.add_stream_from_template(stream)
            else:
                message = "The audio was not kept: this format cannot hold it. Write .mkv instead."
                warn(message)
        kept = [source.streams[index] for index in self.targets]
        self.packets = source.demux(kept) if kept else iter(())
        video = next(iter(source.streams.video), None)
        self.offset = (video.start_time or 0) * video.time_base if video else 0

    def copy_until(self, seconds: float | Fraction) -> None:
        for packet in self.packets:
            if packet.dts is None:
                continue
            shift = round(self.offset / packet.time_base)  # the new picture starts at zero
            packet.pts, packet.dts = packet.pts - shift, packet.dts - shift
            reached = packet.dts * packet.time_base
            packet.stream = self.targets[packet.stream.index]
            self.output.mux(packet)
            if reached >= seconds:
                return


def _frame(pixels: Array, encoder: Any) -> Any:
    frames = require("av", "video").VideoFrame
    if encoder.pix_fmt != "pal8":
        frame = frames.from_ndarray(np.ascontiguousarray(pixels), format="rgb24")
        if not encoder.pix_fmt.startswith("yuv"):
            return frame
        matrix = "ITU709" if encoder.colorspace == _BT709 else "ITU601"
        return frame.reformat(format=encoder.pix_fmt, dst_colorspace=matrix, dst_color_range="MPEG")
    # FFmpeg's own conversion uses one fixed palette for every picture.
    image = require("PIL.Image", "apps").fromarray(pixels).quantize(255)
    colours = np.reshape(image.getpalette(), (-1, 3))
    palette = np.full((256, 4), 255, np.uint8)
    palette[: len(colours), 1:] = colours
    return frames.from_ndarray((np.array(image), palette), format="pal8")
