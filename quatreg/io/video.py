"""Video as a stream of RGB frames, through PyAV."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError, QuatregWarning, require
from quatreg.io.files import PathLike, check_limit, check_suffix, reading, replacing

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
_OTHER_INPUTS = (".mpg", ".mpeg", ".mts", ".m2ts", ".wmv", ".flv", ".ogv", ".3gp", ".y4m")
# A playlist would make FFmpeg open other files and URLs.
_DEMUXERS = "mov,matroska,webm,avi,gif,mpeg,mpegts,asf,flv,ogg,yuv4mpegpipe"


def is_video(path: PathLike) -> bool:
    """Whether the name is a video's. A GIF counts as one."""
    return Path(path).suffix.lower() in (*_ENCODERS, *_OTHER_INPUTS)


def check_video_output(path: PathLike) -> None:
    """Refuse a name that `write_video` would refuse."""
    check_suffix(path, _ENCODERS, "a video")


class VideoReader:
    """Iterates over a file's frames, upright, as uint8 ``(H, W, 3)``, holding one at a time."""

    rate: Fraction
    """Frames a second."""
    count: int
    """The number of frames."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        with reading(path, "a video") as file, _opened(file) as container:
            if not container.streams.video:
                raise InputError("It has no video stream.")
            stream = container.streams.video[0]
            if (decoder := stream.codec_context) is None:
                raise InputError("FFmpeg has no decoder for its video stream.")
            check_limit("max_pixels", decoder.width * decoder.height, "A frame has")
            self.rate = Fraction(stream.average_rate or stream.guessed_rate or 25)
            self.count = self._count_frames(container, stream)
            if decoder.format and max(part.bits for part in decoder.format.components) > 8:
                message = "The video has more than 8 bits a channel. It is read at 8."
                warnings.warn(message, QuatregWarning, stacklevel=2)

    def __iter__(self) -> Iterator[Array]:
        with reading(self._path, "a video") as file, _opened(file) as container:
            for frame in container.decode(video=0):
                pixels = frame.to_ndarray(format="rgb24")
                yield np.ascontiguousarray(np.rot90(pixels, round(frame.rotation / 90)))

    def _count_frames(self, container: Any, stream: Any) -> int:
        """Count without decoding, so that a truncated file is refused before any work."""
        count, end, length, is_cut = 0, 0.0, 0.0, False
        for packet in container.demux():
            if packet.size and packet.pts is not None:
                end = max(end, float((packet.pts + (packet.duration or 0)) * packet.time_base))
            if packet.size and packet.stream is stream:
                count, is_cut = count + 1, is_cut or packet.is_corrupt
                length += float((packet.duration or 0) * packet.time_base)
        claimed = (container.duration or 0) / 1e6
        if not count or is_cut or (count != stream.frames and end < claimed - 0.1 - 2 / self.rate):
            raise InputError(f"It is truncated: its frames end at {end:.1f} s of {claimed:.1f} s.")
        if container.format.name == "gif" and length:
            self.rate = Fraction(count / length).limit_denominator(1001)
        return count


def write_video(
    path: PathLike,
    frames: Iterable[Array],
    rate: float | Fraction,
    *,
    audio: PathLike | None = None,
) -> None:
    """Write uint8 RGB frames as they come. ``.mkv`` and ``.avi`` are lossless.

    :param audio: a file whose sound is copied; a warning says where the format cannot hold it.
    """
    av = require("av", "video")
    codec, pixel_format, options = _ENCODERS[check_suffix(path, _ENCODERS, "a video")]
    rate = Fraction(rate).limit_denominator(65535)
    with replacing(path) as file, ExitStack() as stack:
        try:
            output = stack.enter_context(av.open(f"file:{file}", "w"))
            stream = output.add_stream(codec, rate=rate, options=options)
            sound = _Sound(stack.enter_context(_opened(Path(audio))), output) if audio else None
            for index, pixels in enumerate(frames):
                if index == 0:
                    encoder = stream.codec_context
                    encoder.height, encoder.width = height, width = pixels.shape[:2]
                    is_odd = pixel_format == "yuv420p" and (height % 2 or width % 2)
                    encoder.pix_fmt = "yuv444p" if is_odd else pixel_format
                frame = _frame(pixels, pixel_format)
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


class _Sound:
    """Copies audio packets unchanged, in step with the picture."""

    def __init__(self, source: Any, output: Any) -> None:
        self.output, self.targets = output, {}
        for stream in source.streams.audio:
            try:
                self.targets[stream.index] = output.add_stream_from_template(stream)
            except ValueError:
                message = "The audio was not kept: this format cannot hold it. Write .mkv instead."
                warnings.warn(message, QuatregWarning, stacklevel=3)
        kept = [source.streams[index] for index in self.targets]
        self.packets = source.demux(kept) if kept else iter(())
        video = source.streams.video[0]
        self.offset = (video.start_time or 0) * video.time_base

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


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "file"}
    with require("av", "video").open(f"file:{file.expanduser()}", options=options) as container:
        yield container


def _frame(pixels: Array, pixel_format: str) -> Any:
    frames = require("av", "video").VideoFrame
    if pixel_format != "pal8":
        return frames.from_ndarray(np.ascontiguousarray(pixels), format="rgb24")
    # FFmpeg's own conversion uses one fixed palette for every picture.
    image = require("PIL.Image", "apps").fromarray(pixels).quantize(255)
    colours = np.reshape(image.getpalette(), (-1, 3))
    palette = np.full((256, 4), 255, np.uint8)
    palette[: len(colours), 1:] = colours
    return frames.from_ndarray((np.array(image), palette), format="pal8")
