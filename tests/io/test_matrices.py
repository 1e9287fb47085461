import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import quatreg
from quatreg.io import read_matrix, write_matrix
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only
M = ref.gaussian(4, 3)
PARTS = dict(zip("wxyz", np.moveaxis(M, -1, 0), strict=True))
PURE = M * [0, 1, 1, 1]
FORMS = [
    ("a.npy", {}),
    ("a.NPY", {}),
    ("a.npz", {}),
    ("a.npz", {"style": "parts"}),
    ("a.csv", {}),
    ("a.TSV", {}),
    ("a.txt", {}),
    ("a.csv", {"style": "cells"}),
    ("a.txt", {"style": "cells"}),
    *(
        ("a.mat", {"style": s, "mat_version": v})
        for s in ("array", "parts", "struct")
        for v in ("7", "7.3")
    ),
]
matrices = arrays(
    float,
    st.tuples(st.integers(1, 4), st.integers(1, 4), st.just(4)),
    elements=st.floats(allow_nan=False, allow_infinity=False),
)


@pytest.mark.parametrize(("name", "options"), FORMS, ids=str)
@given(a=matrices, components=st.sampled_from(["wxyz", "xyzw"]))
def test_round_trips_lose_no_digit(tmp_path, name, options, a, components):
    write_matrix(tmp_path / name, a, components=components, **options)
    assert np.array_equal(read_matrix(tmp_path / name, components=components), a)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_scipys_order(tmp_path):
    np.save(tmp_path / "a.npy", [[[1, 2, 3, 0]]])
    assert read_matrix(tmp_path / "a.npy", components="xyzw").tolist() == [[[0, 1, 2, 3]]]


@pytest.mark.parametrize(
    ("variables", "wanted"),
    [
        ({"Q": M, "note": "text", "n": 3}, M),
        (PARTS, M),
        ({"Q": PARTS}, M),
        ({"Q": PARTS | {"w": np.zeros((0, 0))}}, PURE),
    ],
)
def test_matlab_files(tmp_path, variables, wanted):
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    assert np.array_equal(read_matrix(tmp_path / "a.mat"), wanted)


def test_matlab_73_reverses_the_axes(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["Q"] = M.T
        file["Q"].attrs["MATLAB_class"] = np.bytes_("double")
        for axis, part in (PARTS | {"w": np.zeros(2, np.uint64)}).items():
            file[f"S/{axis}"] = part.T
        file["S/w"].attrs["MATLAB_empty"] = 1
        file.create_group("T").attrs["MATLAB_class"] = np.bytes_("quaternion")
    assert np.array_equal(read_matrix(tmp_path / "a.mat", variable="Q"), M)
    assert np.array_equal(read_matrix(tmp_path / "a.mat", variable="S"), PURE)
    with pytest.raises(quatreg.InputError, match="Export its parts"):
        read_matrix(tmp_path / "a.mat", variable="T")
    with pytest.raises(quatreg.InputError, match=r"--variable.*Q; S; T"):
        read_matrix(tmp_path / "a.mat")


def test_a_qtfm_object_says_how_to_export(tmp_path):
    fields = np.array([[tuple(PARTS.values())]], [(axis, object) for axis in "wxyz"])
    scipy.io.savemat(tmp_path / "a.mat", {"q": scipy.io.matlab.MatlabObject(fields, "quaternion")})
    with pytest.raises(quatreg.InputError, match=r"QTFM.*Export"):
        read_matrix(tmp_path / "a.mat")


def test_several_arrays_need_a_name(tmp_path):
    np.savez(tmp_path / "a.npz", first=M, second=2 * M)
    assert np.array_equal(read_matrix(tmp_path / "a.npz", variable="second"), 2 * M)
    for variable, message in ((None, "first; second"), ("frist", "Did you mean 'first'")):
        with pytest.raises(quatreg.InputError, match=message):
            read_matrix(tmp_path / "a.npz", variable=variable)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, save):
    save(tmp_path / name, np.full((1, 1, 4), None))
    with pytest.raises(quatreg.InputError, match="pickled"):
        read_matrix(tmp_path / name)
