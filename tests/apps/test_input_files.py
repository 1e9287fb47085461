"""Files as people really bring them. Each test stands for a kind."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import quatreg
from quatreg import io
from quatreg.io.image_reading import sniff_image
from quatreg_apps.deblurring.psf import psf_from_text
from quatreg_apps.gestures.series import read_series

pytestmark = pytest.mark.host_only
X = np.random.default_rng(0).normal(size=(40, 3)).round(4)
ROWS = [f"{i / 50},{x},{y},{z}" for i, (x, y, z) in enumerate(X)]


def logged(header, form="{t},{x},{y},{z}"):
    rows = (form.format(i=i, t=i / 50, x=x, y=y, z=z, r=abs(x)) for i, (x, y, z) in enumerate(X))
    return "\n".join([*header, *rows])


def with_row(at, row, replaces):
    return "\n".join(["time,ax,ay,az,event", *ROWS[:at], row, *ROWS[at + replaces :]])


@pytest.fixture
def fit(cli):
    io.write_table("target.csv", "xyz", (X / 2).tolist())

    def run(text, *flags, status=0):
        Path("log.csv").write_text(text)
        return cli(["filter", "log.csv", "target.csv", "--taps", "1", "--json", *flags], status)

    return run


TOA5 = [
    '"TOA5","Mast","CR3","1234","os","5678"',
    '"TIMESTAMP","RECORD","Ux","Uy","Uz"',
    '"TS","RN","m/s","m/s","m/s"',
]


@pytest.mark.parametrize(
    ("text", "flags", "names"),
    [
        (logged(["t,Rate x,Rate y,Rate z,Absolute"], "{t},{x},{y},{z},{r}"), [], "Rate x"),
        (logged(["i,x,y,z"], "{i},{x},{y},{z}"), [], "x"),
        (logged(["t,z,y,x"], "{t},{z},{y},{x}"), [], "x"),
        (logged(["t,a,b,c,note"], "{t},{x},{y},{z},"), [], "a"),
        (logged(TOA5, '"2024-06-01 10:00:00",{i},{x},{y},{z}'), [], "Ux"),
        (logged(["t,G X (dps),G Y (dps),G Z (dps)"]), ["--columns", "g x,G Y,G Z"], "G X (dps)"),
        (logged([], "7,Walking,{i},{x},{y},{z};"), ["--columns", "4-6"], "x"),
    ],
)
def test_the_channels_are_found_and_reported(fit, text, flags, names):
    done = fit(text, *flags)
    assert (done.json["columns"][0], done.err) == (names, "")
    assert done.json["residual"] < 1e-12


def test_an_index_that_stands_in_for_a_missing_channel_is_reported(cli):
    Path("two.csv").write_text(logged(["i,x,y"], "{i},{x},{y}"))
    assert "Column 1 counts the rows" in cli("filter two.csv two.csv --taps 1").err


def test_doubts_are_spoken(fit):
    assert "--columns" in fit(logged([], "7,Walking,{i},{x},{y},{z};"), status=2).err
    assert "order z, y, x" in fit(logged(["t,z,y,x"]), "--columns", "2-4").err
    assert "as w, x, y, z" in fit(logged(["a,b,c,d"], "{r},{x},{y},{z}")).err
    assert "Line 12 holds -9999" in fit(with_row(10, "0.2,-9999,-9999,-9999", 1)).err
    started = logged(["1.7e9,1.7e9,1.7e9", "32,32,32"], "{x},{y},{z}")
    assert "start time with a sample rate" in fit(started, "--trim").err
    assert fit(started, "--bad-rows", "skip").json["residual"] < 1e-12


@pytest.mark.parametrize(
    ("at", "row", "replaces"),
    [
        (9, "0.17,,,,button", 0),
        (9, "time,ax,ay,az,event", 0),
        (40, "0.8,0.3", 0),
        (9, "0.18,NaN,NaN,NaN", 1),
        (9, "1,2,3,4,5,6,7", 1),
    ],
)
def test_bad_rows_have_a_way_through(fit, at, row, replaces):
    text = with_row(at, row, replaces)
    assert "--bad-rows" in fit(text, status=2).err
    skipped, filled = (fit(text, "--bad-rows", way).json for way in ("skip", "interpolate"))
    assert (skipped["bad_rows"], skipped["samples"], filled["samples"]) == (1, 40 - replaces, 40)
    assert skipped["residual"] < 1e-12
    assert filled["residual"] < (0.5 if replaces else 1e-12)


def test_a_longer_recording_is_trimmed_on_request(fit):
    assert "--trim" in fit(with_row(40, "0.8,1,2,3", 0), status=2).err
    report = fit(with_row(40, "0.8,1,2,3", 0), "--trim").json
    assert (report["trimmed"], report["residual"] < 1e-12) == (1, True)
    assert "too few" in fit(logged(["t,x,y,z"]), "--taps", "20").json["holdout_note"]


PIECES = [
    "1",
    "-2.5",
    "1,5",
    "1e999",
    "NaN",
    "x",
    "i",
    "1+2i",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\n",
    '"',
    "#",
    "|",
    "\0",
    "é",
]


@settings(max_examples=400, deadline=2000)
@given(
    st.binary(max_size=200)
    | st.lists(st.sampled_from(PIECES), max_size=60).map(lambda p: "".join(p).encode())
)
def test_any_bytes_give_a_result_or_an_input_error(tmp_path, data):
    (path := tmp_path / "any.csv").write_bytes(data)
    for read in (io.read_numbers, io.read_matrix, lambda path: io.read_signal(path)[0]):
        with warnings.catch_warnings(action="ignore", category=quatreg.QuatregWarning):
            try:
                assert np.isfinite(read(path)).all()
            except quatreg.InputError as error:
                # The reader turns any slip of its own into this message.
                cause = error.__cause__
                is_binary = data.startswith(b"MATLAB") or sniff_image(data[:32])
                assert is_binary or isinstance(cause, quatreg.InputError | UnicodeError), cause


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "csv", "tif"])
def test_one_reader_for_masks_psfs_and_recordings(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    writers = {
        "npy": np.save,
        "npz": lambda path, a: np.savez(path, a=a, rate=50),
        "mat": lambda path, a: scipy.io.savemat(path, {"a": a, "rate": 50}),
        "csv": lambda path, a: np.savetxt(path, a, delimiter=","),
        "tif": tifffile.imwrite,
    }
    writers[suffix](path, X)
    for found in (io.read_grid(path)[0], io.read_signal(path)[0], psf_from_text(str(path))):
        assert np.array_equal(found, X)


def test_matlab_files(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"a": X, "b": 2 * X, "c": np.array([X, X[:2]], object)})
    assert np.array_equal(io.read_grid(f"{tmp_path}/two.mat:b")[0], 2 * X)
    for name, message in (("", "two.mat:NAME"), (":c", "cell array")):
        with pytest.raises(quatreg.InputError, match=message):
            io.read_grid(f"{tmp_path}/two.mat{name}")

    scipy.io.savemat(path := tmp_path / "whole.mat", {"a": np.ones((2, 2, 4), "u1")})
    data = bytearray(path.read_bytes())
    data[144] = 6  # its class is double, though its numbers are stored as bytes
    path.write_bytes(data)
    assert io.read_matrix(path).dtype == np.float64

    sparse = scipy.sparse.csc_array(X * (X > 0))
    with h5py.File(path := tmp_path / "sparse.mat", "w", userblock_size=512) as file:
        group = file.create_group("s")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=len(X))
        group.update(
            data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8")
        )
    assert np.array_equal(io.read_grid(path)[0], sparse.toarray())


def test_more_kinds_of_image(tmp_path, photo):
    pixels = np.rint(photo * 255).astype("u1")
    Image.fromarray(pixels).save(tmp_path / "a.ppm")
    Image.fromarray(pixels).save(tmp_path / "a.avif", quality=95)
    (tmp_path / "deep.pgm").write_bytes(b"P5 2 1 65535 \x01\x02\xff\xff")
    tifffile.imwrite(tmp_path / "signed.tif", np.full((2, 2), -100, "i1"))
    (tmp_path / "a.heic").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    assert np.array_equal(io.read_image(tmp_path / "a.ppm"), pixels)
    assert np.abs(io.read_image(tmp_path / "a.avif") / 255 - photo).mean() < 0.02
    assert io.read_image(tmp_path / "deep.pgm").tolist() == [[258, 65535]]
    assert io.read_image(tmp_path / "signed.tif")[0, 0] == -100
    with pytest.raises(quatreg.InputError, match="Convert it"):
        io.read_image(tmp_path / "a.heic")
    with pytest.warns(quatreg.QuatregWarning, match="write_matrix"):
        io.write_image(tmp_path / "a.png", quatreg.from_rgb(pixels))
    io.write_matrix(tmp_path / "a.png", quatreg.from_rgb(pixels))
    assert np.array_equal(io.read_image(tmp_path / "a.png"), pixels)


def test_masks_as_they_are_drawn(cli, photo):
    strokes = np.zeros((32, 32), "u1")
    strokes[10:12] = 255
    io.write_image("in.png", photo[:32, :32])
    io.write_image("layer.png", np.dstack([0 * strokes] * 3 + [strokes]))
    io.write_image("inverse.png", 255 - strokes)
    io.write_image("empty.png", 0 * strokes)
    scipy.io.savemat("mask.mat", {"M": strokes > 0})

    def run(flags):
        return cli(f"complete in.png {flags} -o out.png --iterations 1 --patch 6 --json")

    for flags in ("--missing layer.png", "--known inverse.png", "--mask mask.mat"):
        done = run(flags)
        assert (done.json["missing"], done.err) == (1 / 16, "")
    assert "--known" in run("--missing inverse.png").err
    assert "marks nothing" in run("--missing empty.png").err
    assert "far from black and white" in run("--missing in.png").err


def test_psfs_as_they_are_drawn(tmp_path):
    psf = np.pad(np.array([[60, 255], [0, 120]], "u1"), 2)
    io.write_image(tmp_path / "layer.png", np.dstack([np.full_like(psf, 255), psf]))
    io.write_image(tmp_path / "ink.png", 255 - psf)
    assert np.allclose(psf_from_text(str(tmp_path / "layer.png")), psf)
    with pytest.warns(quatreg.QuatregWarning, match="inverted"):
        assert np.allclose(psf_from_text(str(tmp_path / "ink.png")), psf)
    with pytest.raises(quatreg.InputError, match="needs its size"):
        psf_from_text("gaussian")


def test_padded_series(tmp_path):
    (path := tmp_path / "a.ts").write_text("@equalLength true\n@data\n0,2,?:a\n0,1,2:b\n0,1,2:b")
    assert read_series(path)[0].tolist() == [[[0, 1, 2]]] * 3
