import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

import quatreg
from quatreg.io import read_image, write_image

pytestmark = pytest.mark.host_only
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def pixels(channels, dtype):
    shape = (5, 7, channels) if channels > 1 else (5, 7)
    values = np.random.default_rng(0).random(shape)
    return (values if dtype == np.float32 else values * np.iinfo(dtype).max).astype(dtype)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("a.png", np.uint8),
        ("a.PNG", np.uint16),
        ("a.tif", np.uint8),
        ("a.tiff", np.uint16),
        ("a.tif", np.float32),
    ],
)
def test_depth_alpha_and_profile_survive(tmp_path, name, dtype, channels):
    write_image(tmp_path / name, pixels(channels, dtype), icc_profile=PROFILE)
    write_image(tmp_path / name, read_image(tmp_path / name))
    back = read_image(tmp_path / name)
    assert (back.dtype, back.icc_profile) == (dtype, PROFILE)
    assert np.array_equal(back, pixels(channels, dtype))


def test_sixteen_bits_are_all_there(tmp_path):
    image = np.array([[[1000, 1001, 65535]]], np.uint16)
    write_image(tmp_path / "a.png", image)
    assert np.array_equal(imagecodecs.imread(tmp_path / "a.png"), image)
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.moveaxis(image, -1, 0),
        photometric="rgb",
        planarconfig="separate",
        byteorder=">",
    )
    assert np.array_equal(read_image(tmp_path / "a.tif"), image)


def test_webp_is_lossless(tmp_path):
    write_image(tmp_path / "a.webp", pixels(4, np.uint8))
    assert np.array_equal(read_image(tmp_path / "a.webp"), pixels(4, np.uint8))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif", "a.webp"])
def test_pictures_are_turned_upright(tmp_path, name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(pixels(3, np.uint8)).save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as image:
        wanted = np.asarray(ImageOps.exif_transpose(image))
    assert wanted.shape[0] == (7 if orientation > 4 else 5)
    assert np.array_equal(read_image(tmp_path / name), wanted)


def test_palettes_and_cmyk_become_rgb(tmp_path):
    palette = Image.fromarray(np.array([[0, 1]], np.uint8))
    palette.putpalette([10, 20, 30, 40, 50, 60])
    palette.save(tmp_path / "a.png", transparency=0)
    assert read_image(tmp_path / "a.png").tolist() == [[[10, 20, 30, 0], [40, 50, 60, 255]]]
    Image.new("CMYK", (8, 8), (0, 255, 255, 0)).save(tmp_path / "a.jpg", quality=100)
    assert read_image(tmp_path / "a.jpg")[0, 0].tolist() == [255, 0, 0]


@pytest.mark.parametrize(
    ("name", "image", "message"),
    [
        ("a.jpg", pixels(4, np.uint8), "alpha"),
        ("a.webp", pixels(3, np.uint16), "16 bits"),
        ("a.bmp", pixels(3, np.uint8), "ICC"),
    ],
)
def test_what_a_format_cannot_hold_is_said(tmp_path, name, image, message):
    with pytest.warns(quatreg.QuatregWarning, match=message):
        write_image(tmp_path / name, image, icc_profile=PROFILE)


def test_floats_are_clipped_not_wrapped(tmp_path):
    write_image(tmp_path / "a.png", np.array([[-0.01, 1.01]]))
    assert read_image(tmp_path / "a.png").tolist() == [[0, 255]]
