"""Redraws the pictures of the applications and the examples, from scikit-image's photographs."""

import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import convolve
from skimage import data

from quatreg.io import write_image
from quatreg_apps.deblurring.psf import motion

IMAGES = Path(__file__).resolve().parent / "images"


def draw(name: str, line: str, folder: str) -> None:
    command = [sys.executable, "-m", "quatreg", *line.split(), "--seed", "0", "--plot", "plot.png"]
    subprocess.run(command, cwd=folder, check=True)
    with Image.open(Path(folder, "plot.png")) as plot:
        plot.convert("RGB").save(IMAGES / f"{name}.jpg", quality=90, subsampling=0)


def example(path: str) -> Any:
    file, _, name = path.partition(".")
    return runpy.run_path(str(IMAGES.parents[1] / "examples" / f"{file}.py"))[name or file]


def side_by_side(name: str, pictures: dict[str, Any]) -> None:
    figure = Figure((9, 2.3), layout="constrained")
    for axes, (title, picture) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
        axes.imshow(np.clip(picture, 0, 1), cmap="gray")
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(IMAGES / f"{name}.jpg", dpi=110)


def draw_examples() -> None:
    (specked,) = example("inputs.specked_photo")()
    low_rank, errors = example("robust_pca")(specked)
    side_by_side("robust_pca", {"input": specked, "low rank": low_rank, "errors": abs(errors)})

    (clip,) = example("inputs.rippling_clip")(frames=70, step=2)
    ahead = example("dmd.forecast")(clip[:60])[-1]
    side_by_side("dmd", {"last frame seen": clip[59], "forecast, 10 on": ahead, "truth": clip[69]})

    first, second = example("inputs.shifted_photos")()
    shift, correlation = example("phase_correlation")(first, second)
    around_zero = np.roll(correlation, (50, 70), (0, 1))[:100, :140] ** 0.5
    title = f"correlation near 0: peak at {tuple(shift.tolist())}"
    side_by_side("phase_correlation", {"first": first, "second": second, title: around_zero})

    noisy, wanted = example("inputs.noisy_motion")()
    filtered, figure = (
        example("wiener_filter")(noisy, wanted),
        Figure((9, 2.6), layout="constrained"),
    )
    for c, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        axes.plot(noisy[100:400, c], color="0.8", label="noisy")
        axes.plot(np.c_[wanted[100:400, c], filtered[100:400, c]], label=["wanted", "filtered"])
        axes.set(title="xyz"[c], xlabel="sample")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right")
    figure.savefig(IMAGES / "wiener_filter.png", dpi=90)

    errors, _ = example("lms_filter")(*example("inputs.unknown_channel")(1200))
    axes = (figure := Figure((6, 2.6), layout="constrained")).subplots()
    axes.semilogy(np.linalg.norm(errors, axis=1), linewidth=0.6)
    axes.set(xlabel="sample", ylabel="modulus of the error")
    figure.savefig(IMAGES / "lms_filter.png", dpi=90)


def draw_applications() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_image(Path(scratch, "astronaut.png"), data.astronaut()[20:280, 80:400])
        draw("complete", "complete astronaut.png --drop 0.7 -o out.png", scratch)
        psf, sharp = motion(15, 30), data.coffee() / 255
        shaken = convolve(sharp, psf[..., None] / psf.sum())
        shaken += 0.01 * np.random.default_rng(0).standard_normal(shaken.shape)
        for name, image in (("coffee.png", sharp), ("shaken.png", shaken)):
            write_image(Path(scratch, name), image[40:360, 100:520])
        line = "deblur shaken.png --psf motion:15,30 --reference coffee.png -o out.png"
        draw("deblur", line, scratch)


if __name__ == "__main__":
    draw_examples()
    draw_applications()
