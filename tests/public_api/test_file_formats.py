"""Each file format that quatreg reads, written by another library, through a real command."""

import av
import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from scipy.io import loadmat, mmwrite, savemat
from scipy.signal import convolve2d
from scipy.sparse import coo_array

from examples import EPS
from quatreg import InputError
from quatreg.io import VideoReader, image_reading, matrices, video
from quatreg.testing import reference as ref

A, A_INVERSE = ref.conditioned(7, 5, 10, rank=4)
PARTS = dict(zip("wxyz", np.moveaxis(A, -1, 0), strict=True))


def save_mat_73(path, a):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("A", data=a.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_text(separator):
    return lambda path, a: np.savetxt(path, a.reshape(len(a), -1), delimiter=separator)


def save_cells(path, a):
    rows = ([f"{w!r}{x:+}i{y:+}j{z:+}k" for w, x, y, z in row] for row in a.tolist())
    np.savetxt(path, list(rows), "%s", ",")


MATRIX_FILES = {
    "a.npy": np.save,
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a).astype(">f8")),
    "a.npz": lambda path, a: np.savez_compressed(path, A=a),
    "parts.npz": lambda path, _: np.savez(path, **PARTS),
    "classic.mat": lambda path, a: savemat(path, {"A": a}),
    "compressed.mat": lambda path, a: savemat(path, {"A": a}, do_compression=True),
    "version4.mat": lambda path, _: savemat(path, PARTS, format="4"),
    "struct.mat": lambda path, _: savemat(path, {"A": PARTS}),
    "version73.mat": save_mat_73,
    "a.csv": save_text(","),
    "a.tsv": save_text("\t"),
    "a.txt": save_text(" "),
    "a.dat": save_text(" "),
    "cells.csv": save_cells,
}
PICTURES = [".png", ".tif", ".tiff", ".jpg", ".jpeg", ".webp", ".bmp", ".gif", ".ppm", ".avif"]
FITS = [".fits", ".fit", ".fts"]
VIDEOS = {".mkv": "ffv1", ".avi": "ffv1", ".webm": "libvpx-vp9", ".gif": "gif"}
VIDEOS |= dict.fromkeys((".mp4", ".mov", ".m4v", ".mts", ".m2ts", ".3gp", ".flv"), "libx264")
VIDEOS |= {".mpg": "mpeg2video", ".mpeg": "mpeg2video", ".wmv": "wmv2", ".ogv": "libvpx"}
VIDEOS |= {".y4m": "wrapped_avframe"}


def test_no_format_is_left_out():
    suffixes = {name[name.index(".") :] for name in MATRIX_FILES} | {*PICTURES, *FITS}
    assert set(matrices._STYLES) <= suffixes
    assert set(image_reading._SIGNATURES) <= {
        Image.registered_extensions()[s] for s in [*PICTURES, ".fits"]
    }
    assert set(video._VIDEOS.split()) == set(VIDEOS)


def check_matrix_commands(cli, name, a, wanted, kappa):
    b = ref.gaussian(len(a), 2)
    savemat("b.mat", {"B": b})
    report = cli(f"pinv {name} -o x.mat --json").json
    assert report["converged"]
    assert ref.error(loadmat("x.mat")["X"], wanted) < 100 * kappa * EPS
    assert cli(f"lstsq {name} b.mat -o x.npy --json").json["converged"]
    assert ref.error(np.load("x.npy"), ref.mul(wanted, b)) < 100 * kappa * EPS
    return report


@pytest.mark.parametrize("name", MATRIX_FILES)
def test_a_matrix_file(cli, name):
    MATRIX_FILES[name](name, A)
    assert check_matrix_commands(cli, name, A, A_INVERSE, 10)["rank"] == 4
    cli("pinv x.mat -o again.npy")  # a file that quatreg wrote
    assert ref.error(np.load("again.npy"), A) < 1000 * EPS


def test_a_single_precision_matlab_file(cli):
    savemat("a.mat", {"A": A.astype(np.float32)})
    cli("pinv a.mat -o x.npy")
    assert np.load("x.npy").dtype == np.float32
    assert ref.error(np.load("x.npy"), A_INVERSE) < 1e-5


def check_picture(cli, name, colours):
    a = np.pad(colours, [(0, 0), (0, 0), (1, 0)])
    kappa = np.linalg.cond(ref.to_complex(a))
    return check_matrix_commands(cli, name, a, ref.pinv(a), kappa)


@pytest.mark.parametrize("suffix", PICTURES)
def test_a_picture_as_a_matrix(cli, photo, suffix):
    Image.fromarray(np.uint8(photo[30:70, 30:54] * 255)).save(name := f"picture{suffix}")
    with Image.open(name) as image:
        check_picture(cli, name, np.asarray(image.convert("RGB")) / 255)


@pytest.mark.parametrize("suffix", FITS)
def test_a_fits_picture_as_a_matrix(cli, photo, suffix):
    pixels = np.uint16(photo[30:70, 30:54] * 65535)
    fits.writeto(name := f"picture{suffix}", np.moveaxis(pixels, -1, 0))
    check_picture(cli, name, pixels / 65535)


@pytest.mark.parametrize("layout", [np.asarray, coo_array])
def test_a_matrix_market_file(cli, layout):
    a = A * [1, 1, 0, 0]
    mmwrite("a.mtx", layout(a[..., 0] + 1j * a[..., 1]), precision=17)
    check_matrix_commands(cli, "a.mtx", a, ref.pinv(a), np.linalg.cond(ref.to_complex(a)))


