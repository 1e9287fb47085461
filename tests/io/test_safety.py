"""Limits, damaged files, and outputs that are never half written."""

import errno
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from PIL import Image

import quatreg
from examples import A, peak_bytes
from quatreg.io import check_outputs, read_image, read_matrix, write_image, write_matrix
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only


def npy_header(stream, side):
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "<f8", "fortran_order": False, "shape": (side, side, 4)}
    )


def claims_npy(path):
    with path.open("wb") as stream:
        npy_header(stream, 10**5)


def claims_npz(path):
    with zipfile.ZipFile(path, "w") as archive, archive.open("a.npy", "w") as stream:
        npy_header(stream, 10**5)


def claims_mat(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", (4, 10**5, 10**5), float, chunks=(4, 64, 64))


def claims_png(path):
    write_image(path, np.zeros((2, 2, 3), np.uint8))
    data = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", 60_000, 60_000) + data[24:29]
    path.write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])


@pytest.mark.parametrize("make", [claims_npy, claims_npz, claims_mat, claims_png])
def test_a_header_that_claims_too_much_is_refused_unread(tmp_path, make):
    make(path := tmp_path / make.__name__.replace("_", "."))

    def read():
        with pytest.raises(quatreg.InputError, match=r"over the limit.*QUATREG_MAX_"):
            read_matrix(path)

    assert peak_bytes(read)[1] < 30e6


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_what_an_archive_unpacks_to_is_limited_by_a_setting(tmp_path, monkeypatch, name):
    zeros = np.zeros((100, 100))
    np.savez_compressed(tmp_path / "a.npz", **dict.fromkeys("wxyz", zeros))
    scipy.io.savemat(tmp_path / "a.mat", {"S": dict.fromkeys("wxyz", zeros)}, do_compression=True)
    (tmp_path / "limits.toml").write_text("[limits]\nmax_unpacked_bytes = 100_000")
    with quatreg.config(file=tmp_path / "limits.toml"):
        with pytest.raises(quatreg.InputError, match="unpacks to 32"):
            read_matrix(tmp_path / name)
        monkeypatch.setenv("QUATREG_MAX_UNPACKED_BYTES", "1e6")
        assert read_matrix(tmp_path / name).shape == (100, 100, 4)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "73.mat", "png", "jpg", "tif", "webp"])
def test_truncated_files_are_refused(tmp_path, suffix):
    path, a = tmp_path / f"a.{suffix}", ref.gaussian(40, 40)
    if suffix in ("png", "jpg", "tif", "webp"):
        write_image(path, (a[..., 1:] * 40 % 255).astype(np.uint8))
    else:
        write_matrix(path, a, mat_version="7.3" if "73" in suffix else "7")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(quatreg.InputError, match="truncated"):
        read_matrix(path)


def test_a_jpeg_too_short_for_its_header_is_refused(tmp_path):
    write_image(path := tmp_path / "a.jpg", np.zeros((16, 16, 3), np.uint8))
    data = bytearray(path.read_bytes())
    struct.pack_into(">HH", data, data.index(b"\xff\xc0") + 5, 2000, 2000)
    path.write_bytes(data)
    with pytest.raises(quatreg.InputError, match="too short for 2000 x 2000"):
        read_matrix(path)
    Image.new("L", (2000, 2000)).save(path, progressive=True, optimize=True)
    assert read_image(path).shape == (2000, 2000)


def test_a_url_is_not_fetched():
    with pytest.raises(quatreg.InputError, match="not fetched"):
        read_matrix("http://127.0.0.1:1/a.png")


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), quatreg.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch, fault, raised):
    def half_save(file, array):
        file.write(b"half")
        raise fault

    write_matrix(path := tmp_path / "a.npy", A)
    monkeypatch.setattr(np, "save", half_save)
    with pytest.raises(raised):
        write_matrix(path, 2 * A)
    assert np.array_equal(np.load(path), A)
    assert list(tmp_path.iterdir()) == [path]


def test_outputs_are_checked_before_the_work(tmp_path):
    (source := tmp_path / "a.npy").touch()
    (tmp_path / "soft.npy").symlink_to(source)
    (tmp_path / "hard.npy").hardlink_to(source)
    (tmp_path / "locked.npy").touch(0o444)
    causes = {
        "a.npy": "an input",
        "soft.npy": "an input",
        "hard.npy": "an input",
        "locked.npy": "read-only",
    }
    for name, cause in (
        causes | {"absent/x.npy": "folder does not exist", ".": "a folder"}
    ).items():
        with pytest.raises(quatreg.InputError, match=cause):
            check_outputs([tmp_path / name], [source])
    with pytest.raises(quatreg.InputError, match="another output"):
        check_outputs([tmp_path / "b.png"] * 2)


def test_a_solve_that_cannot_fit_says_what_it_needs(monkeypatch):
    monkeypatch.setenv("QUATREG_MAX_MEMORY_BYTES", "2e7")
    with pytest.raises(quatreg.OutOfMemoryError, match=r"needs about \d+.* MB.*Dask"):
        quatreg.pinv(np.ones((5000, 100, 4)))
