"""CuPy's kernels against the portable forms and against NumPy, on a GPU or on the emulator."""

import threading

import numpy as np
import pytest

import quatreg
from array_kinds import cupy_backend
from quatreg.algebra import hstack
from quatreg.algebra.checked_entries import of_each
from quatreg.testing import reference as ref
from quatreg.testing.kernel_checks import compare_kernels

pytestmark = pytest.mark.library(name="cupy")
DTYPES = pytest.mark.parametrize("dtype", [np.float64, np.float32])


@pytest.fixture
def gpu():
    return cupy_backend(0).start()


def test_each_routine_against_its_portable_form(gpu):
    compare_kernels(gpu)


@DTYPES
@pytest.mark.parametrize("name", ["conj", "modulus", "unit", "exp", "log"])
def test_entries_at_the_ends_of_the_range(gpu, name, dtype):
    huge = np.finfo(dtype).max ** 0.7 if name != "exp" else 1
    sizes = np.array([1, 1e-3, 1 / huge, huge])[:, None, None]
    special = [[-2, 0, 0, 0], [3, 0, 0, 0], [1, 1e-9, 0, 0], [-1, 0, 1e-9, 0]]
    q = (sizes * np.r_[ref.gaussian(6), special]).astype(dtype)[:, ::-1]
    found = gpu.kernels.of_each(name, gpu.asarray(q)[::-1]).get()[::-1]
    wanted = of_each(quatreg.backends()["numpy"], name, q)
    scale = np.abs(wanted) if name == "modulus" else np.abs(wanted).max(axis=-1, keepdims=True)
    assert (np.abs(found - wanted) <= 20 * np.finfo(dtype).eps * scale).all()
    q[1, 2, 3] = np.nan
    with pytest.raises(quatreg.InputError, match="NaN"):
        getattr(quatreg, name)(gpu.asarray(q))


@DTYPES
@pytest.mark.parametrize("sides", [(5, 7, 3), (20, 30, 12), (3, 600, 2), (12, 40, 70)])
def test_products_in_every_layout(gpu, sides, dtype):
    m, k, n = sides
    a, b = ref.gaussian(2, m, k).astype(dtype), ref.gaussian(k, 2 * n, seed=1).astype(dtype)
    lefts = quatreg.QMatrix(gpu.asarray(a)), quatreg.QMatrix(gpu.asarray(ref.adj(a))).H
    rights = quatreg.QMatrix(gpu.asarray(b)), quatreg.QMatrix(gpu.asarray(ref.adj(b))).H
    for left in lefts:
        for right in rights:
            found = np.asarray(left @ right[:, ::2])
            assert ref.error(found, ref.mul(a, b[:, ::2])) < 20 * np.finfo(dtype).eps


@pytest.mark.parametrize("count", range(2, 14))
def test_joining(gpu, count):
    blocks = [ref.gaussian(2, 3, 1 + j % 3, seed=j) for j in range(count)]
    joined = hstack([quatreg.QMatrix(gpu.asarray(each)) for each in blocks])
    assert np.array_equal(np.asarray(joined), np.concatenate(blocks, axis=-2))


@DTYPES
@pytest.mark.parametrize("shape", [(1, 1), (3, 3), (8, 8), (8, 5), (2, 7)])
def test_small_problems(gpu, shape, dtype):
    pairs = [ref.conditioned(*shape, 100, seed=seed) for seed in range(5)]
    a, inverse = (np.stack(each) for each in zip(*pairs, strict=True))
    scales, bound = np.logspace(-9, 9, 5)[:, None, None, None], 2000 * np.finfo(dtype).eps
    sent, b = gpu.asarray(a * scales, dtype), ref.gaussian(5, shape[0], 3)
    x, info = quatreg.pinv(sent, full_output=True)
    assert (info.solver, ref.error(x.get() * scales, inverse) < bound) == ("qr", True)
    x, info = quatreg.lstsq(sent, gpu.asarray(b, dtype), full_output=True)
    assert (info.solver, ref.error(x.get() * scales, ref.mul(inverse, b)) < bound) == ("qr", True)
    *factors, error = gpu.kernels.small_qr(quatreg.QMatrix(sent))
    (q, r), wanted = map(np.asarray, factors), quatreg.qr(a, mode="r")
    assert max(error, ref.error(ref.mul(q, r) / scales, a), ref.error(r / scales, wanted)) < bound