def test_a_whole_photograph_of_16_bits(cli, photo, request):
    tifffile.imwrite("photo.tif", pixels := np.uint16(photo[:, :80] * 65535))
    named = (request.config.getoption("--on") or "numpy").partition(":")[0]
    assert check_picture(cli, "photo.tif", pixels / 65535)["backend"] == named.replace(
        "strict", "numpy"
    )


def save_video(name, codec, frames):
    if codec == "gif":
        first, *others = map(Image.fromarray, frames)
        first.save(name, save_all=True, append_images=others, duration=100)
        return
    with av.open(name, "w") as file:
        stream = file.add_stream(codec, rate=25, width=16, height=16)
        stream.codec_context.pix_fmt = "bgr0" if codec == "ffv1" else "yuv420p"
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        file.mux(stream.encode())


@pytest.mark.parametrize("suffix", VIDEOS)
def test_a_video(cli, suffix):
    """Lossy formats move a flat colour by a few levels."""
    colour, hole = np.uint8([180, 108, 85]), np.eye(16, dtype=np.uint8) * 255
    frames = [np.tile(colour * shade, (16, 16, 1)) for shade in (1, 0) * 5]
    save_video(name := f"clip{suffix}", VIDEOS[suffix], frames)
    Image.fromarray(hole).save("mask.png")
    cli(f"complete {name} --missing mask.png --iterations 1 -o out.mkv")
    with av.open("out.mkv") as file:
        frames = np.array([frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)])
    assert np.abs(frames - np.multiply.outer([1, 0] * 5, colour)[:, None, None]).max() <= 4


def test_a_playlist_opens_no_other_file(tmp_path):
    save_video(str(tmp_path / "clip.mkv"), "ffv1", [np.zeros((16, 16, 3), np.uint8)] * 3)
    (playlist := tmp_path / "list.mkv").write_text("ffconcat version 1.0\nfile clip.mkv\n")
    with av.open(str(playlist)) as file:
        assert len(list(file.decode(video=0))) == 3
    with pytest.raises(InputError, match="Cannot read it as a video"):
        VideoReader(playlist)


@pytest.mark.parametrize("save", [lambda path, a: savemat(path, {"A": a}), save_mat_73])
def test_a_picture_in_a_matlab_file(cli, photo, save):
    save("picture.mat", sharp := photo[:24, :28])
    tifffile.imwrite("picture.tif", sharp, photometric="rgb")
    for command in (
        "complete {} --drop 0.3 --seed 0 --iterations 2",
        "deblur {} --psf gaussian:0.4",
    ):
        for suffix in ("mat", "tif"):
            cli(f"{command.format(f'picture.{suffix}')} -o from_{suffix}.tif")
        assert np.array_equal(tifffile.imread("from_mat.tif"), tifffile.imread("from_tif.tif"))


GRID_FILES = {
    ".npy": np.save,
    ".npz": lambda path, values: np.savez(path, values=values),
    ".mat": lambda path, values: savemat(path, {"values": values}),
    ".csv": lambda path, values: np.savetxt(path, values, delimiter=","),
    ".txt": np.savetxt,
}


@pytest.mark.parametrize("suffix", [*GRID_FILES, ".png", ".fits"])
def test_a_psf(cli, photo, suffix):
    sharp, psf = photo[:20, :24], np.outer([1, 8, 3], [2, 9, 1])
    planes = (convolve2d(sharp[..., c], psf / psf.sum(), "same", "wrap") for c in range(3))
    tifffile.imwrite("blurred.tif", np.dstack(list(planes)), photometric="rgb")
    save = (GRID_FILES | {".fits": fits.writeto}).get(
        suffix, lambda path, values: Image.fromarray(np.uint8(values)).save(path)
    )
    save(f"psf{suffix}", psf)
    options = "--prior tikhonov --boundary periodic --strength 1e-12"
    cli(f"deblur blurred.tif --psf psf{suffix} {options} -o out.tif")
    assert ref.error(tifffile.imread("out.tif"), sharp) < 1e-8


@pytest.mark.parametrize("suffix", GRID_FILES)
def test_a_recording(cli, suffix):
    x = ref.gaussian(80, 1)
    GRID_FILES[suffix](f"x{suffix}", x[:, 0])
    GRID_FILES[suffix](f"y{suffix}", y := ref.mul(x, A[:1, :1])[:, 0])
    cli(f"filter x{suffix} y{suffix} --taps 2 --save filter.npz")
    cli(f"filter x{suffix} --load filter.npz -o out.npy")
    assert ref.error(np.load("out.npy"), y) < 1e-12


def test_labelled_series(cli, tmp_path):
    for seed, name in enumerate(("train.ts", "test.ts")):
        lines = ["@classLabel true slow fast", "@data"]
        for i, noise in enumerate(ref.gaussian(8, 3, 5, seed=seed).reshape(8, 3, 20)):
            series = np.sin(np.add.outer(range(3), np.linspace(0, (3, 20)[i % 2], 20))) + noise / 20
            channels = [",".join(map(str, channel)) for channel in series]
            lines.append(":".join([*channels, ("slow", "fast")[i % 2]]))
        (tmp_path / name).write_text("\n".join(lines))
    assert cli("classify train.ts test.ts --filters 12 --seed 0 --json").json["accuracy"] == 1
