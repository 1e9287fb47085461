"""The paper's experiments on pictures."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import convolve
from skimage.metrics import structural_similarity
from skimage.transform import resize

from harness import duration, print_table, psnr, race
from quality import PAPERS_PSF, with_noise
from quatreg import Array
from quatreg_apps import complete, complete_video, deblur
from quatreg_apps._pictures import plot_pictures
from quatreg_apps.completion.nonlocal_groups import Nonlocal

VARIANTS: dict[str, dict[str, Any]] = {
    "ns": {"solver": "ns"},
    "qsvd": {"solver": "qsvd"},
    "qsvd, smoothed": {"solver": "qsvd", "smoothing": 0.5},
}


def _compare(path: Path, fill: Any, original: Array, options: dict[str, Any], **more: Any) -> None:
    holes = np.random.default_rng(0).random(original.shape[:-1]) < 0.7
    work = partial(fill, original, missing=holes, seed=0)
    entrants = {name: partial(work, method="cur", **options, **o) for name, o in VARIANTS.items()}
    results = race(entrants | {name: partial(work, **o) for name, o in more.items()}, rounds=1)
    rows = (
        [name, duration(seconds), f"{psnr(x, original):.2f}"]
        for name, (seconds, x) in results.items()
    )
    print_table([path.stem, "time", "PSNR"], rows)
    shown = {"original": original, "70% missing": original * ~holes[..., None]}
    shown |= {name: x for name, (_, x) in results.items()}
    plot_pictures(path, {name: x[len(x) // 2] if x.ndim == 4 else x for name, x in shown.items()})


def completion(folder: Path, photo: Array, rank: int, rounds: int) -> None:
    _compare(folder / "paper-cur.png", complete, photo, {"rank": rank, "iterations": rounds})


def video(
    folder: Path, source: Iterable[Array], count: int | None, side: int, rank: int, rounds: int
) -> None:
    frames = np.array([resize(frame, (side, side)) for frame in islice(source, count)])
    options = {"rank": rank, "iterations": rounds}
    default = {"nonlocal": {"iterations": min(rounds, Nonlocal.iterations)}}
    _compare(folder / "paper-video.png", complete_video, frames, options, **default)


def deblurring(folder: Path, photos: dict[str, Array], sizes: Iterable[int]) -> None:
    def rows() -> Iterator[list[object]]:
        for name, photo in photos.items():
            for n in sizes:
                sharp = resize(photo, (n, n), order=1)
                blurred = with_noise(convolve(sharp, PAPERS_PSF[..., None], mode="wrap"), 30)
                restore = partial(
                    deblur, blurred, PAPERS_PSF, prior="tikhonov", boundary="periodic"
                )
                scores = {
                    s: psnr(restore(strength=s), sharp) for s in (0.005, 0.01, 0.02, 0.05, 0.1)
                }
                best = max(scores, key=scores.__getitem__)
                results = race(
                    {s: partial(restore, strength=best, solver=s) for s in ("qsvd", "ns")}
                )
                (division, by_division), (seconds, x) = results.values()
                ssim = structural_similarity(sharp, x.clip(0, 1), data_range=1, channel_axis=-1)
                figures = f"{psnr(x, sharp):.2f}", f"{ssim:.3f}", f"{psnr(by_division, sharp):.2f}"
                yield [name, n, best, *figures, duration(seconds), duration(division)]
            shown = {"original": sharp, "blurred": blurred, "QSLST-FFT": by_division, "FFT-NS-Q": x}
            plot_pictures(folder / f"paper-deblur-{name}.png", shown)

    print_table(
        ["photo", "N", "lambda", "PSNR", "SSIM", "PSNR by division", "time", "time of division"],
        rows(),
    )
