"""The applications against what users have today, on the data that you name."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from PIL import Image
from scipy.ndimage import convolve, laplace, shift
from scipy.sparse import diags_array, kronsum
from scipy.sparse.linalg import spsolve
from skimage.restoration import inpaint_biharmonic, richardson_lucy, unsupervised_wiener

from harness import duration, machine, print_table, psnr, race
from quatreg import Array
from quatreg.io import read_image
from quatreg_apps import GestureClassifier, complete, complete_video, deblur
from quatreg_apps.deblurring.psf import gaussian
from quatreg_apps.gestures.series import read_series

Photos = dict[str, Array]
PAPERS_PSF = gaussian(1) / gaussian(1).sum()


def centre(image: Array, side: int) -> Array:
    top, left = (max(0, (length - side) // 2) for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def by_fsr(image: Array, holes: Array) -> Array:
    """OpenCV's frequency selective reconstruction, at its quick setting."""
    import cv2

    given, known = np.rint(255 * image * ~holes[..., None]).astype("u1"), np.uint8(255) * ~holes
    result = np.empty_like(given)
    cv2.xphoto.inpaint(given[..., ::-1].copy(), known, result, cv2.xphoto.INPAINT_FSR_FAST)
    return np.where(holes[..., None], result[..., ::-1] / 255, image)


