from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from typer import Argument, Option

from quatreg import Array, Engine, InputError, io
from quatreg.checks import check_number, require
from quatreg.cli import Common, Plot, check_plot, computing, progress_bar
from quatreg_apps import _pictures as pictures
from quatreg_apps._pixels import admit_pixels
from quatreg_apps.completion.cluster import dask_client
from quatreg_apps.completion.image import fill_frames, generator
from quatreg_apps.completion.masks import find_holes, threshold, warn_if_doubtful
from quatreg_apps.completion.method import Method, choose_method
from quatreg_apps.completion.video import fill_stream
from quatreg_apps.plugin import COMPLETE

_HOW = "Say what is missing: --missing mask.png (white is missing), --missing alpha, or --drop 0.7."


class _Mask(NamedTuple):
    path: Path
    flag: str

    def holes(self, marked: Array) -> Array:
        return ~marked if self.flag == "--known" else marked


@computing
def complete(
    common: Common,
    picture: Annotated[Path, Argument(help="An image, a video, or a folder of frames.")],
    output: Annotated[Path, Option("--output", "-o", help="The result; .mkv is lossless.")],
    missing: Annotated[
        Path | None,
        Option("--missing", "--mask", help="A mask whose white is missing, or 'alpha'."),
    ] = None,
    known: Annotated[Path | None, Option(help="A mask whose white is known.")] = None,
    drop: Annotated[float | None, Option(help="Knock out this share of the pixels first.")] = None,
    method: Annotated[str, Option(help="nonlocal, or the paper's cur.")] = "nonlocal",
    iterations: Annotated[int | None, Option(help="The number of rounds.")] = None,
    patch: Annotated[int | None, Option(help="nonlocal: the side of a patch.")] = None,
    group: Annotated[int | None, Option(help="nonlocal: the patches in a group.")] = None,
    stride: Annotated[int | None, Option(help="nonlocal: the pixels between groups.")] = None,
    rank: Annotated[int | None, Option(help="cur: the rows and columns sampled.")] = None,
    middle: Annotated[str | None, Option(help="cur: optimal or cross.")] = None,
    sampling: Annotated[
        str | None, Option(help="cur: uniform, distinct, leverage, maxvol.")
    ] = None,
    smoothing: Annotated[float | None, Option(help="cur: the Gaussian's sigma.")] = None,
    workers: Annotated[int | None, Option(min=1, help="Video: local Dask workers.")] = None,
    scheduler: Annotated[str | None, Option(help="Video: a Dask scheduler's address.")] = None,
    reference: pictures.Reference = None,
    plot: Plot = None,
) -> dict[str, Any]:
    """Fill in the missing pixels of an image or a video."""
    given: dict[str, Any] = {"iterations": iterations, "rank": rank, "middle": middle}
    given |= {"sampling": sampling, "smoothing": smoothing}
    given |= {"patch": patch, "group": group, "stride": stride}
    if missing and known:
        raise InputError("Give the mask as --missing or as --known, not both.")
    mask = _Mask(known, "--known") if known else _Mask(missing, "--missing") if missing else None
    chosen = choose_method(
        method, {key: value for key, value in given.items() if value is not None}
    )
    engine = COMPLETE.engine(
        common.solver, common.backend, needs=chosen.needs, seed=common.seed, options=common.options
    )
    if drop is not None:
        check_number("--drop", drop, 0, 1)
    check_plot(plot)
    io.check_outputs([output, plot], [picture, missing, known, reference])
    is_still = picture.suffix.lower() == ".gif" and not io.is_video(output)
    with ExitStack() as stack:
        if io.is_video(picture) and not is_still:
            io.check_video_output(output)
            stack.enter_context(dask_client(scheduler, workers))
            work = _video
        else:
            io.check_image_output(output)
            work = _image
        figures = work(engine, chosen, picture, output, mask, drop, reference, plot)
    return {**engine.ran, "method": method, **figures, "output": output}


def _image(
    engine: Engine,
    method: Method,
    path: Path,
    output: Path,
    missing: _Mask | None,
    drop: float | None,
    reference: Path | None,
    plot: Path | None,
) -> dict[str, Any]:
    image, rng = io.read_image(path), generator(engine.seed)
    original = pictures.read_reference(reference, image) if reference or not drop else image
    pixels, mask = admit_pixels(image), None
    opaque = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1
    has_alpha = pixels.shape[-1] in (2, 4)
    by_alpha = missing.path == Path("alpha") if missing else drop is None and has_alpha
    if by_alpha and not has_alpha:
        raise InputError(f"{path} has no alpha channel. {_HOW}")
    if by_alpha:
        mask = pixels[..., -1] < opaque / 2
    elif missing:
        mask = missing.holes(
            threshold(io.read_grid(missing.path)[0], pixels.shape[:2], is_drawn=True)
        )
        warn_if_doubtful(pixels, mask, missing.flag)
    holes = _with_dropped(find_holes(pixels, mask), drop, rng)
    if missing is None and drop is None and not holes.any():
        raise InputError(_HOW)
    with progress_bar("Completing") as advance:
        result = fill_frames(engine, method, pixels[None], holes[None], rng, advance)[0]
    if by_alpha:
        result[holes, -1] = opaque
    pictures.save_like(output, result, image)
    figures = pictures.quality(result, original)
    if plot:
        _plot(plot, pixels, holes, result, original, figures)
    return {"missing": float(holes.mean()), **figures}


