from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage.restoration import inpaint_biharmonic

import quatreg
from examples import psnr
from quatreg import QMatrix
from quatreg.io import VideoReader, read_image, write_image, write_video
from quatreg.testing import reference as ref
from quatreg_apps import complete, complete_video
from quatreg_apps.completion.selection import maxvol
from quatreg_apps.completion.video import fill_stream

QUICK = {"iterations": 3, "seed": 0}
METHODS = ["nonlocal", "cur"]


def dropped(shape, share=0.5):
    return np.random.default_rng(1).random(shape) < share


def test_the_default_beats_biharmonic_inpainting(photo):
    holes = dropped(photo.shape[:2], 0.7)
    peer = inpaint_biharmonic(photo, holes, channel_axis=-1)
    assert psnr(complete(photo, missing=holes), photo) > psnr(peer, photo) + 1


def test_scratches_blocks_and_whole_rows(photo):
    holes = np.eye(96, dtype=bool)
    holes[40], holes[10:22, 60:72] = True, True
    peer = inpaint_biharmonic(photo, holes, channel_axis=-1)
    assert psnr(complete(photo, missing=holes), photo) > psnr(peer, photo) - 0.5
    with pytest.warns(quatreg.QuatregWarning, match="wholly missing row"):
        complete(photo, missing=holes, method="cur", **QUICK)


@pytest.mark.parametrize("sampling", ["uniform", "distinct", "leverage", "maxvol"])
@pytest.mark.parametrize("middle", ["optimal", "cross"])
def test_cur_recovers_a_picture_of_low_rank(sampling, middle):
    rng = np.random.default_rng(0)
    image = np.einsum("ir,jrc->ijc", rng.random((50, 2)), rng.random((60, 2, 3))) / 2
    options = {"rank": 6, "iterations": 30, "sampling": sampling, "middle": middle, "seed": 0}
    filled = complete(image, missing=dropped((50, 60), 0.2), method="cur", **options)
    assert psnr(filled, image) > 30


def test_cur_gives_the_same_with_ns_and_qsvd_and_gains_from_smoothing(photo):
    options = {
        "missing": dropped((96, 96)),
        "method": "cur",
        "rank": 15,
        "iterations": 10,
        "seed": 0,
    }
    by_ns, by_svd = (complete(photo, solver=solver, **options) for solver in ("ns", "qsvd"))
    assert np.abs(by_ns - by_svd).max() < 1e-8
    assert psnr(complete(photo, smoothing=0.5, **options), photo) > psnr(by_svd, photo)


def test_maxvol_finds_a_dominant_submatrix():
    basis = ref.orthonormal(40, 5)
    rows = maxvol(QMatrix(basis))
    assert np.linalg.norm(ref.mul(basis, ref.pinv(basis[rows])), axis=-1).max() < 1.05


@pytest.mark.parametrize("method", METHODS)
def test_every_backend_gives_the_same_picture(on, photo, method):
    image, holes = photo[:24, :28], dropped((24, 28))
    wanted = complete(image, missing=holes, method=method, backend="numpy", **QUICK)
    assert ref.error(on(complete, image, missing=holes, method=method, **QUICK), wanted) < 2e-3


@pytest.mark.parametrize("method", METHODS)
def test_what_lies_in_the_holes_is_ignored_and_the_rest_is_kept(photo, method):
    image, holes = photo[:24, :24].copy(), dropped((24, 24))
    image[:4] = 0
    results = [
        complete(np.where(holes[..., None], filler, image), missing=mask, method=method, **QUICK)
        for filler, mask in (
            (0, holes),
            (255, holes * 1),
            (np.nan, holes * 200 + 55),
            (np.nan, None),
        )
    ]
    assert all(np.array_equal(result, results[0]) for result in results)
    assert np.array_equal(results[0][~holes], image[~holes])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((20, 20), "u1"), ((20, 20, 2), "u2"), ((20, 20, 4), "f4"), ((3, 5, 3), "u1")],
)
def test_grey_alpha_and_type_are_carried_through(method, shape, dtype):
    image = (np.random.default_rng(0).random(shape) * (1 if dtype == "f4" else 250)).astype(dtype)
    filled = complete(image, missing=np.eye(*shape[:2]), method=method, **QUICK)
    assert (filled.shape, filled.dtype) == (shape, dtype)
    assert not np.array_equal(filled, image)
    if shape[-1] in (2, 4):
        assert np.array_equal(filled[..., -1], image[..., -1])


@pytest.mark.parametrize("row", range(10, 17))
def test_a_lone_hole_is_reached_by_patches_smaller_than_the_stride(photo, row):
    image, holes = photo[:30, :30], np.zeros((30, 30), bool)
    holes[row, 15] = True
    filled = complete(image, missing=holes, patch=2, stride=9, **QUICK)
    assert np.abs(filled - image).max() < 0.2


