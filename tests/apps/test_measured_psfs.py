"""PSFs from a camera or an FFT, and pictures on any scale."""

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from scipy.ndimage import convolve
from skimage.data import coffee

import quatreg
from examples import psnr
from quatreg.io import read_image, write_image
from quatreg_apps import complete, deblur
from quatreg_apps.deblurring.psf import admit_psf, gaussian, motion

SHARP = coffee()[100:164, 200:272] / 255
SPOT = np.pad(gaussian(1.3) / gaussian(1.3).sum(), 5)
NOISE = np.random.default_rng(0)
BLURRED = convolve(SHARP, SPOT[..., None]) + NOISE.normal(0, 0.004, SHARP.shape)
BLURRED = BLURRED.clip(0, 1)
RADII = np.hypot(*(np.indices((21, 21)) - 10))
SHAKE = np.zeros((15, 15))
SHAKE[[7, 6, 5, 5, 5, 6, 7, 8, 9, 10], [7, 8, 9, 10, 11, 12, 13, 13, 13, 12]] = np.arange(1, 11)

UNTIDY = {
    "background": (NOISE.poisson(3000 * SPOT / SPOT.max() + 200), "background"),
    "shifted for an FFT": (np.fft.ifftshift(SPOT), "corner"),
    "shifted, even": (np.fft.ifftshift(SPOT[:-1, :-1]), "corner"),
    "padded": (np.pad(SPOT, [(0, 43), (0, 51)]), "centred"),
    "off centre": (np.roll(SPOT, (2, -1), (0, 1)), "centred"),
    "all at once": (np.roll(SPOT, (3, 2), (0, 1)) + 0.004, "background.*centred"),
}
TIDY = {
    "box": np.ones((9, 9)),
    "even box": np.pad(np.ones((4, 4)), 4),
    "disc": RADII < 6,
    "ring": abs(RADII - 9) < 1,
    "cut Gaussian": np.exp(-(RADII**2) / 72),
    "Moffat": (1 + RADII**2 / 4) ** -1.5,
    "Lorentz": 1 / (1 + RADII**2 / 2),
    "halo": np.exp(-(RADII**2) / 2) + 0.03 * np.exp(-(RADII**2) / 80),
    "streak from the centre": np.pad(np.ones((1, 8)), [(7, 7), (7, 0)]),
    "fading streak": np.pad(np.diag(0.7 ** np.arange(8)), [(7, 0), (7, 0)]),
    "shake from the centre": SHAKE,
    "diagonal": np.eye(9),
    "motion": motion(11, 30),
    "double image": np.array([[1, 0, 0, 0, 0, 0, 1]]),
}


@pytest.mark.parametrize("name", UNTIDY)
def test_an_untidy_psf_does_as_well_as_the_true_one(name):
    psf, change = UNTIDY[name]
    with pytest.warns(quatreg.QuatregWarning, match=change):
        result = deblur(BLURRED, psf)
    assert psnr(result, SHARP) > psnr(deblur(BLURRED, SPOT), SHARP) - 0.2


@pytest.mark.parametrize("name", TIDY)
def test_a_psf_that_only_looks_so_stays(name):
    psf, changes = admit_psf(TIDY[name], (64, 64), as_is=False)
    assert changes == ""
    assert np.allclose(psf, TIDY[name] / TIDY[name].sum(), rtol=1e-14, atol=0)


def test_the_command_says_what_it_did_and_can_be_told_not_to(cli):
    write_image("blurred.png", BLURRED)
    write_image("sharp.png", SHARP)
    np.save("psf.npy", UNTIDY["off centre"][0])
    command = "deblur blurred.png --psf psf.npy --reference sharp.png -o out.png --json"
    tidied, as_is = cli(command), cli(f"{command} --psf-as-is")
    assert ("2 rows and -1 columns" in tidied.json["psf_note"], tidied.err) == (True, "")
    assert tidied.json["psnr"] > as_is.json["psnr"] + 5


@pytest.mark.parametrize("prior", ["tv", "gradient"])
@pytest.mark.parametrize("scale", [1e-20, 0.1, 1.3, 255, 65535])
def test_the_scale_does_not_matter(scale, prior):
    wanted = psnr(deblur(0.9 * BLURRED, SPOT, prior=prior) / 0.9, SHARP)
    assert psnr(deblur(scale * BLURRED, SPOT, prior=prior) / scale, SHARP) > wanted - 0.15


def test_a_palette_is_looked_up():
    indexed = Image.fromarray(np.uint8(255 * BLURRED)).quantize(200)
    colours, holes = np.asarray(indexed.convert("RGB")), np.eye(*SHARP.shape[:2], dtype=bool)
    assert np.array_equal(deblur(indexed, SPOT), deblur(colours, SPOT))
    assert np.array_equal(complete(indexed, missing=holes), complete(colours, missing=holes))


def test_fits_counts_keep_their_scale(cli):
    fits.writeto("sky.fits", counts := np.float32(4095 * BLURRED[..., 0]))
    np.save("psf.npy", SPOT)
    cli("deblur sky.fits --psf psf.npy -o out.fits")
    assert psnr(fits.getdata("out.fits") / 4095, deblur(counts / 4095, SPOT)) > 55
    assert "4095 as white" in " ".join(cli("deblur sky.fits --psf psf.npy -o out.png").err.split())
    assert (
        np.abs(read_image("out.png") / 255 - fits.getdata("out.fits").clip(0, 4095) / 4095).max()
        < 0.003
    )
