"""Copying the sound of one file into a video that is being written."""

import io
from contextlib import ExitStack
from fractions import Fraction
from typing import Any

from quatreg.checks import warn
from quatreg.errors import require
from quatreg.io.files import PathLike, reading
from quatreg.io.video import opened

NO_SOUND = "The audio was not kept: this format cannot hold it. Write .mkv instead."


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


class Sound:
    """Copies audio packets unchanged, in step with the picture."""

    def __init__(self, path: PathLike, output: Any, stack: ExitStack) -> None:
        self.output, self.targets = output, {}
        with reading(path, "sound") as file:
            source = stack.enter_context(opened(file))
        for stream in source.streams.audio:
            if _can_hold(output.format.name, stream):
                self.targets[stream.index] = output.add_stream_from_template(stream)
            else:
                warn(NO_SOUND)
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
