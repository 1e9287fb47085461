"""Weights, convolutions, thin factors and added blocks, against the dense matrix."""

import pickle

import numpy as np
import pytest

import quatreg
from examples import ONE, peak_bytes
from quatreg.generalised import extend
from quatreg.testing import reference as ref


def positive(n, seed):
    root = ref.gaussian(n + 3, n, seed=seed)
    return ref.mul(ref.adj(root), root)


@pytest.mark.parametrize(("m", "n", "rank"), [(6, 4, 4), (4, 7, 4), (5, 5, 2)])
@pytest.mark.parametrize("is_diagonal", [False, True])
@pytest.mark.parametrize("scale", [1, 1e200])
def test_the_weighted_equations(on, m, n, rank, is_diagonal, scale):
    a, weights = ref.conditioned(m, n, 3, rank)[0], [positive(m, 1), positive(n, 2)]
    given = [np.arange(1.0, side + 1) for side in (m, n)] if is_diagonal else weights
    rows, columns = map(quatreg.diag, given) if is_diagonal else given
    x = on(quatreg.weighted_pinv, a * scale, given[0] * scale, given[1] / scale) * scale
    max_, nxa = ref.mul(rows, a, x), ref.mul(columns, x, a)
    for value, wanted in (
        (ref.mul(a, x, a), a),
        (ref.mul(x, a, x), x),
        (ref.adj(max_), max_),
        (ref.adj(nxa), nxa),
    ):
        assert ref.error(value, wanted) < 1e-12


def test_bad_weights_are_reported():
    a = ref.gaussian(3, 3)
    for weights, message in (
        ([1, 0, 1], "positive"),
        (np.eye(3), "from_real"),
        (-positive(3, 0), "positive definite"),
        (a, "Hermitian"),
    ):
        with pytest.raises(quatreg.QuatregError, match=message):
            quatreg.weighted_pinv(a, rows=weights)


def dense_circulant(kernel):
    axes = tuple(range(kernel.ndim - 1))
    shifted = [np.roll(kernel, q, axes).reshape(-1, 4) for q in np.ndindex(kernel.shape[:-1])]
    return np.stack(shifted, axis=1)


def operators(name, scale):
    if name == "low rank":
        left, right = ref.gaussian(9, 4), ref.gaussian(4, 7, seed=1)
        left[:, 3] = left[:, 0]
        return quatreg.low_rank(left * scale, right), ref.mul(left, right)
    kernel = ref.gaussian(*{"odd": (5,), "even": (6,), "picture": (3, 4), "singular": (4, 3)}[name])
    kernel -= kernel.mean(axis=0) * (name == "singular")
    return quatreg.circulant(kernel * scale), dense_circulant(kernel)


@pytest.mark.parametrize("name", ["odd", "even", "picture", "singular", "low rank"])
@pytest.mark.parametrize("scale", [1, 1e-200])
def test_structured_operators(on, name, scale):
    a, dense = operators(name, scale)
    (m, n), wanted = a.shape, ref.pinv(dense)
    b, x = ref.gaussian(2, m, 3, seed=2), ref.gaussian(n, 1, seed=3)
    inverse, info = quatreg.pinv(pickle.loads(pickle.dumps(a)), full_output=True)
    assert type(inverse) is type(a) is type(quatreg.adjoint(a))
    assert info.rank == np.linalg.matrix_rank(ref.to_complex(dense)) // 2
    for value, answer in (
        (on(quatreg.matmul, a, x) / scale, ref.mul(dense, x)),
        (on(quatreg.matmul, quatreg.adjoint(a), b) / scale, ref.mul(ref.adj(dense), b)),
        (on(quatreg.matmul, pickle.loads(pickle.dumps(inverse)), b) * scale, ref.mul(wanted, b)),
        (on(quatreg.lstsq, a, b) * scale, ref.mul(wanted, b)),
    ):
        assert ref.error(value, answer) < 1e-12
    if info.rank < n == m:
        with pytest.raises(quatreg.SingularMatrixError, match=f"rank {info.rank}"):
            quatreg.solve(a, b)


