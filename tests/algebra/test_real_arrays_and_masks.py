"""What imaging code writes with a QMatrix."""

import numpy as np
import pytest

import quatreg
from examples import real
from quatreg import QMatrix
from quatreg.testing import reference as ref

A = ref.gaussian(5, 3)
MASK = A[..., 0] > 0


@pytest.fixture(params=["as stored", "a pending adjoint"])
def a(request, backend):
    if request.param == "as stored":
        return QMatrix(backend.asarray(A.copy()))
    return QMatrix(backend.asarray(ref.adj(A))).H


def on_host(value):
    return quatreg.backend_of(value).to_numpy(value)


@pytest.mark.parametrize(
    "factors", [MASK, np.arange(1, 4), A[:, :1, 0], A.T[:2].mT[:, :, :1]], ids=np.shape
)
def test_real_arrays_broadcast(a, backend, factors):
    for product in (a * factors, factors * a, a * backend.asarray(factors)):
        assert np.array_equal(product, A * factors[..., None])
    assert np.allclose(a / (factors + 9), A / (factors[..., None] + 9))
    assert (QMatrix(A.astype("f4")) * MASK).dtype == "f4"


def test_released_meanings_stay():
    stack, numbers, vector = ref.gaussian(3, 3, 3), np.arange(3.0), ref.gaussian(4)
    assert np.array_equal(QMatrix(stack) * numbers, stack * numbers[:, None, None, None])
    assert np.array_equal(QMatrix(stack)[numbers > 0], stack[1:])
    assert np.array_equal(QMatrix(A)[MASK[:, 0]], A[MASK[:, 0]])
    square = ref.gaussian(4, 4)
    assert np.allclose(QMatrix(square) @ vector, ref.mul(square, vector[:, None])[:, 0])
    assert np.allclose(vector @ QMatrix(square), ref.mul(vector[None], square)[0])
    assert np.mean(QMatrix(A)) == A.mean()


def test_masks_read_and_write(a):
    assert np.array_equal(on_host(a[MASK]), A[MASK])
    a[MASK] = 2 * a[MASK]
    a[~MASK] = 0
    assert np.array_equal(a, 2 * A * MASK[..., None])
    with pytest.raises(IndexError, match="mask has shape"):
        a[MASK.T]


def test_a_real_matrix_on_either_side(a, backend):
    left, right = ref.gaussian(2, 5)[..., 0], np.arange(6).reshape(3, 2)
    wanted = ref.mul(real(left), A, real(right))
    assert ref.error(left @ a @ right, wanted) < 1e-15
    assert ref.error(left.tolist() @ a @ backend.asarray(right), wanted) < 1e-15
    blur = ref.gaussian(6, 4)[..., 0]
    assert ref.error(blur @ a[:4], ref.mul(real(blur), A[:4])) < 1e-15


def test_sums_and_means(a):
    assert np.allclose(on_host(a.sum()), A.sum(axis=(0, 1)))
    assert np.allclose(on_host(a.mean(axis=-1)), A.mean(axis=1))
    assert np.allclose(a - a.mean(0, keepdims=True), A - A.mean(axis=0))
    stack = ref.gaussian(2, 5, 3)
    assert np.allclose(QMatrix(stack).mean(0).to_array(), stack.mean(axis=0))
    with pytest.raises(np.exceptions.AxisError):
        a.sum(2)
    with pytest.raises(quatreg.InputError, match="no entries"):
        a[:0].mean(0)
    with pytest.raises(quatreg.InputError, match="differ"):
        a[0] + a[:, 0]
