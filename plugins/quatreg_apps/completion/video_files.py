"""Completing a video or an animation from file to file, a block of frames at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from quatreg import Array, Engine, InputError, io
from quatreg.checks import require
from quatreg.cli import progress_bar
from quatreg_apps import _pictures as pictures
from quatreg_apps.completion.damage import HOW, MaskFile, plot_completion, with_dropped
from quatreg_apps.completion.image import generator
from quatreg_apps.completion.masks import find_holes, warn_if_doubtful
from quatreg_apps.completion.method import Method
from quatreg_apps.completion.video import fill_stream


def complete_video_file(
    engine: Engine,
    method: Method,
    path: Path,
    output: Path,
    missing: MaskFile | None,
    drop: float | None,
    reference: Path | None,
    plot: Path | None,
) -> dict[str, Any]:
    if missing is None and drop is None:
        raise InputError(HOW)
    video = io.VideoReader(path, as_stored=True)
    rng, dropping = generator(engine.seed).spawn(2)
    masks = _masks(missing, video)
    originals: Iterable[Array | None] = video if drop and find_spec("skimage") else repeat(None)
    if reference:
        originals = _matching(reference, video)
    first: list[Array] = []
    scores: list[dict[str, Any]] = []
    keeps_palette, pending = path.suffix.lower() == output.suffix.lower() == ".gif", deque[Array]()

    def damaged() -> Iterator[tuple[Array, Array]]:
        for frame, mask in zip(video, masks, strict=False):
            holes = with_dropped(find_holes(frame, mask), drop, dropping)
            if not first:
                if missing and mask is not None and mask.any():
                    warn_if_doubtful(frame, mask, missing.flag)
                first.extend([frame, holes])
            if keeps_palette:
                pending.append(holes)
            yield frame, holes

    def restored() -> Iterator[Array]:
        with progress_bar("Completing") as advance:
            filled = fill_stream(engine, method, damaged(), rng)
            for frame, original in zip(filled, originals, strict=False):
                if keeps_palette:
                    frame = _in_known_colours(frame, pending.popleft())
                if not scores:
                    first.extend([frame, original])
                scores.append(pictures.quality(frame, original))
                advance(len(scores) / video.count)
                yield frame

    timing: dict[str, Any] = {"delays": video.delays, "plays": video.plays}
    io.write_video(
        output, restored(), video.rate, audio=path, pixel_aspect=video.pixel_aspect, **timing
    )
    if plot:
        plot_completion(plot, first[0], first[1], first[2], first[3], scores[0])
    known = [key for key, value in scores[0].items() if value is not None]
    return {"frames": len(scores)} | {k: float(np.mean([s[k] for s in scores])) for k in known}


def _in_known_colours(frame: Array, holes: Array) -> Array:
    """A GIF has room for 256 colours. New ones must not push out those of the known pixels."""
    from scipy.spatial import KDTree

    holes = np.atleast_3d(holes).any(axis=-1)
    known = np.unique(frame[~holes][:, :3], axis=0)
    if 0 < len(known) <= 256 <= len(np.unique(frame[..., :3].reshape(-1, 3), axis=0)):
        frame[holes, :3] = known[KDTree(known).query(frame[holes, :3])[1]]
    return frame


def _masks(mask: MaskFile | None, video: io.VideoReader) -> Iterable[Array | None]:
    """One mask for each frame, from one picture, a video or an array ``(T, H, W)``."""
    if mask is None:
        return repeat(None)
    shape = next(iter(video)).shape
    if io.is_video(mask.path):
        frames = io.VideoReader(mask.path)
        # A fixed threshold, since a frame with nothing missing has only the codec's noise.
        holes: Iterable[Array] = (mask.holes(frame.max(axis=-1) > 127, shape) for frame in frames)
        found = frames.count
    else:
        grid, is_picture = io.read_grid(mask.path)
        size, count = shape[:2], video.count
        if not is_picture and grid.shape == (*size, count) != (count, *size) and count > 4:
            grid = np.moveaxis(grid, -1, 0)  # as MATLAB has it
        is_stack = not is_picture and grid.ndim >= 3 and grid.shape[1:3] == size
        found = len(grid) if is_stack else 1
        holes = mask.holes(grid, (found, *shape), is_drawn=not is_stack)
        if not np.any(holes):
            warn_if_doubtful(np.zeros(shape), np.zeros(size, bool), mask.flag)
    if found not in (1, video.count):
        raise InputError(f"{mask.path}: The mask has {found} frames, and the video {video.count}.")
    return holes if found == video.count else repeat(next(iter(holes)))


def _matching(path: Path, video: io.VideoReader) -> io.VideoReader:
    require("skimage", "apps")
    reference = io.VideoReader(path, as_stored=True)
    if len({(each.count, next(iter(each)).shape[:2]) for each in (reference, video)}) > 1:
        raise InputError(f"{path}: The reference differs from the video in size or length.")
    return reference
