import dask.array as da
import numpy as np
import pytest
import quaternion

import quatreg
from examples import QI, QJ, QK
from quatreg.testing import reference as ref


def test_entrywise_functions_agree_with_numpy_quaternion(on):
    a, b = ref.gaussian(2, 3, 5), ref.gaussian(5, seed=1)
    p, q = quaternion.as_quat_array(a), quaternion.as_quat_array(b)
    assert ref.error(on(quatreg.multiply, a, b), quaternion.as_float_array(p * q)) < 1e-15
    assert ref.error(on(quatreg.multiply, b[0], a), quaternion.as_float_array(q[0] * p)) < 1e-15
    assert np.array_equal(on(quatreg.conj, a), quaternion.as_float_array(p.conj()))
    for scale in (1, 1e200, 1e-200):
        assert ref.error(on(quatreg.modulus, a * scale), np.abs(p) * scale) < 1e-15
    assert on(quatreg.multiply, a[:0], b).shape == (0, 3, 5, 4)


def test_kinds_and_types():
    a = ref.gaussian(3, 2)
    assert quatreg.multiply(quaternion.x, quaternion.y) == quaternion.z
    assert isinstance(quatreg.multiply(QI, quatreg.QMatrix(a)), quatreg.QMatrix)
    assert quatreg.conj(quaternion.as_quat_array(a)).shape == (3, 2)
    assert quatreg.multiply(a.astype("f4"), [0, 1, 0, 0]).dtype == np.float32
    assert np.array_equal(quatreg.multiply(2, a), 2 * a)
    assert np.array_equal(quatreg.multiply(QJ, QI), -QK)


@pytest.mark.parametrize("name", ["conj", "modulus", "to_rgb", "from_real", "diag", "multiply"])
def test_dask_arrays_stay_lazy(name):
    arguments = [ref.gaussian(6, 5), QJ] if name == "multiply" else [ref.gaussian(6, 5)]
    function = getattr(quatreg, name)
    lazy = function(da.from_array(arguments[0], 2), *arguments[1:])
    assert isinstance(lazy, da.Array)
    assert np.array_equal(lazy.compute(), function(*arguments))


def test_making_matrices(on):
    assert np.array_equal(quatreg.eye(3), ref.eye(3))
    assert np.array_equal(quatreg.eye(2, 3), ref.eye(3)[:2])
    s = np.array([[1.0, 2], [3, 4]], "f4")
    assert np.array_equal(on(quatreg.diag, s), ref.eye(2) * s[:, None, :, None])
    assert on(quatreg.from_real, s).dtype == np.float32
    assert on(quatreg.diag, np.zeros(0)).shape == (0, 0, 4)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("i8", 255), ("f4", 1)])
def test_a_picture_goes_there_and_back(on, dtype, white):
    picture = (np.array([[[1, 0, 1], [0, 1, 0]]]) * white).astype(dtype)
    a = on(quatreg.from_rgb, picture)
    assert np.array_equal(a, [[QI + QK, QJ]])
    assert np.array_equal(on(quatreg.to_rgb, a), picture / white)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quatreg.from_rgb(np.ones((2, 2, 4))), "alpha"),
        (lambda: quatreg.from_rgb(np.full((2, 2, 3), 300)), "outside 0 to 255"),
        (lambda: quatreg.conj(np.ones(3)), r"\(\.\.\., 4\)"),
        (lambda: quatreg.modulus([np.nan, 0, 0, 0]), "NaN"),
        (lambda: quatreg.multiply(np.ones((2, 4)), np.ones((3, 4))), "broadcast"),
        (lambda: quatreg.multiply(1e200 * QI, 1e200 * QI), "overflows"),
        (lambda: quatreg.diag([1j]), "real"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(quatreg.InputError, match=message):
        call()