def test_tiles_leave_no_seams(photo, monkeypatch):
    holes = dropped((96, 96))
    whole = complete(photo, missing=holes, iterations=5)
    monkeypatch.setattr("quatreg_apps.patches.tiles._LONGEST", 50)
    assert psnr(complete(photo, missing=holes, iterations=5), photo) > psnr(whole, photo) - 0.3


def test_nothing_and_everything_missing_and_other_bad_input(photo):
    assert np.array_equal(complete(photo, missing=np.zeros((96, 96))), photo)
    for keywords, message in (
        ({"missing": np.ones((96, 96))}, "Every pixel"),
        ({"missing": np.ones((9, 9))}, "mask has shape"),
        ({"method": "cure"}, "Did you mean 'cur'"),
        ({"rank": 5}, "option of method"),
        ({"method": "cur", "solver": "cholqr"}, "rank-deficient.*ns"),
        ({"solver": "qgmres"}, "rectangular"),
    ):
        with pytest.raises(quatreg.QuatregError, match=message):
            complete(photo, **keywords)


def test_video_uses_the_neighbouring_frames(photo):
    frames = np.stack([photo[t : t + 40, :40] for t in range(4)])
    holes = dropped((4, 40, 40), 0.7)
    alone = [
        complete(frame, missing=mask, iterations=8)
        for frame, mask in zip(frames, holes, strict=True)
    ]
    assert (
        psnr(complete_video(frames, missing=holes, iterations=8), frames)
        > psnr(np.array(alone), frames) + 1
    )


def test_video_is_read_only_a_few_blocks_ahead():
    engine, read = quatreg.applications()["complete"].engine(), []
    pairs = ((read.append(t) or np.zeros((2, 2, 3)), np.zeros((2, 2), bool)) for t in range(1000))
    next(fill_stream(engine, None, pairs, np.random.default_rng(0)))
    assert len(read) <= 80


def test_the_command_on_an_image(cli, photo):
    write_image("in.png", photo[:32, :40])
    report = cli(
        "complete in.png --drop 0.5 --iterations 3 -o out.png --plot p.png --seed 0 --json"
    ).json
    assert report["psnr"] == pytest.approx(psnr(read_image("out.png") / 255, photo[:32, :40]))
    assert report["ssim"] > 0.8
    Path("quatreg.toml").write_text('[applications.complete]\nsolver = "hyperpower"')
    assert (
        cli("complete in.png --drop 0.5 --iterations 1 -o out.png --json").json["solver"]
        == "hyperpower"
    )
    assert "--missing" in cli("complete in.png -o out.png", status=2).err


def test_psnr_of_integers_does_not_wrap(cli):
    write_image("zeros.png", np.zeros((8, 8, 3), np.uint8))
    write_image("sixteens.png", np.full((8, 8, 3), 16, np.uint8))
    report = cli(
        "complete zeros.png --missing zeros.png --reference sixteens.png -o out.png --json"
    ).json
    assert report["psnr"] == pytest.approx(24.05, abs=0.005)


def test_masks_from_a_palette_from_alpha_and_on_a_turned_photo(cli, photo):
    image, holes = (photo[:20, :30] * 255).astype(np.uint8), dropped((20, 30))
    mask = Image.fromarray((~holes).astype(np.uint8))
    mask.putpalette([255, 255, 255, 0, 0, 0])
    mask.save("mask.png")
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(image)).save("turned.png", exif=exif)
    write_image("alpha.png", np.dstack([image, 255 * ~holes]).astype(np.uint8))
    cli("complete turned.png --missing mask.png --iterations 2 -o a.png")
    cli("complete alpha.png --missing alpha --iterations 2 -o b.png")
    assert np.array_equal(read_image("a.png")[~holes], image[~holes])
    assert np.array_equal(
        np.dstack([read_image("a.png"), np.full((20, 30), 255)]), read_image("b.png")
    )


def test_the_command_on_a_video(cli, photo):
    frames, holes = (
        [(photo[t : t + 21, :25] * 255).astype(np.uint8) for t in range(12)],
        dropped((21, 25)),
    )
    write_video("in.mkv", frames, 12)
    write_image("mask.png", holes)
    line = "complete in.mkv --missing mask.png --reference in.mkv --iterations 2 -o out.mkv"
    assert cli(f"{line} --plot p.png --json").json["psnr"] > 25
    result = VideoReader("out.mkv")
    assert (result.count, result.rate) == (12, 12)
    assert np.array_equal(np.array(list(result))[:, ~holes], np.array(frames)[:, ~holes])
