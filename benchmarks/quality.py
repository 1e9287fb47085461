"""The applications against what users have today, on the data that you name."""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from PIL import Image
from scipy.ndimage import convolve
from scipy.sparse import diags_array, kronsum
from scipy.sparse.linalg import spsolve
from skimage.restoration import inpaint_biharmonic, richardson_lucy, unsupervised_wiener

from harness import duration, machine, print_table, psnr, race
from quatreg import Array
from quatreg.io import read_image
from quatreg_apps import GestureClassifier, complete, deblur
from quatreg_apps.deblurring.psf import gaussian
from quatreg_apps.gestures.series import read_series

Photos = dict[str, Array]
PAPERS_PSF = gaussian(1) / gaussian(1).sum()


def with_noise(image: Array, decibels: float) -> Array:
    """The paper spreads the noise's energy over all four components."""
    sigma = np.sqrt(0.75 * np.mean(image**2) / 10 ** (decibels / 10))
    return image + sigma * np.random.default_rng(0).standard_normal(image.shape)


def centre(image: Array, side: int) -> Array:
    top, left = (max(0, (length - side) // 2) for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def completion(photos: Photos) -> Iterator[list[object]]:
    for name, photo in photos.items():
        holes = np.random.default_rng(0).random(photo.shape[:2]) < 0.7
        entrants = {
            "ours": partial(complete, photo, missing=holes),
            "peer": partial(inpaint_biharmonic, photo, holes, channel_axis=-1),
        }
        (seconds, ours), (peer_seconds, peer) = race(entrants, rounds=1).values()
        figures = psnr(ours, photo), psnr(peer, photo)
        yield [
            name,
            *(f"{f:.2f}" for f in figures),
            f"{figures[0] - figures[1]:+.2f}",
            duration(seconds),
            duration(peer_seconds),
        ]


def harmonic(image: Array, holes: Array) -> Array:
    """Each lost pixel is the mean of its four neighbours."""
    steps = (diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) for n in holes.shape[::-1])
    rows = kronsum(*(step.T @ step for step in steps), format="csr")[holes.ravel()]
    filled = np.where(holes[..., None], 0, image)
    filled[holes] = spsolve(rows[:, holes.ravel()].tocsc(), -rows @ filled.reshape(holes.size, -1))
    return filled


def wide_hole_gains(photo: Array, seed: int, count: int = 24) -> Array:
    """dB over the harmonic fill inside squares, discs and bars, in random crops of 128 pixels."""
    rng, (down, right), gains = np.random.default_rng(seed), np.indices((128, 128)) - 64, []
    for shape in range(count):
        top, left = (rng.integers(side - 127) for side in photo.shape[:2])
        crop, half = photo[top : top + 128, left : left + 128], rng.integers(12, 33)
        holes = [
            np.maximum(abs(down), abs(right)) < half,
            np.hypot(down, right) < half,
            (abs(down) < half / 2) & (abs(right) < 48),
            abs(right) < half / 2,
        ][shape % 4]
        ours, plain = complete(crop, missing=holes), harmonic(crop, holes)
        gains.append(psnr(ours[holes], crop[holes]) - psnr(plain[holes], crop[holes]))
    return np.array(gains)


def wide_holes(photos: Photos) -> Iterator[list[object]]:
    for seed, (name, photo) in enumerate(photos.items()):
        gains = wide_hole_gains(photo, seed)
        yield [name, *(f"{of(gains):+.2f}" for of in (np.mean, np.median, np.min))]


def wiener(image: Array, psf: Array) -> Array:
    return np.dstack([unsupervised_wiener(image[..., c], psf, rng=0)[0] for c in range(3)])


def deblurring(photos: Photos, kernels: list[Path]) -> Iterator[list[object]]:
    for name, photo in photos.items():
        sharp = centre(photo, 512)
        blurred = with_noise(convolve(sharp, PAPERS_PSF[..., None], mode="wrap"), 30)
        results = (
            blurred,
            wiener(blurred, PAPERS_PSF),
            deblur(blurred, PAPERS_PSF, boundary="periodic"),
        )
        yield [name, "Gaussian, periodic, 30 dB", *(f"{psnr(x, sharp):.2f}" for x in results)]
    for path in kernels:
        psf = np.load(path)
        for name, photo in photos.items():
            inside = (slice(len(psf) // 2, -(len(psf) // 2)),) * 2
            sharp = centre(photo, 512)[inside]
            blurred = convolve(centre(photo, 512), psf[..., None])[inside]
            blurred += 0.01 * np.random.default_rng(0).standard_normal(blurred.shape)
            results = blurred, wiener(blurred, psf), deblur(blurred, psf)
            yield [
                name,
                f"{path.stem}, true borders, 1%",
                *(f"{psnr(x, sharp):.2f}" for x in results),
            ]


def hard_deblurring(photos: Photos, shake: Array) -> Iterator[list[object]]:
    """The gain in dB over the input, with a Gaussian of sigma 1.5 unless the lights are clipped."""
    psf, rng = gaussian(1.5), np.random.default_rng(0)

    def taken(scene: Array, blur: Array) -> Array:
        light = convolve(scene, blur[..., None] / blur.sum(), mode="reflect")
        return np.rint(255 * np.clip(light + rng.normal(0, 0.003, scene.shape), 0, 1)).astype("u1")

    def gain(result: Array, blurred: Array, scene: Array) -> str:
        return (
            f"{psnr(result / 255, scene.clip(0, 1)) - psnr(blurred / 255, scene.clip(0, 1)):+.2f}"
        )

    for name, photo in photos.items():
        sharp = centre(photo, 512)
        Image.fromarray(blurred := taken(sharp, psf)).save(file := BytesIO(), "JPEG", quality=70)
        jpeg, night = np.array(Image.open(file)), sharp / 2
        for top, left in rng.integers(20, 490, (20, 2)):
            night[top : top + 4, left : left + 4] = rng.uniform(5, 30)
        shaken = taken(night, shake)
        padded = np.pad(shaken / 255, [(30, 30), (30, 30), (0, 0)], "edge")
        by_lucy = np.dstack([richardson_lucy(padded[..., c], shake, 30) for c in range(3)])
        with warnings.catch_warnings(action="ignore"):
            wrong = [
                gain(deblur(blurred, gaussian(1.5 * share)), blurred, sharp)
                for share in (1.25, 0.75)
            ]
        yield [
            name,
            gain(deblur(jpeg, psf), jpeg, sharp),
            *wrong,
            gain(deblur(shaken, shake), shaken, night),
            gain(255 * by_lucy[30:-30, 30:-30], shaken, night),
        ]


def tikhonov_by_ns(photo: Array) -> None:
    paper: dict[str, Any] = {"prior": "tikhonov", "boundary": "periodic", "strength": 0.05}
    entrants = {
        s: partial(deblur, centre(photo, 512), PAPERS_PSF, solver=s, **paper)
        for s in ("ns", "qsvd")
    }
    (seconds, x), (division_seconds, y) = race(entrants, rounds=5).values()
    print(
        f"\nFFT-NS-Q: {seconds / division_seconds:.2f} times the time of division, "
        f"{np.abs(x - y).max():.0e} from it"
    )


def gestures(train: Path, test: Path, seeds: int = 5) -> None:
    started = perf_counter()
    training, testing = read_series(train), read_series(test)
    models = (GestureClassifier(random_state=seed).fit(*training) for seed in range(seeds))
    scores = [np.mean(model.predict(testing[0]) == testing[1]) for model in models]
    seconds = duration((perf_counter() - started) / seeds)
    print(
        f"\ngestures: mean accuracy {np.mean(scores):.3f}, "
        f"from {min(scores):.3f} to {max(scores):.3f}; {seconds} a run"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", nargs="*", type=Path, default=[])
    parser.add_argument("--kernels", nargs="*", type=Path, default=[], help="camera shake, as .npy")
    parser.add_argument("--gestures", nargs=2, type=Path, metavar=("TRAIN", "TEST"))
    arguments = parser.parse_args()
    print(machine())
    if photos := {path.stem: read_image(path)[..., :3] / 255 for path in arguments.photos}:
        print_table(
            ["70% missing", "`complete`", "biharmonic", "gain", "time", "its time"],
            completion(photos),
        )
        print_table(["wide holes, over harmonic", "mean", "median", "worst"], wide_holes(photos))
        header = ["photo", "blur", "blurred", "`unsupervised_wiener`", "`deblur`"]
        print_table(header, deblurring(photos, arguments.kernels))
        if arguments.kernels:
            header = [
                "photo",
                "JPEG 70",
                "PSF 25% wide",
                "PSF 25% narrow",
                "lights",
                "lights, Richardson-Lucy",
            ]
            print_table(header, hard_deblurring(photos, np.load(arguments.kernels[0])))
        tikhonov_by_ns(next(iter(photos.values())))
    if arguments.gestures:
        gestures(*arguments.gestures)


if __name__ == "__main__":
    main()
