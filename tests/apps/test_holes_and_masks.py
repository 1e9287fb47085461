"""Wide holes, and masks with labels, soft edges or a plane for each colour."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter, laplace, shift
from scipy.sparse import diags_array, kronsum
from scipy.sparse.linalg import spsolve
from skimage.data import astronaut, chelsea, grass, rocket

import quatreg
from examples import psnr
from quatreg.io import read_image, write_image
from quatreg_apps import complete, complete_video
from quatreg_apps.completion import along_edges
from quatreg_apps.completion.masks import lost_by_mask

CAT = chelsea()[80:144, 120:192] / 255
SHAPE = (64, 72, 3)


def harmonic(image, holes):
    steps = (diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) for n in holes.shape[::-1])
    rows = kronsum(*(step.T @ step for step in steps), format="csr")[holes.ravel()]
    filled = np.where(holes[..., None], 0, image)
    lost = spsolve(rows[:, holes.ravel()].tocsc(), -rows @ filled.reshape(holes.size, -1))
    filled[holes] = lost.reshape(holes.sum(), -1)
    return filled


@pytest.mark.host_only
def test_wide_holes_beat_the_harmonic_fill():
    rng, gains, (down, right) = np.random.default_rng(0), [], abs(np.indices((80, 80)) - 40)
    for photo in (chelsea() / 255, rocket() / 255):
        for holes in 2 * [np.maximum(down, right) < 14, np.hypot(down, right) < 18, down < 8]:
            top, left = (rng.integers(side - 80) for side in photo.shape[:2])
            crop = photo[top : top + 80, left : left + 80]
            ours, plain = complete(crop, missing=holes), harmonic(crop, holes)
            gains.append(psnr(ours[holes], crop[holes]) - psnr(plain[holes], crop[holes]))
    assert np.mean(gains) > 0.5
    assert min(gains) > -3


@pytest.mark.parametrize("gap", [8, 14, 20])
def test_a_tower_is_not_copied_into_the_sky_beside_it(gap):
    rng, (down, right) = np.random.default_rng(0), np.indices((128, 128))
    scene = 0.4 + down[..., None] / 2000 + rng.normal(0, 0.003, (128, 128, 3))
    scene[50:80, 84 + gap : 94 + gap] = rng.random((30, 10, 3))
    holes = np.maximum(abs(down - 64), abs(right - 64)) < 20
    # The fill has the sky's grain, and nothing beyond five of its standard deviations.
    assert (
        np.abs(complete(scene, missing=holes) - 0.4 - down[..., None] / 2000)[holes].max() < 0.015
    )


@pytest.mark.parametrize("most_direct", [60_000, 300])
def test_an_edge_goes_through_a_wide_hole(monkeypatch, most_direct):
    monkeypatch.setattr(along_edges, "_MOST_DIRECT", most_direct)
    down, right = np.indices((90, 90)) - 45
    scene, holes = 0.5 + 0.3 * np.tanh((down - right / 2) / 2)[None], np.hypot(down, right) < 20
    plain = harmonic(scene[0, ..., None], holes)[..., 0]
    assert psnr(along_edges.fill_along_edges(scene, holes), scene) > psnr(plain, scene[0]) + 5


@pytest.mark.parametrize("picture", [chelsea()[150:278, 250:378], grass()[:128, :128]])
def test_a_wide_hole_gets_texture(picture):
    picture, holes = picture / 255, np.zeros((128, 128), bool)
    holes[48:80, 48:80] = True
    ours, truth = (
        np.abs(laplace(np.atleast_3d(x).mean(axis=-1)))[50:78, 50:78].mean()
        for x in (complete(picture, missing=holes), picture)
    )
    assert 0.4 < ours / truth < 1.2


@pytest.mark.parametrize("speed", [0, 3.3])
def test_a_video_takes_a_hole_from_the_frames_that_show_it(speed):
    """A still scene has a moving blot, and a moving scene a fixed one."""
    scene, (down, right) = astronaut()[60:140, 150:300] / 255, np.indices((64, 96))
    clean = np.stack([shift(scene, (-speed * t / 4, -speed * t, 0))[:64, :96] for t in range(10)])
    holes = np.stack(
        [np.hypot(down - 32, right - (48 if speed else 20 + 6 * t)) < 8 for t in range(10)]
    )
    noisy = clean + np.random.default_rng(0).normal(0, 2 / 255, clean.shape)
    assert psnr(complete_video(noisy, missing=holes)[holes], clean[holes]) > 38


def test_nothing_is_taken_from_another_scene():
    frames = np.stack([each[100:164, 200:264] / 255 for each in (astronaut(), chelsea(), rocket())])
    holes = np.zeros((3, 64, 64), bool)
    holes[0, 20:40, 20:40] = True
    alone = complete(frames[0], missing=holes[0])
    assert np.abs(complete_video(frames, missing=holes)[0] - alone).max() < 1e-3


def strokes(zoom=1):
    image = Image.new("L", (72 * zoom, 64 * zoom))
    ImageDraw.Draw(image).line([5 * zoom, 9 * zoom, 60 * zoom, 50 * zoom], 255, 3 * zoom)
    return np.array(image.reduce(zoom))


@pytest.mark.parametrize("labels", [(1, 2, 3), (1, 2, 255), (10, 20, 30), (1, 300, 4000)])
def test_every_label_is_lost(labels):
    mask = np.zeros(SHAPE[:2], int)
    mask[5:15, 5:25], mask[15:25, 5:25], mask[40, 10:60] = labels
    assert np.array_equal(lost_by_mask(mask, SHAPE), mask > 0)
    assert np.array_equal(lost_by_mask(mask, SHAPE, marks_known=True), mask == 0)


@pytest.mark.parametrize("mask", [strokes(4), np.uint8(gaussian_filter(strokes() * 1.0, 1))])
def test_a_partly_covered_pixel_is_lost(mask):
    assert np.array_equal(lost_by_mask(mask, SHAPE, is_drawn=True), mask > 0)
    assert np.array_equal(lost_by_mask(255 - mask, SHAPE, marks_known=True), mask > 0)


@pytest.mark.parametrize("quality", [40, 75, 95])
def test_jpeg_noise_is_no_label(quality):
    Image.fromarray(strokes()).save(file := BytesIO(), "JPEG", quality=quality)
    assert np.array_equal(lost_by_mask(np.array(Image.open(file)), SHAPE), strokes() > 0)


def test_coloured_strokes_mark_whole_pixels():
    mask = np.zeros(SHAPE, np.uint8)
    mask[..., 0], mask[50:53, :, 1], mask[:, 3:5, 2] = strokes(), 255, 255
    assert np.array_equal(lost_by_mask(mask, SHAPE), mask.any(axis=-1))


BAYER = np.tile(np.eye(3)[[[0, 1], [1, 2]]], (32, 36, 1)) == 0


@pytest.mark.parametrize("lost", [np.random.default_rng(1).random(SHAPE) < 0.5, BAYER])
def test_a_mask_for_each_colour(cli, lost):
    planes = [harmonic(CAT[..., [c]], lost[..., c]) for c in range(3)]
    result = complete(np.where(lost, np.nan, CAT))
    assert np.array_equal(result[~lost], CAT[~lost])
    assert psnr(result, CAT) > psnr(np.dstack(planes), CAT) + 3
    assert np.array_equal(complete(CAT * ~lost, missing=lost), result)
    write_image("cat.png", CAT * ~lost)
    write_image("known.png", ~lost)
    assert cli("complete cat.png --known known.png -o out.png --plot plot.png").err == ""
    assert np.abs(read_image("out.png") / 255 - result).max() < 0.003


def test_a_video_with_a_mask_for_each_colour():
    frames = np.stack([CAT[:24, t : t + 24] for t in range(3)])
    lost = np.random.default_rng(2).random(frames.shape) < 0.3
    result = complete_video(np.where(lost, np.nan, frames), iterations=2)
    assert np.array_equal(result[~lost], frames[~lost])
    assert psnr(result, frames) > 35


def test_lost_alpha_is_filled():
    picture = np.dstack([CAT, np.full(SHAPE[:2], 0.75)])
    picture[20:23] = np.nan
    assert np.abs(complete(picture)[..., 3] - 0.75).max() < 1e-3


def test_too_high_a_rank_is_warned_of():
    holes = np.random.default_rng(0).random(SHAPE[:2]) < 0.7
    with pytest.warns(quatreg.QuatregWarning, match="--rank"):
        complete(CAT, missing=holes, method="cur", rank=40, iterations=1)
