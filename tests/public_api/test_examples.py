"""The manual's worked examples find what was hidden in their input."""

import numpy as np
import pytest
from skimage import data

import inputs
import quatreg
from dmd import forecast
from examples import psnr
from lms_filter import lms_filter
from phase_correlation import phase_correlation
from quatreg.testing import reference as ref
from robust_pca import robust_pca
from rotation_averaging import average_rotations
from wiener_filter import wiener_filter

pytestmark = pytest.mark.host_only


def test_robust_pca_removes_the_specks():
    (specked,), photo = inputs.specked_photo(step=4), data.coffee()[::4, ::4] / 255
    assert psnr(robust_pca(specked)[0], photo) > psnr(specked, photo) + 4


def test_the_wiener_filter_halves_the_noise():
    noisy, wanted = inputs.noisy_motion(3000)
    assert ref.error(wiener_filter(noisy, wanted), wanted) < ref.error(noisy, wanted) / 2


def test_the_forecast_is_the_rest_of_the_clip():
    (clip,) = inputs.rippling_clip(40, step=16)
    assert ref.error(forecast(clip[:30], rank=7), clip[30:]) < 1e-8


def test_phase_correlation_finds_the_shift():
    assert list(phase_correlation(*inputs.shifted_photos(step=4))[0]) == [23, -35]


def test_the_lms_filter_reaches_the_noise():
    errors, _ = lms_filter(*inputs.unknown_channel(2000))
    assert errors[-200:].std() < 0.015


def test_averaged_rotations_are_as_good_as_one_edge():
    measured, truth = inputs.measured_turns(side=20)
    common = quatreg.multiply(quatreg.conj(truth), average_rotations(*measured))
    assert np.linalg.norm(common.std(axis=0)) < 0.05 * 3**0.5
