import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import convolve
from skimage.data import astronaut
from skimage.restoration import unsupervised_wiener

import quatreg
from examples import psnr
from quatreg.io import read_image, write_image
from quatreg_apps import deblur
from quatreg_apps.deblurring.psf import gaussian, motion

LOPSIDED = np.array([[0, 1, 0, 0, 0], [0, 5, 2, 1, 0], [0, 0, 0, 1, 3.0]])


def blurred(image, psf, mode="wrap", noise=0.0):
    result = convolve(image, (psf / psf.sum())[..., None], mode=mode)
    return result + noise * np.random.default_rng(0).standard_normal(image.shape)


@pytest.mark.parametrize("shape", [(45, 45), (8, 9)])
@pytest.mark.parametrize(
    "psf", [np.ones((3, 3)), np.ones((4, 4)), LOPSIDED], ids=["3", "4", "lopsided"]
)
@pytest.mark.parametrize(
    "options", [{}, {"prior": "tikhonov", "boundary": "periodic", "strength": 1e-4}], ids=str
)
def test_a_bright_pixel_comes_back_in_place(shape, psf, options):
    image = np.zeros((*shape, 3))
    image[shape[0] // 2, shape[1] // 2] = 1
    assert np.argmax(deblur(blurred(image, psf), psf, **options)[..., 1]) == np.argmax(
        image[..., 1]
    )


@pytest.mark.parametrize("solver", ["ns", "hyperpower", "qsvd"])
@pytest.mark.parametrize(("boundary", "psf"), [("periodic", LOPSIDED), ("reflect", gaussian(0.7))])
def test_tikhonov_is_the_dense_solution(on, photo, solver, boundary, psf):
    mode, b = {"periodic": "wrap"}.get(boundary, boundary), photo[:9, :10]
    matrix = blurred(np.eye(90).reshape(9, 10, 90), psf, mode).reshape(90, 90)
    wanted = np.linalg.solve(matrix.T @ matrix + 0.05 * np.eye(90), matrix.T @ b.reshape(90, 3))
    x = on(deblur, b, psf, prior="tikhonov", boundary=boundary, strength=0.05, solver=solver)
    assert np.abs(x - wanted.reshape(b.shape)).max() < 1e-12


def test_the_default_prior_beats_unsupervised_wiener(photo):
    psf = gaussian(1) / gaussian(1).sum()
    b = blurred(photo, psf, noise=0.015)
    peer = np.dstack([unsupervised_wiener(b[..., c], psf, rng=0)[0] for c in range(3)])
    assert psnr(deblur(b, psf, boundary="periodic"), photo) > psnr(peer, photo) + 0.7


@pytest.mark.parametrize("prior", ["tv", "gradient", "tikhonov"])
def test_true_borders(photo, prior):
    b, original = (x[8:-8, 8:-8] for x in (blurred(photo, motion(9, 30), noise=0.01), photo))
    unknown, periodic = (
        psnr(deblur(b, motion(9, 30), prior=prior, boundary=boundary), original)
        for boundary in ("unknown", "periodic")
    )
    assert unknown > periodic + 1
    if prior == "tv":
        assert unknown > psnr(b, original) + 4


def test_a_ramp_does_not_ring():
    ramp = np.broadcast_to(np.linspace(0.1, 0.9, 80)[:, None], (40, 80, 3))
    assert np.abs(deblur(blurred(ramp, gaussian(2), "nearest"), gaussian(2)) - ramp).max() < 0.02


@pytest.mark.parametrize("options", [{}, {"boundary": "reflect"}, {"prior": "gradient"}], ids=str)
def test_every_backend_gives_the_same_picture(on, photo, options):
    b = blurred(photo[:20, :24], gaussian(1), noise=0.01)
    assert (
        np.abs(
            on(deblur, b, gaussian(1), **options)
            - deblur(b, gaussian(1), backend="numpy", **options)
        ).max()
        < 1e-6
    )


def test_types_alpha_and_unnormalised_psfs(photo):
    image = (np.dstack([photo[:20, :20], photo[:20, :20, :1]]) * 65535).astype(np.uint16)
    result = deblur(image, np.full((3, 3), 60000, np.uint16))
    assert np.array_equal(result, deblur(image, np.ones((3, 3))))
    assert result.dtype == np.uint16
    assert np.array_equal(result[..., 3], image[..., 3])
    assert np.array_equal(deblur(np.full((9, 9), 7, np.uint8), np.ones((3, 3))), np.full((9, 9), 7))


@pytest.mark.parametrize(
    ("psf", "options", "message"),
    [
        ([[1, -1]], {}, "sums to zero"),
        (np.ones((97, 3)), {}, "larger than the image"),
        (np.ones(3), {}, "2-D"),
        (LOPSIDED, {"boundary": "reflect"}, "symmetric"),
        (LOPSIDED, {"prior": "l1"}, "tikhonov"),
        (LOPSIDED, {"strength": -1}, "strength"),
        (LOPSIDED, {"solver": "cgne"}, "diagonal.*ns"),
    ],
)
def test_bad_input(photo, psf, options, message):
    with pytest.raises(quatreg.QuatregError, match=message):
        deblur(photo, psf, **options)


def test_motion_psfs():
    assert motion(5).tolist() == [[1] * 5]
    assert motion(5, 90).tolist() == [[1]] * 5
    assert motion(7, 45)[1, -2] > 0 == motion(7, 45)[1, 1]


def test_the_command(cli, photo):
    write_image("sharp.png", photo)
    write_image("in.png", blurred(photo, motion(5), "reflect", 0.005))
    Path("psf.csv").write_text("0,2;0,2;0,2;0,2;0,2")
    report = cli(
        "deblur in.png --psf motion:5,0 -o a.png --reference sharp.png --plot p.png --json"
    ).json
    assert report["prior"] == "nonlocal"
    assert report["psnr"] > psnr(read_image("in.png") / 255, photo) + 3
    cli("deblur in.png --psf psf.csv -o b.png")
    assert np.abs(read_image("a.png").astype(int) - read_image("b.png")).max() <= 1
    assert "gaussian:SIGMA" in cli("deblur in.png --psf gaussian:wide -o b.png", status=2).err


@pytest.mark.parametrize("boundary", ["periodic", "unknown"])
def test_similar_patches_beat_total_variation_in_one_tile_or_many(photo, boundary, monkeypatch):
    b, options = blurred(photo, motion(9, 30), noise=0.01), {"boundary": boundary}
    whole = psnr(deblur(b, motion(9, 30), **options), photo)
    assert whole > psnr(deblur(b, motion(9, 30), prior="tv", **options), photo) + 0.5
    monkeypatch.setattr("quatreg_apps.patches.tiles._LONGEST", 50)
    assert psnr(deblur(b, motion(9, 30), **options), photo) > whole - 0.15


class OnlyDiagonal(quatreg.Solver):
    name, capabilities = "only_diagonal", quatreg.Capability.DIAGONAL

    def iterate(self, problem):
        raise NotImplementedError

    def iterate_diagonal(self, problem):
        yield from quatreg.solvers()["qsvd"].iterate_diagonal(problem)


def test_calls_that_can_only_mean_total_variation_get_it(photo):
    b, psf = blurred(photo[:24, :24], gaussian(1), noise=0.01), gaussian(1)
    for options in ({"strength": 1e-3}, {"solver": OnlyDiagonal()}):
        assert np.array_equal(deblur(b, psf, **options), deblur(b, psf, prior="tv", **options))
    with pytest.raises(quatreg.CapabilityError, match="rectangular"):
        deblur(b, psf, prior="nonlocal", solver=OnlyDiagonal())


@pytest.mark.parametrize("solver", ["ns", "qsvd"])
def test_the_groups_take_any_solver_that_fits(photo, solver):
    b, psf = blurred(photo[:16, :16], gaussian(1), noise=0.01), gaussian(1)
    assert np.abs(deblur(b, psf, solver=solver) - deblur(b, psf)).max() < 5e-3


def test_a_greater_strength_smooths_the_nonlocal_result(photo):
    b, psf = blurred(photo[:32, :32], gaussian(1), noise=0.01), gaussian(1)
    weak, strong = (deblur(b, psf, prior="nonlocal", strength=each) for each in (1e-3, 1e-1))
    assert np.std(np.diff(strong, axis=0)) < 0.9 * np.std(np.diff(weak, axis=0))


def test_unknown_borders_give_the_dense_solution(photo):
    b, inside = photo[:6, :7], np.zeros((30, 30), bool)  # with the margin that `deblur` adds
    inside[:6, :7], psf = True, LOPSIDED[:, 1:4]
    matrix = blurred(np.eye(900).reshape(30, 30, 900), psf)[inside]
    wanted = np.linalg.solve(matrix.T @ matrix + 0.05 * np.eye(900), matrix.T @ b.reshape(-1, 3))
    x = deblur(b, psf, prior="tikhonov", strength=0.05, psf_as_is=True)
    assert np.abs(x - wanted[inside.ravel()].reshape(b.shape)).max() < 1e-6


@pytest.mark.parametrize("noise", [0.002, 0.01])
def test_the_exact_psf_is_not_doubted(noise):
    rows, columns = np.mgrid[:160, :160]
    scene = astronaut()[250:410, 100:260] / 400 + 0.3 * ((rows + columns) // 5 % 2)[..., None]
    with warnings.catch_warnings(action="error"):
        deblur(blurred(scene, motion(13, 45), "reflect", noise), motion(13, 45), prior="gradient")