def by_bm3d(blurred: Array, psf: Array, sigma: float, rounds: int = 6) -> Array:
    """Half-quadratic splitting with colour BM3D, for a periodic blur and a known noise level."""
    from bm3d import bm3d_rgb

    centred = np.zeros(blurred.shape[:2])
    centred[: len(psf), : psf.shape[1]] = psf
    h = np.fft.rfft2(np.roll(centred, [-(side // 2) for side in psf.shape], (0, 1)))[..., None]
    x, data = blurred, np.conj(h) * np.fft.rfft2(blurred, axes=(0, 1))
    for level in np.geomspace(12, 2, rounds):
        tie = 0.25 / level**2
        spectrum = (data + tie * np.fft.rfft2(x, axes=(0, 1))) / (abs(h) ** 2 + tie)
        x = bm3d_rgb(np.fft.irfft2(spectrum, blurred.shape[:2], axes=(0, 1)), level * sigma)
    return x.clip(0, 1)


def scores(entrants: dict[str, Callable[[], Array]], truth: Array) -> list[object]:
    """Each one's PSNR and time, from a single call."""
    cells: list[object] = []
    for call in entrants.values():
        started, result = perf_counter(), call()
        cells.append(f"{psnr(result, truth):.2f} ({duration(perf_counter() - started)})")
    return cells


def completion(photos: Photos) -> Iterator[list[object]]:
    for name, photo in photos.items():
        holes = np.random.default_rng(0).random(photo.shape[:2]) < 0.7
        entrants = {
            "ours": partial(complete, photo, missing=holes),
            "biharmonic": partial(inpaint_biharmonic, photo, holes, channel_axis=-1),
            "FSR": partial(by_fsr, photo, holes),
        }
        yield [name, *scores(entrants, photo)]


def harmonic(image: Array, holes: Array) -> Array:
    """Each lost pixel is the mean of its four neighbours."""
    steps = (diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) for n in holes.shape[::-1])
    rows = kronsum(*(step.T @ step for step in steps), format="csr")[holes.ravel()]
    filled = np.where(holes[..., None], 0, image)
    filled[holes] = spsolve(rows[:, holes.ravel()].tocsc(), -rows @ filled.reshape(holes.size, -1))
    return filled


def wide_holes(photos: Photos, count: int = 16) -> Iterator[list[object]]:
    """Squares of 32 pixels in random crops: the mean PSNR inside, and the share of texture."""
    rng, holes = np.random.default_rng(0), np.pad(np.ones((32, 32), bool), 48)

    def texture(crops: Array) -> float:
        return sum(np.abs(laplace(x.mean(axis=-1)))[49:79, 49:79].mean() for x in crops)

    for name, photo in photos.items():
        corners = rng.integers(np.subtract(photo.shape[:2], 127), size=(count, 2))
        crops = [photo[top : top + 128, left : left + 128] for top, left in corners]
        row: list[object] = [name]
        for fill in (lambda x, lost: complete(x, missing=lost), harmonic, by_fsr):
            fills = [fill(crop, holes) for crop in crops]
            inside = np.mean([psnr(a[holes], b[holes]) for a, b in zip(fills, crops, strict=True)])
            row.append(f"{inside:.2f}, {texture(fills) / texture(crops):.2f}")
        yield row


def video(photos: Photos) -> Iterator[list[object]]:
    """Ten frames with noise of 2/255. PSNR inside the holes: as a video, and frame by frame."""
    rng, (down, right) = np.random.default_rng(0), np.indices((192, 192))
    blots = np.stack(
        [np.hypot(down - y, right - x) < 12 for y, x in rng.integers(20, 172, (10, 2))]
    )
    logo = np.broadcast_to((abs(down - 96) < 10) & (abs(right - 96) < 12), blots.shape)
    for name, photo in photos.items():
        row: list[object] = [name]
        for holes, speed in ((blots, 0), (logo, 3.3)):
            moved = (shift(centre(photo, 256), (-speed * t / 3, -speed * t, 0)) for t in range(10))
            clean = np.stack([frame[:192, :192] for frame in moved])
            frames = clean + rng.normal(0, 2 / 255, clean.shape)
            alone = np.stack([complete(f, missing=h) for f, h in zip(frames, holes, strict=True)])
            results = complete_video(frames, missing=holes), alone
            row.append(", ".join(f"{psnr(x[holes], clean[holes]):.1f}" for x in results))
        yield row


def wiener(image: Array, psf: Array) -> Array:
    return np.dstack([unsupervised_wiener(image[..., c], psf, rng=0)[0] for c in range(3)])


def deblurring(photos: Photos, kernels: list[Path]) -> Iterator[list[object]]:
    """Means over the central 256 x 256 pixels of the photographs, with noise of 1%."""
    blurs = {"Gaussian 1.5": gaussian(1.5), **{path.stem: np.load(path) for path in kernels}}
    for (name, given), periodic in product(blurs.items(), (True, False)):
        psf, figures, seconds = given / given.sum(), [], []
        for photo in photos.values():
            sharp = centre(photo, 256)
            blurred = centre(
                convolve(sharp if periodic else photo, psf[..., None], mode="wrap"), 256
            )
            blurred = blurred + 0.01 * np.random.default_rng(0).standard_normal(blurred.shape)
            ours = partial(deblur, blurred, psf, boundary="periodic" if periodic else "unknown")
            calls = [blurred.copy, partial(wiener, blurred, psf), partial(ours, prior="tv"), ours]
            for call in calls + [partial(by_bm3d, blurred, psf, 0.01)] * periodic:
                started = perf_counter()
                figures.append(psnr(call(), sharp))
                seconds.append(perf_counter() - started)
        means = (np.reshape(each, (len(photos), -1)).mean(axis=0) for each in (figures, seconds))
        cells = [f"{figure:.2f} ({duration(time)})" for figure, time in zip(*means, strict=True)]
        label = f"{name}, {'periodic' if periodic else 'true borders'}"
        yield [label, cells[0].split()[0], *cells[1:], *[""] * (not periodic)]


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
            compressed = gain(deblur(jpeg, psf), jpeg, sharp)
            wrong = [
                gain(deblur(blurred, gaussian(1.5 * share)), blurred, sharp)
                for share in (1.25, 0.75)
            ]
        yield [
            name,
            compressed,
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
        print_table(["70% missing", "`complete`", "biharmonic", "FSR"], completion(photos))
        print_table(["holes of 32 x 32", "`complete`", "harmonic", "FSR"], wide_holes(photos))
        print_table(["video", "still, with moving blots", "a pan behind a logo"], video(photos))
        header = ["blur", "blurred", "`unsupervised_wiener`", '`prior="tv"`', "`deblur`", "BM3D"]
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
