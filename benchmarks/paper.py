"""Reruns each experiment of the paper: tables on standard output, figures in a folder.

With --quick, or where no file is named, it runs on generated data.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import paper_matrices
import paper_pictures
from harness import machine
from quatreg import Array
from quatreg.io import VideoReader, read_image

EXPERIMENTS = ("random", "cur", "video", "lorenz", "deblur", "methods")


def generated_picture(side: int) -> Array:
    texture = gaussian_filter(
        np.random.default_rng(0).standard_normal((side, side, 3)), (4, 4, 0.6)
    )
    return (texture - texture.min()) / np.ptp(texture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", type=Path, help="the folder for the figures")
    parser.add_argument("--photos", nargs="*", type=Path, default=[], help="kodim16 and kodim20")
    parser.add_argument("--video", type=Path)
    parser.add_argument("--frames", type=int, help="of the video; by default all")
    parser.add_argument("--side", type=int, default=256, help="of the frames")
    parser.add_argument("--only", nargs="*", choices=EXPERIMENTS, default=EXPERIMENTS)
    parser.add_argument("--quick", action="store_true", help="small sizes")
    arguments = parser.parse_args()
    folder, quick, side = arguments.figures, arguments.quick, arguments.side
    folder.mkdir(parents=True, exist_ok=True)
    photos = {path.stem: read_image(path)[..., :3] / 255 for path in arguments.photos}
    photos = photos or {"generated": generated_picture(96 if quick else 512)}
    first = next(iter(photos.values()))
    frames = (
        VideoReader(arguments.video)
        if arguments.video
        else (np.roll(first, t, 1) for t in range(20))
    )
    runs = {
        "random": lambda: paper_matrices.random_matrices(
            folder, (20, 40) if quick else range(100, 801, 100)
        ),
        "cur": lambda: paper_pictures.completion(folder, first, *((12, 5) if quick else (60, 25))),
        "video": lambda: paper_pictures.video(
            folder,
            frames,
            *((4, 48, 10, 3) if quick else (arguments.frames, side, 90 * side // 256, 50)),
        ),
        "lorenz": lambda: paper_matrices.lorenz(
            folder, (50,) if quick else (50, 75, 100, 150, 200)
        ),
        "deblur": lambda: paper_pictures.deblurring(
            folder, photos, (32, 64) if quick else (32, 64, 128, 256, 400, 512)
        ),
        "methods": lambda: paper_matrices.all_methods(
            folder, (20, 30) if quick else (20, 50, 100, 150, 200)
        ),
    }
    print(machine())
    for name in arguments.only:
        runs[name]()


if __name__ == "__main__":
    main()
