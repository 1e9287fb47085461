"""Files as public collections and other programs write them."""

import gzip
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from astropy.io import fits

import quatreg
from quatreg.cli import figure
from quatreg.io import read_image, read_matrix, read_recording, read_signal
from quatreg_apps.gestures.series import read_series

pytestmark = pytest.mark.host_only
VALUES = np.random.default_rng(0).normal(size=(40, 8))


@pytest.fixture
def saved(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
def test_matrix_market_as_scipy_writes_it(tmp_path, symmetry, layout):
    c = VALUES[:4].view(complex)
    other = {"general": 0, "symmetric": c.T, "skew-symmetric": -c.T, "hermitian": c.conj().T}
    c = (c + other[symmetry])[: 3 if symmetry == "general" else 4]
    scipy.io.mmwrite(path := tmp_path / "a.mtx", layout(c), symmetry=symmetry, precision=17)
    assert np.array_equal(read_matrix(path)[..., :2], np.stack([c.real, c.imag], axis=-1))


def test_matrix_market_as_fortran_writes_it(saved):
    path = saved("a.mtx", "%%MatrixMarket matrix array real general\n1 2\n 1.5D+03\n+1.5\n")
    assert read_matrix(path)[0, :, 0].tolist() == [1500, 1.5]
    path = saved("a.mtx", "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n")
    assert read_matrix(path)[..., 0].tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real general\n1 1\n1,5", "Line 3"),
        ("coordinate real general\n1 1 1\n1 1 12abc", "Line 3"),
        ("coordinate integer general\n1 1 1\n1 1 1.5", "Line 3"),
        ("coordinate complex general\n1 1 1\n1 1 2", "Line 3"),
        ("coordinate real general\n2 2 1\n0 1 2", "outside"),
        ("array real general\n2 2\n1\n2\n3", "truncated"),
        ("array real symmetric\n2 2\n1\n2\n2\n3", "too long"),
        ("coordinate real symmetric\n2 2 2\n1 2 5\n2 1 5", "both"),
    ],
)
def test_a_doubtful_matrix_market_file_is_refused(saved, text, message):
    with pytest.raises(quatreg.InputError, match=message):
        read_matrix(saved("a.mtx", f"%%MatrixMarket matrix {text}\n"))


def test_gzip(tmp_path, monkeypatch):
    scipy.io.mmwrite(tmp_path / "a.mtx", VALUES)
    fits.writeto(tmp_path / "a.fits", VALUES)
    for name, read in (("a.mtx", read_matrix), ("a.fits", read_matrix), ("a.fits", read_image)):
        (packed := tmp_path / f"{name}.gz").write_bytes(
            gzip.compress((tmp_path / name).read_bytes())
        )
        assert np.array_equal(read(packed), read(tmp_path / name))
    packed.write_bytes(packed.read_bytes()[:-20])
    with pytest.raises(quatreg.InputError, match="truncated"):
        read_image(packed)
    monkeypatch.setenv("QUATREG_MAX_UNPACKED_BYTES", "1000")
    with pytest.raises(quatreg.InputError, match="over the limit"):
        read_matrix(tmp_path / "a.mtx.gz")


def test_components_that_are_named_by_number(saved):
    path = saved("a.csv", "u1,u2,u3,u0,v1,v2,v3,v0\n1,2,3,0,5,6,7,4\n")
    assert read_matrix(path).ravel().tolist() == list(range(8))


@pytest.mark.parametrize("fill", [88888, 99999])
def test_a_fifth_of_an_observatorys_rows_is_missing(saved, fill):
    values = np.where(np.arange(40)[:, None] % 5 == 2, fill, 20_000 + VALUES[:, :3])
    rows = [
        f"2020-01-01 00:{i:02}:00.000 001 {x:.2f} {y:.2f} {z:.2f}"
        for i, (x, y, z) in enumerate(values)
    ]
    path = saved(
        "a.min", "\n".join(["DATE       TIME         DOY     BOUX      BOUY      BOUZ   |", *rows])
    )
    found = read_recording(path, keep_bad_rows=True).values
    assert np.array_equal(np.isnan(found), values == fill)


def test_one_negative_pixel_leaves_the_scale_of_a_fits_picture(tmp_path):
    for first in (1, -1):
        counts = np.array([[first, 300], [20_000, 7]], np.int16)
        fits.writeto(path := tmp_path / "a.fits", counts, overwrite=True)
        assert np.allclose(read_matrix(path)[..., 1], counts / 65535)


@pytest.mark.parametrize(
    ("attribute", "cells", "labels"),
    [
        ("kind {größe, klein}", ["größe", "klein"], ["größe", "klein"]),
        ("kind {up, 'far, 5% down'}", ["up", "'far, 5% down'"], ["up", "far, 5% down"]),
        ("kind {up,down}", ["up % it's the first", "down"], ["up", "down"]),
        ("class numeric", ["1", "2"], ["1", "2"]),
    ],
)
def test_the_classes_of_an_arff_file(saved, attribute, cells, labels):
    header = f"@relation a\n@attribute s real\n@attribute 't 2' real\n@attribute {attribute}\n"
    series, found = read_series(saved("a.arff", f"{header}@data\n1,2,{cells[0]}\n3, 4, {cells[1]}"))
    assert (series.tolist(), found) == ([[[1, 2]], [[3, 4]]], labels)


def test_a_field_of_a_matlab_struct(tmp_path):
    fields = {"acc": VALUES[:, :3], "gyro": VALUES[:, 3:6], "turn": VALUES[:, 4:]}
    scipy.io.savemat(path := tmp_path / "imu.mat", {"hip": fields})
    assert np.array_equal(read_signal(f"{path}:hip.acc")[0], fields["acc"])
    assert np.array_equal(read_matrix(f"{path}:hip.turn"), fields["turn"])
    with pytest.raises(quatreg.InputError, match="Did you mean 'gyro'"):
        read_signal(f"{path}:hip.giro")
    with pytest.raises(quatreg.InputError, match="also an input"):
        quatreg.io.check_outputs([path], [f"{path}:hip.acc"])


def test_a_sensor_of_an_opensim_file_is_picked_by_name(saved):
    def cell(q):
        return ",".join(map(repr, q.tolist()))

    rows = [f"{i / 100}\t{cell(row[:4])}\t{cell(row[4:])}" for i, row in enumerate(VALUES)]
    header = ["DataRate=100.0", "DataType=Quaternion", "version=3", "endheader"]
    path = saved("a.sto", "\n".join([*header, "time\tpelvis_imu\tfemur_r_imu", *rows, ""]))
    recording = read_recording(path, "femur_r_imu")
    assert np.array_equal(recording.values, VALUES[:, 4:])
    assert np.array_equal(recording.times, np.arange(40) / 100)
    with pytest.raises(quatreg.InputError, match="pelvis_imu"):
        read_recording(path)


def test_a_control_character_in_a_label_leaves_an_svg_well_formed(tmp_path):
    with figure(path := tmp_path / "p.svg", 3, 2) as drawn:
        drawn.subplots().set_xticks([0], ["up\x01down\x1b"])
    assert ElementTree.parse(path).getroot().tag.endswith("svg")