@pytest.mark.parametrize("name", ["even", "singular", "low rank"])
@pytest.mark.parametrize("solver", ["auto", "ns", "lsqr"])
def test_keywords_reach_an_operator(name, solver):
    a, dense = operators(name, 1)
    b = ref.gaussian(a.shape[0], 1, seed=2)
    x = quatreg.lstsq(a, b, ridge=0.3, solver=solver)
    assert ref.error(x, ref.mul(ref.ridge_inverse(dense, 0.3), b)) < 1e-12
    assert ref.error(quatreg.lstsq(a, b, rtol=0.5), ref.mul(ref.pinv(dense, 0.5), b)) < 1e-12


def test_factors_that_cancel():
    left, right = ref.gaussian(6, 1), ref.gaussian(1, 5, seed=1)
    a = quatreg.low_rank(np.hstack([left, 3 * left]), np.vstack([right, -right / 3]))
    assert quatreg.pinv(a, full_output=True)[1].rank == 0


@pytest.mark.host_only
def test_nothing_is_made_dense():
    thin, kernel = ref.gaussian(20_000, 2), ref.gaussian(128, 128) / 1000
    kernel[0, 0] = ONE
    for a in (quatreg.low_rank(thin, ref.adj(thin)), quatreg.circulant(kernel)):
        b = quatreg.matmul(a, ref.gaussian(a.shape[1], seed=1))
        x, peak = peak_bytes(lambda a=a, b=b: quatreg.lstsq(a, b))
        assert ref.error(quatreg.matmul(a, x), b) < 1e-12
        assert peak < 40e6


@pytest.mark.parametrize(("m", "n", "rank"), [(12, 5, 5), (12, 6, 3), (4, 7, 4)])
@pytest.mark.parametrize("new_rank", [0, 1, 3])
@pytest.mark.parametrize("scale", [1, 1e200])
def test_extending(on, monkeypatch, m, n, rank, new_rank, scale):
    a, x = ref.conditioned(m, n, 10, rank)
    b = ref.mul(a, ref.gaussian(n, 3)) + ref.mul(
        ref.gaussian(m, new_rank, seed=7), ref.gaussian(new_rank, 3)
    )
    b /= 10  # a far larger block cancels the old inverse, and may rightly start afresh
    wanted, sizes = ref.pinv(np.hstack([a, b])), []
    original = extend.checked_pinv
    monkeypatch.setattr(
        "quatreg.generalised.extend.checked_pinv",
        lambda run, a, backend: sizes.append(a.shape) or original(run, a, backend),
    )
    found = on(quatreg.extend_pinv, a * scale, x / scale, b * scale)
    assert ref.error(found * scale, wanted) < 1e-12
    found = on(quatreg.extend_pinv, ref.adj(a), ref.adj(x), None, ref.adj(b))
    assert ref.error(found, ref.adj(wanted)) < 1e-12
    assert (m, n + 3) not in sizes  # it did not start afresh


def test_extending_both_ways_and_from_a_wrong_inverse():
    whole = ref.gaussian(2, 7, 5)
    a = whole[:, :6, :3]
    x = quatreg.extend_pinv(a, ref.pinv(a), columns=whole[:, :6, 3:], rows=whole[:, 6:])
    assert ref.error(x, ref.pinv(whole)) < 1e-12
    x = quatreg.extend_pinv(a[0], ref.pinv(a[0]), rows=whole[0, 6, :3])
    assert ref.error(x, ref.pinv(whole[0, :, :3])) < 1e-12
    with pytest.raises(quatreg.InputError, match="not the pseudoinverse"):
        quatreg.extend_pinv(a, ref.adj(a), columns=whole[:, :6, 3:])
