from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from quatreg import Engine, InputError, io
from quatreg.checks import check_number
from quatreg.cli import Common, Plot, check_plot, computing, progress_bar
from quatreg_apps import _pictures as pictures
from quatreg_apps._pixels import admit_pixels
from quatreg_apps.completion.cluster import dask_client
from quatreg_apps.completion.damage import HOW, MaskFile, plot_completion, with_dropped
from quatreg_apps.completion.image import fill_frames, generator
from quatreg_apps.completion.masks import find_holes, warn_if_doubtful
from quatreg_apps.completion.method import Method, choose_method
from quatreg_apps.completion.video_files import complete_video_file
from quatreg_apps.plugin import COMPLETE

_ANIMATED = (".gif", ".png", ".apng", ".webp")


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
    mask = (
        MaskFile(known, "--known") if known else MaskFile(missing, "--missing") if missing else None
    )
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
    with ExitStack() as stack:
        if _stays_moving(picture, output):
            io.check_video_output(output)
            stack.enter_context(dask_client(scheduler, workers))
            work = complete_video_file
        else:
            io.check_image_output(output)
            work = _image
        figures = work(engine, chosen, picture, output, mask, drop, reference, plot)
    return {**engine.ran, "method": method, **figures, "output": output}


def _stays_moving(picture: Path, output: Path) -> bool:
    """An animated picture gives its first frame alone, where the output is named as a still."""
    source, target = picture.suffix.lower(), output.suffix.lower()
    if not io.is_video(picture):
        return False
    if source not in _ANIMATED:
        return True
    if source == ".gif" and target in (".png", ".webp"):
        return target == ".webp" and bool(find_spec("av")) and io.VideoReader(picture).count > 1
    return target in _ANIMATED or io.is_video(output)


def _image(
    engine: Engine,
    method: Method,
    path: Path,
    output: Path,
    missing: MaskFile | None,
    drop: float | None,
    reference: Path | None,
    plot: Path | None,
) -> dict[str, Any]:
    image, rng = pictures.read_picture(path), generator(engine.seed)
    original = pictures.read_reference(reference, image) if reference or not drop else image
    pixels, mask = admit_pixels(image), None
    opaque = np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1
    has_alpha = pixels.shape[-1] in (2, 4)
    by_alpha = missing.path == Path("alpha") if missing else drop is None and has_alpha
    if by_alpha and not has_alpha:
        raise InputError(f"{path} has no alpha channel. {HOW}")
    if by_alpha:
        mask = pixels[..., -1] < opaque / 2
    elif missing:
        mask = missing.holes(io.read_grid(missing.path)[0], pixels.shape, is_drawn=True)
        warn_if_doubtful(pixels, mask, missing.flag)
    holes = with_dropped(find_holes(pixels, mask), drop, rng)
    if missing is None and drop is None and not holes.any():
        raise InputError(HOW)
    with progress_bar("Completing") as advance:
        result = fill_frames(engine, method, pixels[None], holes[None], rng, advance)[0]
    if by_alpha:
        result[holes, -1] = opaque
    pictures.save_like(output, result, image)
    figures = pictures.quality(result, original)
    if plot:
        plot_completion(plot, pixels, holes, result, original, figures)
    return {"missing": float(holes.mean()), **figures}
