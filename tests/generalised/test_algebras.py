"""Tensors, dual and split quaternions, against products that are written out here."""

import numpy as np
import pytest
import scipy.fft

import quatreg
from examples import ONE, QJ
from quatreg import dual, split, tensor
from quatreg.testing import reference as ref


def block_circulant(a):
    p = len(a)
    return np.concatenate([np.concatenate([a[(t - s) % p] for s in range(p)], 1) for t in range(p)])


def tall(a):
    return a.reshape(-1, *a.shape[2:])


@pytest.mark.parametrize("p", [1, 2, 5, 6])
@pytest.mark.parametrize("shape", [(4, 3), (2, 5)])
@pytest.mark.parametrize("kind", ["full", "still", "huge"])
def test_a_tensor_is_its_block_circulant_matrix(on, p, shape, kind):
    a, b = ref.gaussian(p, *shape), ref.gaussian(p, shape[0], 2, seed=1)
    a, scale = (np.stack([a[0]] * p) if kind == "still" else a), 1e200 if kind == "huge" else 1
    whole = block_circulant(a)
    x, info = on(tensor.pinv, a * scale, full_output=True)
    assert ref.error(block_circulant(x) * scale, ref.pinv(whole)) < 1e-12
    assert info.rank == min(shape) * (1 if kind == "still" else p)
    assert ref.error(tall(on(tensor.lstsq, a, b)), ref.mul(ref.pinv(whole), tall(b))) < 1e-12
    flipped = on(tensor.adjoint, a)
    assert ref.error(block_circulant(flipped), ref.adj(whole)) == 0
    assert ref.error(tall(on(tensor.matmul, flipped, b)), ref.mul(ref.adj(whole), tall(b))) < 1e-14


@pytest.mark.parametrize("solver", ["auto", "ns", "cgne"])
def test_tensor_keywords_and_stacks(solver):
    a = ref.gaussian(2, 5, 4, 3)
    x = tensor.pinv(a.astype("f4"), ridge=0.5, solver=solver)
    assert x.dtype == np.float32
    assert ref.error(block_circulant(x[1]), ref.ridge_inverse(block_circulant(a[1]), 0.5)) < 1e-3
    x = tensor.pinv(a * np.array([1, 1e-9])[:, None, None, None, None], rtol=0.4)
    assert ref.error(block_circulant(x[1]) * 1e-9, ref.pinv(block_circulant(a[1]), 0.4)) < 1e-12


def test_the_cosine_transform(on):
    a = np.stack([ref.gaussian(4, 3)] * 5) + np.arange(5)[:, None, None, None]
    slices = scipy.fft.dct(a, axis=0, norm="ortho")
    wanted = scipy.fft.idct(ref.pinv(slices * (np.abs(slices) > 1e-12)), axis=0, norm="ortho")
    assert ref.error(x := on(tensor.pinv, a, transform="dct"), wanted) < 1e-12
    assert ref.error(tensor.matmul(tensor.matmul(a, x, "dct"), a, "dct"), a) < 1e-12
    assert ref.error(on(tensor.lstsq, a, a, transform="dct"), tensor.matmul(x, a, "dct")) < 1e-12
    assert np.array_equal(on(tensor.adjoint, a, transform="dct"), ref.adj(a))


def dual_product(*pairs):
    (p, q), *others = pairs
    for r, s in others:
        p, q = ref.mul(p, r), ref.mul(p, s) + ref.mul(q, r)
    return np.stack([p, q])


@pytest.mark.parametrize(("m", "n", "rank"), [(5, 3, 3), (3, 6, 3), (5, 4, 2)])
@pytest.mark.parametrize("scale", [1, 1e120])
def test_the_dual_penrose_equations(backend, m, n, rank, scale):
    a = dual_product(ref.gaussian(2, m, rank), ref.gaussian(2, rank, n, seed=1))
    x = dual.pinv(tuple(map(backend.asarray, a * scale)))
    x = np.stack([backend.to_numpy(part) for part in x]) * scale
    ax, xa, b = dual_product(a, x), dual_product(x, a), ref.gaussian(2, m, 1, seed=2)
    for value, wanted in (
        (dual_product(ax, a), a),
        (dual_product(xa, x), x),
        (dual.adjoint(tuple(ax)), ax),
        (ref.adj(xa), xa),
        (dual.matmul(tuple(a), tuple(x)), ax),
        (dual.lstsq(tuple(a), tuple(b[:, :, 0])), dual_product(x, b)[:, :, 0]),
    ):
        assert ref.error(value, wanted) < 1e-12


def test_a_dual_matrix_with_no_inverse():
    (a, inverse), change = ref.conditioned(4, 4, 2, rank=2), ref.gaussian(4, 4)
    with pytest.raises(quatreg.SingularMatrixError, match="nearest=True"):
        dual.pinv((a, change))
    e = ref.mul(ref.eye(4) - ref.mul(a, inverse), change, ref.eye(4) - ref.mul(inverse, a))
    assert ref.error(dual.pinv((a, change), nearest=True), dual.pinv((a, change - e))) < 1e-13
    step = (
        ref.ridge_inverse(a + 1e-6 * change, 0.3) - ref.ridge_inverse(a - 1e-6 * change, 0.3)
    ) / 2e-6
    assert ref.error(dual.pinv((a, change), ridge=0.3)[1], step) < 1e-7


def split_product(a, b):
    (w, x, y, z), (e, f, g, h) = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    parts = [
        w @ e - x @ f + y @ g + z @ h,
        w @ f + x @ e - y @ h + z @ g,
        w @ g + y @ e - x @ h + z @ f,
        w @ h + z @ e + x @ g - y @ f,
    ]
    return np.stack(parts, axis=-1)


@pytest.mark.parametrize("solver", ["auto", "ns", "qsvd", "cod"])
@pytest.mark.parametrize("shape", [(4, 3), (3, 6)])
def test_the_split_penrose_equations(on, solver, shape):
    a, b = ref.gaussian(*shape), ref.gaussian(shape[0], 2, seed=1)
    if shape == (4, 3):
        a[:, :1] = split_product(a[:, :1], np.array([[ONE + QJ]]))
    x, info = on(split.pinv, a, solver=solver, full_output=True)
    assert info.rank == (5 if shape == (4, 3) else 6)
    ax, xa = split_product(a, x), split_product(x, a)
    for value, wanted in (
        (split_product(ax, a), a),
        (split_product(xa, x), x),
        (ax.swapaxes(0, 1) * [1, -1, 1, 1], ax),
        (on(split.adjoint, xa), xa),
        (on(split.matmul, a, x), ax),
        (on(split.lstsq, a, b, solver=solver), split_product(x, b)),
        (split.lstsq(a, b[:, 0], solver="lsqr"), split_product(x, b)[:, 0]),
    ):
        assert ref.error(value, wanted) < 1e-12


def test_a_zero_divisor():
    assert ref.error(split.pinv([[ONE + QJ]]), [[(ONE + QJ) / 4]]) < 1e-15
