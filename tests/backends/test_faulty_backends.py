"""A faulty backend fails `check_backend`, and gets no wrong factor past the probes."""

import inspect
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest

import quatreg
from examples import EPS
from quatreg.factor import checked, residuals, thin_qr, thin_svd
from quatreg.testing import check_backend
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only


@dataclass(frozen=True)
class Plain(quatreg.Backend):
    name, xp = "plain", np
    device: object = "cpu"

    def owns(self, array):
        return isinstance(array, np.ndarray)

    def sparse(self, matrix, dtype):
        return matrix.astype(dtype)


class ReadsOneTriangle(Plain):
    def inverse_triangle(self, upper):
        return np.linalg.inv(np.triu(upper))


def off(result):
    return tuple(map(off, result)) if isinstance(result, tuple) else result * 1.01


def with_fault_in(method, is_gpu=False):
    def faulty(self, *arguments, **keywords):
        if method == "matmul_into":
            return Plain.matmul_into(self, arguments[0], off(arguments[1]), arguments[2])
        if method == "scratch":  # one buffer for every slot
            return buffers.setdefault(arguments[1:], Plain.scratch(self, *arguments))
        return off(getattr(Plain, method)(self, *arguments, **keywords))

    buffers = {}
    return type("Faulty", (Plain,), {method: faulty, "is_gpu": is_gpu})()


COMPUTE_NOTHING = {"owns", "beside", "start", "scope", "synchronize"}
METHODS = [
    name
    for name, method in inspect.getmembers(quatreg.Backend, inspect.isfunction)
    if name[0] != "_" and name not in COMPUTE_NOTHING and ":meta private:" not in method.__doc__
]


def test_a_sound_backend_passes():
    check_backend(Plain())


@pytest.mark.parametrize("method", METHODS)
def test_a_fault_in_any_method_is_found(method):
    named = "sent there and back" if method in ("asarray", "to_numpy") else rf"\b{method}\b"
    with pytest.raises(AssertionError, match=named):
        check_backend(with_fault_in(method))


@pytest.mark.parametrize("method", sorted(COMPUTE_NOTHING))
def test_the_other_methods_are_called(method):
    def broken(*_):
        raise RuntimeError(f"{method} is broken")

    with pytest.raises((AssertionError, RuntimeError), match=f"{method} is broken"):
        check_backend(type("Broken", (Plain,), {method: broken})())


def test_reading_one_triangle_fails_the_kit_and_spoils_no_answer():
    with pytest.raises(AssertionError, match="2 x 2 blocks"):
        check_backend(ReadsOneTriangle())
    a, wanted = ref.conditioned(45, 40, 10, rank=30)
    with quatreg.config(backend=ReadsOneTriangle()):
        assert ref.error(ref.mul(*quatreg.qr(a)), a) < 100 * EPS
        assert ref.error(quatreg.pinv(a, solver="cod"), wanted) < 1000 * EPS


WIDE = ref.conditioned(5, 8, 3, rank=4)[0]
POSITIVE = ref.mul(ref.adj(WIDE), WIDE) + ref.eye(8)
TALL = da.from_array(ref.gaussian(60, 4), (20, -1, -1))


@pytest.mark.parametrize(
    ("function", "a", "method"),
    [
        (quatreg.qr, WIDE, "inverse"),
        (quatreg.svd, WIDE, "inverse"),
        (quatreg.svd, WIDE, "svd"),
        (quatreg.null_space, WIDE, "inverse"),
        (lambda a: quatreg.shrink(a, 0.1), WIDE, "svd"),
        (quatreg.svdvals, WIDE, "svd"),
        (quatreg.matrix_rank, WIDE, "svd"),
        (quatreg.matrix_index, POSITIVE, "svd"),
        (quatreg.eigh, POSITIVE, "eigh"),
        (quatreg.eigvalsh, POSITIVE, "eigh"),
        (quatreg.cholesky, POSITIVE, "cholesky"),
        (lambda a: quatreg.pinv(quatreg.low_rank(a, ref.adj(a)), ridge=1.0), WIDE, "inverse"),
        (lambda a: quatreg.pinv(a).compute(), TALL[:, :2], "qr_triangle"),
        (lambda a: quatreg.pinv(a).compute(), TALL, "inverse"),
        (lambda a: quatreg.lstsq(a[:, :1], a[:, 1]), TALL, "qr_triangle"),
    ],
)
def test_wrong_factors_are_reported(column_loops, function, a, method):
    if method == "inverse":  # only the loops over columns need it
        column_loops()
    with quatreg.config(backend=Plain()):
        function(a)
    with (
        quatreg.config(backend=with_fault_in(method)),
        pytest.raises(quatreg.ConvergenceError, match="off by"),
    ):
        function(a)


def test_a_wrong_lu_is_reported(monkeypatch):
    monkeypatch.setattr("quatreg.factor.pivoted_lu.reciprocal", lambda q: q.H)
    with quatreg.config(backend=Plain()), pytest.raises(quatreg.ConvergenceError, match="off by"):
        quatreg.lu(WIDE)


def test_factors_that_multiply_back_must_still_be_orthonormal(monkeypatch):
    (q, r), (u, s, vh) = thin_qr.qr(a := quatreg.QMatrix(WIDE)), thin_svd.svd(a)
    monkeypatch.setattr(checked, "is_due", lambda *_: True)
    monkeypatch.setattr(thin_qr, "qr", lambda _: (q * 2, r / 2))
    for factors in ((u * 2, s / 2, vh), (u, s / 2, vh * 2)):
        monkeypatch.setattr(thin_svd, "svd", lambda _, factors=factors: factors)
        for function in (quatreg.qr, quatreg.svd):
            with pytest.raises(quatreg.ConvergenceError, match="off by"):
                function(WIDE)


def test_a_large_numpy_matrix_is_checked_too(monkeypatch):
    right, a = thin_svd.svd, ref.gaussian(n := residuals._CHEAP_FROM["svd"], n)
    # A plain tuple, since `Tested` would vouch for the factors of another matrix.
    monkeypatch.setattr(thin_svd, "svd", lambda a: tuple(right(a * (1 + 1e-10))))
    with pytest.raises(quatreg.ConvergenceError, match="off by"):
        quatreg.svd(a)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (40, 40), (30_000, 3), (3, 3000)], ids=str)
def test_flat_matrices_raise_no_false_alarm(monkeypatch, dtype, shape):
    """Their sums round the same way at each term."""
    monkeypatch.setattr(checked, "is_due", lambda *_: True)
    a = np.full((*shape, 4), 0.1, dtype)
    for function in (quatreg.qr, quatreg.lu, quatreg.svd):
        function(a)
    assert quatreg.svdvals(a)[0] == pytest.approx(np.linalg.norm(a.astype(float)), rel=1e-4)
