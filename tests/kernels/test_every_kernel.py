"""Each kernel once, on three threads. It is quick enough to run under an emulator."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

import quatreg
from quatreg.testing import reference as ref
from quatreg_backends import _threads

pytestmark = [pytest.mark.host_only, pytest.mark.parametrize("dtype", [np.float64, np.float32])]


@pytest.fixture(autouse=True)
def _three_threads(kernels):
    kernels.module.set_thread_count(3)
    yield
    kernels.module.set_thread_count(_threads.default_count())


def expect(value, wanted, dtype, roundings=100):
    assert ref.error(value, wanted) < roundings * np.finfo(dtype).eps


@pytest.mark.parametrize("sides", [(5, 3, 7), (70, 40, 1), (2, 40, 70), (70, 2, 70), (53, 70, 45)])
def test_products(dtype, sides):
    m, k, n = sides
    a, b = ref.gaussian(m, k).astype(dtype), ref.gaussian(k, n, seed=1).astype(dtype)
    expect(quatreg.matmul(a, b), ref.mul(a, b), dtype, 10)
    expect(quatreg.QMatrix(a).gram(), ref.mul(ref.adj(a), a), dtype, 10)


@pytest.mark.parametrize("n", [3, 70])
def test_factorisations(dtype, n):
    a = ref.gaussian(n + 2, n).astype(dtype)
    positive = (ref.mul(ref.adj(a), a) + ref.eye(n)).astype(dtype)
    (rows, lower, upper), (u, s, vh), (w, v) = quatreg.lu(a), quatreg.svd(a), quatreg.eigh(positive)
    expect(ref.mul(lower, upper), a[rows], dtype)
    expect(ref.mul(*quatreg.qr(a)), a, dtype)
    expect(ref.mul(u * s[:, None], vh), a, dtype)
    expect(ref.mul(v * w[:, None], ref.adj(v)), positive, dtype)
    root = quatreg.cholesky(positive)
    expect(ref.mul(root, ref.adj(root)), positive, dtype)


@pytest.mark.parametrize("shape", [(20, 20), (24, 18), (19, 5, 5), (19, 7, 5)])
def test_small_problems(dtype, shape):
    a = (ref.gaussian(*shape) / 8 + np.eye(*shape[-2:])[::-1, :, None]).astype(dtype)
    b = ref.gaussian(*shape[:-1], 2).astype(dtype)
    x, info = quatreg.lstsq(a, b, full_output=True)
    assert info.solver in ("lu", "qr")
    expect(x, ref.mul(ref.pinv(a), b), dtype)
    expect(quatreg.pinv(a), ref.pinv(a), dtype)


@pytest.mark.parametrize("solver", ["cod", "ns"])
def test_a_deficient_rank(dtype, solver):
    a, wanted = ref.conditioned(40, 36, 10, rank=20)
    expect(quatreg.pinv(a.astype(dtype), solver=solver), wanted, dtype, 1000)


def test_entries(dtype, no_kernels):
    a = ref.gaussian(100, 90).astype(dtype)
    calls = [
        quatreg.conj,
        quatreg.modulus,
        quatreg.unit,
        quatreg.exp,
        quatreg.log,
        quatreg.fft.fft2,
    ]
    for call in (
        *calls,
        lambda a: quatreg.multiply(a, a[::-1]),
        lambda a: quatreg.multiply(a[0, 0], a),
    ):
        with no_kernels():
            wanted = call(a)
        expect(call(a), wanted, dtype, 10)


@pytest.mark.parametrize("columns", [1, 7])
def test_sparse_products(dtype, columns):
    a = ref.gaussian(300, 200) * (np.random.default_rng(0).random((300, 200, 4)) < 0.03)
    a[5] = 0
    sparse, x = (
        quatreg.from_sparse(*(csr_array(a[..., c]) for c in range(4))),
        ref.gaussian(200, columns),
    )
    expect(quatreg.matmul(sparse, x.astype(dtype)), ref.mul(a, x), dtype, 10)
    expect(quatreg.lstsq(sparse, ref.mul(a, x).astype(dtype)), x, dtype, 1000)


@pytest.mark.parametrize("n", [2, 9, 64])
def test_schur(dtype, n):
    a = ref.gaussian(n, n).astype(dtype)
    t, z = quatreg.schur(a)
    expect(ref.mul(z, t, ref.adj(z)), a, dtype)
    expect(np.sort(quatreg.eigvals(a).real), np.sort(t[..., 0].diagonal()), dtype, 1000)


def test_an_error_comes_through_and_the_mode_is_restored(dtype):
    with pytest.raises(quatreg.NotPositiveDefiniteError), threadpool_limits(2):
        quatreg.cholesky(-ref.eye(30).astype(dtype))
    assert np.finfo(dtype).tiny / 2 > 0