def test_small_problems_that_the_kernel_must_hand_on(gpu):
    a = np.stack([ref.conditioned(6, 4, 3, rank)[0] for rank in (4, 2, 4, 4)])
    a[2], scales = 0, np.array([1, 1, 1, 1e300])[:, None, None, None]
    x, info = quatreg.pinv(gpu.asarray(a * scales), full_output=True)
    assert (info.rank, ref.error(x.get() * scales, ref.pinv(a)) < 1e-13) == ((4, 2, 0, 4), True)
    q, r = (each.get() for each in quatreg.qr(gpu.asarray(a * scales)))
    assert ref.error(ref.mul(q, r / scales), a) < 1e-14
    a[0, 1, 1, 1] = np.nan
    for function in (quatreg.pinv, quatreg.qr):
        with pytest.raises(quatreg.InputError, match="NaN"):
            function(gpu.asarray(a))


def test_a_kernel_that_does_not_compile_gives_way(gpu, monkeypatch):
    import cupy

    from quatreg_backends import _cuda_kernels

    def refuse(*_):
        raise cupy.cuda.compiler.CompileException("no", "", "", (), "nvrtc")

    guarded = _cuda_kernels._unless_it_cannot_compile(refuse)
    monkeypatch.setattr(_cuda_kernels.CudaKernels, "of_each", guarded)
    a = ref.gaussian(3, 3)
    with pytest.warns(quatreg.QuatregWarning, match="did not compile"):
        assert ref.error(quatreg.exp(gpu.asarray(a)).get(), quatreg.exp(a)) < 1e-14
    quatreg.exp(gpu.asarray(a))  # only once
    with pytest.raises(quatreg.BackendUnavailableError, match="cannot compile"), gpu.scope():
        refuse()


def test_a_failure_of_cusolver_is_ours(gpu):
    from cupy_backends.cuda.libs.cusolver import CUSOLVERError

    with pytest.raises(quatreg.ConvergenceError, match="cuSOLVER"), gpu.scope():
        raise CUSOLVERError(6)


def test_tf32_stays_off_until_the_last_thread_leaves(gpu):
    from cupy._core import _routines_linalg as products

    has_entered, may_leave = threading.Event(), threading.Event()

    def other_call():
        with gpu.scope():
            has_entered.set()
            may_leave.wait(30)

    products.set_compute_type("float32", products.COMPUTE_TYPE_TF32)
    try:
        (other := threading.Thread(target=other_call)).start()
        has_entered.wait(30)
        with gpu.scope():
            may_leave.set()
            other.join()
            assert products.get_compute_type("float32") == products.COMPUTE_TYPE_DEFAULT
        assert products.get_compute_type("float32") == products.COMPUTE_TYPE_TF32
    finally:
        products.set_compute_type("float32", products.COMPUTE_TYPE_DEFAULT)


@pytest.mark.parametrize("shape", [(30, 6), (6, 30), (20, 20)])
def test_an_svd_too_long_for_cusolver(gpu, monkeypatch, shape):
    monkeypatch.setattr("quatreg_backends.cupy._LONGEST_SVD_SIDE", 16)
    a = ref.gaussian(*shape)
    u, s, vh = (each.get() for each in quatreg.svd(gpu.asarray(a)))
    assert ref.error(ref.mul(u * s[:, None], vh), a) < 1e-13
    assert ref.error(quatreg.svdvals(gpu.asarray(a)).get(), s) < 1e-13
