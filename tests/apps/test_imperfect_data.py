"""Compressed pictures, guessed PSFs, clipped lights, wide holes, and sensors under gravity."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import convolve
from skimage.data import astronaut
from skimage.restoration import richardson_lucy

import quatreg
from examples import psnr
from quatreg_apps import Filter, complete, deblur, fit_filter
from quatreg_apps.deblurring.psf import gaussian, motion
from quatreg_apps.patches.tiles import tiles

SHARP = astronaut()[30:222, 130:322] / 255


def taken(scene, psf):
    light = convolve(scene, psf[..., None] / psf.sum(), mode="reflect")
    light += np.random.default_rng(0).normal(0, 0.003, scene.shape)
    return np.rint(255 * light.clip(0, 1)).astype("u1")


def test_a_jpeg_gains():
    Image.fromarray(taken(SHARP, gaussian(1.5))).save(file := BytesIO(), "JPEG", quality=70)
    jpeg = np.array(Image.open(file))
    assert psnr(deblur(jpeg, gaussian(1.5)) / 255, SHARP) > psnr(jpeg / 255, SHARP) + 0.4


def test_a_guessed_psf_does_no_harm():
    blurred = taken(SHARP, gaussian(2))
    with pytest.warns(quatreg.QuatregWarning, match="too wide"):
        wide = deblur(blurred, gaussian(2.5))
    for result in (wide, deblur(blurred, gaussian(1.5))):
        assert psnr(result / 255, SHARP) > psnr(blurred / 255, SHARP)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.slow
def test_clipped_lights(on, boundary):
    night, psf = SHARP / 3, motion(11, 30) / motion(11, 30).sum()
    night[40:150:35, 40:150:35] = 40
    shaken, wanted = taken(night, psf), night.clip(0, 1)
    by_lucy = np.dstack([richardson_lucy(shaken[..., c] / 255, psf, 30) for c in range(3)])
    inside = np.s_[20:-20, 20:-20]
    ours = on(deblur, shaken, psf=psf, boundary=boundary) / 255
    assert psnr(ours[inside], wanted[inside]) > psnr(by_lucy[inside], wanted[inside]) + 6


def test_a_white_area_that_was_not_clipped_costs_nothing():
    scene = (1.6 * SHARP).clip(0, 1)
    blurred = taken(scene, gaussian(1.5)) / 255
    with_white = deblur(blurred, gaussian(1.5), strength=3e-4)
    without = (deblur(blurred - 0.1, gaussian(1.5), strength=3e-4) + 0.1).clip(0, 1)
    assert psnr(with_white, scene) > psnr(without, scene) - 0.01


def test_a_jpeg_with_lights_gains():
    night, rng = SHARP / 1.5, np.random.default_rng(0)
    for top, left in rng.integers(10, 170, (6, 2)):
        night[top : top + 6, left : left + 6] = rng.uniform(8, 25, 3)
    Image.fromarray(taken(night, gaussian(2))).save(file := BytesIO(), "JPEG", quality=70)
    jpeg, wanted = np.array(Image.open(file)), night.clip(0, 1)
    assert psnr(deblur(jpeg, gaussian(2)) / 255, wanted) > psnr(jpeg / 255, wanted) + 0.4


@pytest.mark.parametrize(("brightness", "is_long"), [(1, False), (20, True)])
def test_only_lights_far_beyond_white_get_more_rounds(brightness, is_long):
    scene, shares = SHARP[:64, :64] / 2, []
    scene[20:36, 20:36] = brightness
    deblur(taken(scene, gaussian(1)), gaussian(1), strength=1e-3, progress=shares.append)
    assert (len(shares) > 100, shares[-1]) == (is_long, 1)


def test_stripes_go_on():
    rows, columns = np.mgrid[:128, :128]
    stripes = 0.5 + np.sin((rows + 2 * columns) / 3)[..., None] * [0.4, 0.2, -0.3]
    holes = np.hypot(rows - 50, columns - 45) < 15
    assert psnr(complete(stripes, missing=holes), stripes) > 40


def test_the_tiles_follow_a_scratch():
    holes = np.eye(3000, dtype=bool)[None]
    covered = np.zeros(holes.shape, "u1")
    for outer, inner in tiles(holes):
        covered[outer][inner] += 1
    assert (covered[holes] == 1).all()
    assert covered.mean() < 0.03


@pytest.mark.parametrize("widely_linear", [False, True])
def test_a_constant_term(backend, tmp_path, widely_linear):
    x = np.random.default_rng(0).normal(size=(300, 3)) + np.array([0, 0, 9.81])
    y, offset = x / 2 + np.array([1, -2, 9.81]), [1, -2, 9.81]
    fitted = fit_filter(x, y, 2, 1e-12, widely_linear, constant=True, backend=backend)
    assert fitted.holdout_error < 1e-12 < 1e-3 < fit_filter(x, y, 2, 0, widely_linear).holdout_error
    fitted.save(tmp_path / "f.npz")
    assert Filter.load(tmp_path / "f.npz").offset == pytest.approx(offset)
    assert Filter.load(tmp_path / "f.npz").apply(x) == pytest.approx(y)