def _video(
    engine: Engine,
    method: Method,
    path: Path,
    output: Path,
    missing: _Mask | None,
    drop: float | None,
    reference: Path | None,
    plot: Path | None,
) -> dict[str, Any]:
    if missing is None and drop is None:
        raise InputError(_HOW)
    video, (rng, dropping) = io.VideoReader(path), generator(engine.seed).spawn(2)
    masks = _masks(missing, video)
    originals: Iterable[Array | None] = video if drop and find_spec("skimage") else repeat(None)
    if reference:
        originals = _matching(reference, video)
    first: list[Array] = []
    scores: list[dict[str, Any]] = []

    def damaged() -> Iterator[tuple[Array, Array]]:
        for frame, mask in zip(video, masks, strict=False):
            holes = _with_dropped(find_holes(frame, mask), drop, dropping)
            if not first:
                if missing and mask is not None and mask.any():
                    warn_if_doubtful(frame, mask, missing.flag)
                first.extend([frame, holes])
            yield frame, holes

    def restored() -> Iterator[Array]:
        with progress_bar("Completing") as advance:
            filled = fill_stream(engine, method, damaged(), rng)
            for frame, original in zip(filled, originals, strict=False):
                if not scores:
                    first.extend([frame, original])
                scores.append(pictures.quality(frame, original))
                advance(len(scores) / video.count)
                yield frame

    io.write_video(output, restored(), video.rate, audio=path, pixel_aspect=video.pixel_aspect)
    if plot:
        _plot(plot, first[0], first[1], first[2], first[3], scores[0])
    known = [key for key, value in scores[0].items() if value is not None]
    return {"frames": len(scores)} | {k: float(np.mean([s[k] for s in scores])) for k in known}


def _masks(mask: _Mask | None, video: io.VideoReader) -> Iterable[Array | None]:
    """One mask for each frame, from one picture, a video or an array ``(T, H, W)``."""
    if mask is None:
        return repeat(None)
    shape = next(iter(video)).shape[:2]
    if io.is_video(mask.path):
        frames = io.VideoReader(mask.path)
        # A fixed threshold, since a frame with nothing missing has only the codec's noise.
        marked: Iterable[Array] = (threshold(frame.max(axis=-1) > 127, shape) for frame in frames)
        found = frames.count
    else:
        grid, is_picture = io.read_grid(mask.path)
        if (
            not is_picture
            and grid.shape == (*shape, video.count) != (video.count, *shape)
            and video.count > 4
        ):
            grid = np.moveaxis(grid, -1, 0)  # as MATLAB has it
        is_stack = not is_picture and grid.ndim == 3 and grid.shape[1:] == shape
        marked = (
            threshold(grid, grid.shape) if is_stack else [threshold(grid, shape, is_drawn=True)]
        )
        found = len(grid) if is_stack else 1
        if not np.any([mask.holes(each).any() for each in marked]):
            warn_if_doubtful(grid, np.zeros(shape, bool), mask.flag)
    if found not in (1, video.count):
        raise InputError(f"{mask.path}: The mask has {found} frames, and the video {video.count}.")
    holes = map(mask.holes, marked)
    return holes if found == video.count else repeat(next(holes))


def _matching(path: Path, video: io.VideoReader) -> io.VideoReader:
    require("skimage", "apps")
    reference = io.VideoReader(path)
    if reference.count != video.count or next(iter(reference)).shape != next(iter(video)).shape:
        raise InputError(f"{path}: The reference differs from the video in size or length.")
    return reference


def _with_dropped(holes: Array, drop: float | None, rng: np.random.Generator) -> Array:
    return holes | (rng.random(holes.shape) < drop) if drop else holes


def _plot(
    path: Path, pixels: Array, holes: Array, result: Array, original: Array | None, figures: Any
) -> None:
    shown = {
        "original": original,
        f"{holes.mean():.0%} missing": np.where(holes[..., None], pixels.dtype.type(0), pixels),
        pictures.titled("completed", figures): result,
    }
    pictures.plot_pictures(path, shown)
