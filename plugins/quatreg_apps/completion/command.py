from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from quatreg import Array, Engine, InputError, io
from quatreg.checks import check_number, require
from quatreg.cli import Common, Plot, check_plot, computing, progress_bar
from quatreg_apps import _pictures as pictures
from quatreg_apps._pixels import admit_pixels
from quatreg_apps.completion.cluster import dask_client
from quatreg_apps.completion.image import fill_frames, generator
from quatreg_apps.completion.masks import find_holes, threshold
from quatreg_apps.completion.method import Method, choose_method
from quatreg_apps.completion.video import fill_stream
from quatreg_apps.plugin import COMPLETE

_HOW = "Say what is missing: --missing mask.png (white is missing), --missing alpha, or --drop 0.7."


@computing
def complete(
    common: Common,
    picture: Annotated[Path, Argument(help="An image or a video.")],
    output: Annotated[Path, Option("--output", "-o", help="The result; .mkv is lossless.")],
    missing: Annotated[
        Path | None, Option(help="A mask whose white is missing, or 'alpha' for transparency.")
    ] = None,
    drop: Annotated[float | None, Option(help="Knock out this share of the pixels first.")] = None,
    method: Annotated[str, Option(help="nonlocal, or the paper's cur.")] = "nonlocal",
    iterations: Annotated[int | None, Option(help="The number of rounds.")] = None,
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
    chosen = choose_method(
        method, {key: value for key, value in given.items() if value is not None}
    )
    engine = COMPLETE.engine(
        common.solver, common.backend, needs=chosen.needs, seed=common.seed, options=common.options
    )
    if drop is not None:
        check_number("--drop", drop, 0, 1)
    check_plot(plot)
    io.check_outputs([output, plot], [picture, missing, reference])
    is_still = picture.suffix.lower() == ".gif" and not io.is_video(output)
    with ExitStack() as stack:
        if io.is_video(picture) and not is_still:
            io.check_video_output(output)
            stack.enter_context(dask_client(scheduler, workers))
            work = _video
        else:
            io.check_image_output(output)
            work = _image
        figures = work(engine, chosen, picture, output, missing, drop, reference, plot)
    return {**engine.ran, "method": method, **figures, "output": output}


def _image(
    engine: Engine,
    method: Method,
    path: Path,
    output: Path,
    missing: Path | None,
    drop: float | None,
    reference: Path | None,
    plot: Path | None,
) -> dict[str, Any]:
    image, rng = io.read_image(path), generator(engine.seed)
    original = pictures.read_reference(reference, image) if reference or not drop else image
    pixels, mask = admit_pixels(image), None
    opaque = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1
    has_alpha = pixels.shape[-1] in (2, 4)
    by_alpha = missing == Path("alpha") or (missing is None and drop is None and has_alpha)
    if by_alpha and not has_alpha:
        raise InputError(f"{path} has no alpha channel. {_HOW}")
    if by_alpha:
        mask = pixels[..., -1] < opaque / 2
    elif missing:
        mask = _read_mask(missing)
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
    missing: Path | None,
    drop: float | None,
    reference: Path | None,
    plot: Path | None,
) -> dict[str, Any]:
    if missing is None and drop is None:
        raise InputError(_HOW)
    video, (rng, dropping) = io.VideoReader(path), generator(engine.seed).spawn(2)
    masks = _masks(missing, video.count)
    originals: Iterable[Array | None] = video if drop and find_spec("skimage") else repeat(None)
    if reference:
        originals = _matching(reference, video)
    first: list[Array] = []
    scores: list[dict[str, Any]] = []

    def damaged() -> Iterator[tuple[Array, Array]]:
        for frame, mask in zip(video, masks, strict=False):
            holes = _with_dropped(find_holes(frame, mask), drop, dropping)
            if not first:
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

    io.write_video(output, restored(), video.rate, audio=path)
    if plot:
        _plot(plot, first[0], first[1], first[2], first[3], scores[0])
    known = [key for key, value in scores[0].items() if value is not None]
    return {"frames": len(scores)} | {k: float(np.mean([s[k] for s in scores])) for k in known}


def _read_mask(path: Path) -> Array:
    return io.read_array(path) if path.suffix.lower() == ".npy" else io.read_image(path)


def _masks(path: Path | None, count: int) -> Iterable[Array | None]:
    """One mask for each frame, from one picture, a video or an array ``(T, H, W)``."""
    if path is None:
        return repeat(None)
    if io.is_video(path):
        video = io.VideoReader(path)
        # A fixed threshold, since a frame with nothing missing has only the codec's noise.
        masks: Iterable[Array] = (frame.max(axis=-1) > 127 for frame in video)
        found = video.count
    else:
        mask = _read_mask(path)
        is_stack = path.suffix.lower() == ".npy" and mask.ndim == 3
        masks, found = (threshold(mask, mask.shape), len(mask)) if is_stack else ([mask], 1)
    if found not in (1, count):
        raise InputError(f"{path}: The mask has {found} frames, and the video {count}.")
    return masks if found == count else repeat(next(iter(masks)))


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
