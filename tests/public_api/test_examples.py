"""The manual's worked examples find what was hidden in their input."""

import runpy
import sys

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
from rotation_averaging import average_rotations, read_g2o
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
    common *= np.sign(common @ common[0])[:, None]
    assert np.linalg.norm(common.std(axis=0)) < 0.05 * 3**0.5


def test_a_pose_graph_with_either_sign_is_read_and_averaged(tmp_path):
    (first, second, turns, nodes), truth = inputs.measured_turns(side=12, noise=0.01)
    signs = np.random.default_rng(0).choice([-1, 1], (len(turns), 1))
    lines = (
        f"EDGE_SE3:QUAT {10 * i} {10 * j} 0 0 0 {x} {y} {z} {w}"
        for i, j, (w, x, y, z) in zip(first, second, signs * turns, strict=True)
    )
    (tmp_path / "a.g2o").write_text("\n".join(lines))
    common = quatreg.multiply(quatreg.conj(truth), average_rotations(*read_g2o(tmp_path / "a.g2o")))
    assert np.abs(common @ common[0]).min() > np.cos(0.06)
    with pytest.raises(ValueError, match="not connected"):
        average_rotations(first, second, turns, nodes + 1)


@pytest.mark.parametrize(
    ("names", "cause"), [([], "graph.g2o"), (["empty.g2o"], "EDGE_SE3"), (["absent.g2o"], "absent")]
)
def test_a_bad_pose_graph_ends_the_program_with_a_message(monkeypatch, tmp_path, names, cause):
    (tmp_path / "empty.g2o").touch()
    monkeypatch.setattr(sys, "argv", ["program", *(str(tmp_path / name) for name in names)])
    with pytest.raises(SystemExit, match=cause):
        runpy.run_module("rotation_averaging", run_name="__main__")
