"""Redraws the applications' pictures in docs/images, from photographs that scikit-image ships."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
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


if __name__ == "__main__":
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
