"""Input that could be misread is refused, and the message says the way out."""

import dask.array as da
import numpy as np
import pytest
import quaternion
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.transform import Rotation

import quatreg
from examples import A
from quatreg import QMatrix
from quatreg.testing import reference as ref

MASKED = np.ma.masked_equal(np.eye(4)[:2], 1)


class Frame:
    """As much of a DataFrame as the library looks at."""

    def __init__(self, values, columns):
        self.values, self.columns = values, columns

    def __array__(self, dtype=None, copy=None):
        return self.values

    def to_numpy(self, dtype):
        return self.values.astype(dtype)


@pytest.mark.parametrize(
    ("call", "way_out"),
    [
        (lambda: QMatrix(A) * np.ones(7), "broadcast"),
        (lambda: np.ones(7) * QMatrix(A), "broadcast"),
        (lambda: QMatrix(A) / np.ones((7, 2)), "multiply"),
        (lambda: QMatrix(A) * 1j, "multiply"),
        (lambda: QMatrix(A) * np.complex128(1j), "multiply"),
        (lambda: QMatrix(A) * QMatrix(A), "@"),
        (lambda: quatreg.matmul(quaternion.as_quat_array(ref.gaussian(4, 4)), np.eye(4)), "astype"),
        (lambda: quatreg.solve(quaternion.as_quat_array(ref.gaussian(4, 4)), np.eye(4)), "astype"),
        (lambda: quatreg.from_xyzw(MASKED), "filled"),
        (lambda: quatreg.lstsq(A, list(MASKED)), "filled"),
        (lambda: quatreg.pinv(A, rcond=0.1), "rtol"),
        (lambda: quatreg.pinv(A, solver="ns", maxiter=3), "max_iter"),
        (lambda: quatreg.norm(A, "inf"), "numpy.inf"),
        (lambda: quatreg.lstsq(A, Rotation.identity(2)), "from_xyzw"),
        (lambda: quatreg.lstsq(aslinearoperator(np.eye(2)), A), "quatreg.Operator"),
        (lambda: quatreg.pinv(A.astype(object)), r"astype\(float\)"),
        (lambda: quatreg.lstsq(A, Frame(A[0].astype(object), "abcd")), r"to_numpy\(float\)"),
        (lambda: quatreg.lstsq(da.ones((2, 2, 2, 4)), da.ones((3, 2, 1, 4))), "stacks"),
        (lambda: quatreg.pinv(da.from_array(quaternion.as_quat_array(A))), "view"),
    ],
)
def test_the_message_says_the_way_out(call, way_out):
    with pytest.raises(quatreg.QuatregError, match=way_out):
        call()


@pytest.mark.parametrize("names", ["{}", "q{}", "orientation.{}", "{} (unit)"])
def test_the_columns_of_a_frame_are_placed_by_name(names):
    b = ref.gaussian(2)
    frame = Frame(np.roll(b, -1, axis=-1), [names.format(letter) for letter in "xyzw"])
    assert np.allclose(quatreg.solve(A, frame), quatreg.solve(A, b))
    assert np.array_equal(quatreg.from_xyzw(frame), b)
    assert np.array_equal(quatreg.to_xyzw(frame), frame.values)


def test_what_has_one_meaning_is_taken():
    v = ref.gaussian(5)
    moduli = np.linalg.norm(v, axis=-1)
    for order in (1, 2, np.inf):
        assert quatreg.norm(v, order) == pytest.approx(np.linalg.norm(moduli, order))
    assert np.allclose(quatreg.pinv(A, rtol=np.array(0.1), ridge=np.array(0)), quatreg.pinv(A))
