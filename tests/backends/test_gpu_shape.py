"""The calls that a GPU would get, counted on NumPy arrays that record them. It is no run on one."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import quatreg
from examples import EPS
from quatreg.algebra import products
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only
COUNTS = Counter()
VIEWS = {"transpose", "moveaxis", "broadcast_to", "real", "imag", "diagonal", "result_type", "flip"}


def _bare(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_bare, value))
    return value.view(np.ndarray) if isinstance(value, Recorded) else value


def _recorded(value):
    if isinstance(value, tuple):
        return tuple(map(_recorded, value))
    return np.asarray(value).view(Recorded) if isinstance(value, np.ndarray | np.generic) else value


class Recorded(np.ndarray):
    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        COUNTS["launches"] += 1
        result = getattr(ufunc, method)(
            *_bare(inputs), **{k: _bare(v) for k, v in keywords.items()}
        )
        if ufunc is np.matmul and result.ndim > 2 and min(inputs[1].shape[-2:]) <= 8:
            COUNTS["tiny GEMMs"] += result[..., 0, 0].size
        return _recorded(result)

    def __array_function__(self, function, types, arguments, keywords):
        result = function(*_bare(arguments), **{k: _bare(v) for k, v in keywords.items()})
        if function is np.reshape:
            COUNTS["launches"] += not np.may_share_memory(result, _bare(self))
        else:
            COUNTS["launches"] += function.__name__ not in VIEWS
        COUNTS["waits"] += 3 * (function is np.clip)  # as array-api-compat's does on CuPy
        return _recorded(result)

    def __getitem__(self, key):
        return _recorded(_bare(self)[_bare(key)])

    def __setitem__(self, key, value):
        COUNTS["launches"] += 1
        _bare(self)[_bare(key)] = _bare(value)

    def __bool__(self):
        COUNTS["waits"] += 1
        return bool(_bare(self))

    def __float__(self):
        COUNTS["waits"] += 1
        return float(_bare(self))

    def __int__(self):
        return int(float(self))


class Namespace:
    def __getattr__(self, name):
        if name not in ("zeros", "ones", "empty", "eye", "full", "arange", "asarray"):
            return getattr(np, name)

        def create(*arguments, **keywords):
            COUNTS["launches"] += name != "empty"
            return _recorded(getattr(np, name)(*_bare(arguments), **keywords))

        return create


@dataclass(frozen=True)
class Counting(quatreg.Backend):
    name, is_gpu, xp = "counting", True, Namespace()

    def owns(self, array):
        return isinstance(array, Recorded)

    def asarray(self, values, dtype=None):
        return _recorded(np.asarray(_bare(values), dtype, order="C"))

    def to_numpy(self, array):
        COUNTS["waits"] += 1
        return _bare(array)


@pytest.fixture
def gpu():
    with quatreg.config(backend=Counting("cpu")):
        COUNTS.clear()
        yield


@pytest.mark.parametrize(
    ("function", "shape", "most"),
    [
        (quatreg.pinv, (256, 256), 200),
        (quatreg.pinv, (300, 256), 200),
        (quatreg.pinv, (2000, 64), 300),
        (quatreg.svd, (64, 64), 300),
        (quatreg.qr, (64, 64), 200),
    ],
)
def test_a_call_takes_few_launches(gpu, function, shape, most):
    function(ref.gaussian(*shape))
    assert 20 < COUNTS["launches"] <= most
    assert COUNTS["waits"] <= 12
    assert COUNTS["tiny GEMMs"] == 0


@pytest.mark.parametrize(
    "function",
    [quatreg.lu, quatreg.qr, quatreg.svd, quatreg.null_space, partial(quatreg.pinv, solver="cod")],
)
def test_no_loop_over_the_columns_of_a_deficient_matrix(gpu, function):
    a = ref.gaussian(64, 64)
    a[:, 1::2] = a[:, ::2]
    function(a)
    assert COUNTS["launches"] <= 900


def test_a_step_of_newton_schulz_waits_once(gpu):
    marks = []
    quatreg.pinv(
        ref.gaussian(40, 30), solver="ns", callback=lambda *_: marks.append(COUNTS["waits"])
    )
    assert np.median(np.diff(marks)) == 1


@pytest.mark.parametrize("eight_from", [1, 512])
def test_the_products(gpu, monkeypatch, eight_from):
    monkeypatch.setattr(products, "_EIGHT_FROM", eight_from)
    monkeypatch.setattr(products, "_PIECE_ENTRIES", 8)
    for m, k, n in ((5, 7, 3), (2, 3, 6), (4, 4, 4)):
        a, b = ref.gaussian(2, m, k), ref.gaussian(k, n, seed=1)
        for left in (a, quatreg.QMatrix(ref.adj(a)).H):
            for right in (b, quatreg.QMatrix(ref.adj(b)).H):
                assert ref.error(quatreg.matmul(left, right), ref.mul(a, b)) < 20 * EPS


@pytest.mark.parametrize("shape", [(12, 12), (60, 50), (9, 20)])
@pytest.mark.parametrize(
    "s", [[1] * 9, [3, 3, 3, 1, 1 + 1e-9], np.geomspace(1, 1e-12, 9), [1]], ids=str
)
def test_the_factors_are_valid_where_values_repeat(gpu, shape, s):
    a, wanted = ref.with_spectrum(*shape, s)
    for matrix in (a, np.eye(*shape)[..., None] * [0, 0, 1, 0]):
        (u, values, vh), (q, r) = quatreg.svd(matrix), quatreg.qr(matrix)
        assert ref.error(ref.mul(u * values[:, None], vh), matrix) < 200 * EPS
        assert ref.error(ref.mul(q, r), matrix) < 200 * EPS
        assert not np.tril(np.abs(r).sum(axis=-1), -1).any()
        for basis in (u, ref.adj(vh), q):
            assert ref.error(ref.mul(ref.adj(basis), basis), ref.eye(min(shape))) < 200 * EPS
    assert ref.error(quatreg.pinv(a), wanted) < 100 * EPS * max(s) / min(s)
