"""Least squares by products alone is right, or reported."""

import pickle

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import quatreg
from examples import EPS, real
from quatreg.testing import reference as ref


def sparse(a):
    return quatreg.from_sparse(*(scipy.sparse.csr_array(a[..., c]) for c in range(4)))


def operator(a):
    matrix = quatreg.QMatrix(a)
    return quatreg.Operator(
        a.shape[:2],
        lambda v: (matrix @ quatreg.QMatrix(v)).to_array(),
        lambda v: (matrix.H @ quatreg.QMatrix(v)).to_array(),
    )


def test_a_polynomial_fit():
    v = np.vander(np.arange(21.0), 6)
    x, info = quatreg.lstsq(sparse(real(v)), real(v.sum(axis=1)), full_output=True)
    assert ref.error(x, real(np.ones(6))) < 100 * np.linalg.cond(v) * EPS
    assert np.linalg.cond(v) / 10 < info.condition < 1.1 * np.linalg.cond(v)
    by_cgne = quatreg.lstsq(sparse(real(v)), real(v.sum(axis=1)), solver="cgne")
    assert ref.error(by_cgne, real(np.ones(6))) < np.linalg.cond(v) * 1e-10


@pytest.mark.parametrize("solver", ["auto", "cgne", "lsqr"])
@pytest.mark.parametrize("function", [quatreg.lstsq, quatreg.solve])
def test_float32_at_kappa_1e4(solver, function):
    a, wanted = ref.conditioned(12, 12, 1e4)[0], ref.gaussian(12, 1)
    b = ref.mul(a, wanted).astype("f4")
    assert ref.error(function(sparse(a), b, solver=solver), wanted) < 0.02


@pytest.mark.parametrize("solver", ["auto", "cgne"])
@pytest.mark.parametrize(("dtype", "ridge"), [("f4", 1e12), ("f8", 1e12), ("f8", 1e40)])
def test_a_ridge_that_dwarfs_the_matrix(solver, dtype, ridge):
    a, b = ref.gaussian(9, 5), ref.gaussian(9, 1, seed=1)
    x = quatreg.lstsq(sparse(a), b.astype(dtype), ridge=ridge, solver=solver)
    assert ref.error(x, ref.mul(ref.ridge_inverse(a, ridge), b)) < 100 * np.finfo(dtype).eps


def test_the_residual_is_measured():
    a, b = ref.conditioned(30, 30, 100)[0], ref.gaussian(30, 1)
    for solver in ("lsqr", "cgne", "qgmres"):
        x, info = quatreg.solve(sparse(a), b, solver=solver, tol=1e-5, full_output=True)
        assert info.residual == pytest.approx(ref.error(ref.mul(a, x), b), rel=1e-3, abs=1e-14)
    with pytest.warns(quatreg.ConvergenceWarning):
        x, info = quatreg.solve(
            sparse(a), b, solver="qgmres", max_iter=3, on_failure="warn", full_output=True
        )
    assert info.residual == pytest.approx(ref.error(ref.mul(a, x), b))


def test_an_error_that_hides_under_the_rounding_of_the_gradient_is_refused():
    (a, inverse), wanted = ref.with_spectrum(9, 3, [1, 0.5, 1e-8]), ref.gaussian(3, 1)
    b = ref.mul(a, wanted)
    wrong = ref.mul(ref.pinv(a, rtol=1e-4), b)

    class Truncating(quatreg.IterativeSolver):
        name = "truncating"
        capabilities = quatreg.Capability.RECTANGULAR | quatreg.Capability.OPERATOR

        def iterate_system(self, system):
            x = system.b.like(ref.mul(ref.pinv(system.a.to_array(), 1e-4), system.b.to_array()))
            yield quatreg.Step(x, 0.0, final=True)

    assert ref.error(wrong, ref.mul(inverse, b)) > 0.1
    assert np.linalg.norm(ref.mul(ref.adj(a), b - ref.mul(a, wrong))) < 10 * EPS
    with pytest.raises(quatreg.ConvergenceError, match="true residual"):
        quatreg.lstsq(a, b, solver=Truncating(), backend="numpy")


def test_an_operator_that_works_in_place_harms_nobody():
    buffer = np.empty((3, 2, 4))

    def doubling(v):
        v *= 2
        buffer[:, : v.shape[1]] = v
        v[...] = np.nan
        return buffer[:, : v.shape[1]]

    b = ref.gaussian(3, 2)
    assert ref.error(quatreg.solve(quatreg.Operator((3, 3), doubling, doubling), b), b / 2) < 1e-14
    assert ref.error(quatreg.matmul(quatreg.Operator((3, 3), doubling, doubling), b), 2 * b) == 0
    assert np.array_equal(b, ref.gaussian(3, 2))
    quatreg.algebra.probes(quatreg.QMatrix(b), 3).to_array()[...] = 0
    with pytest.raises(quatreg.SingularMatrixError):
        quatreg.solve(np.ones((3, 3, 4)), b, solver="cholqr")


def test_operators_pickle_after_use():
    b = ref.gaussian(5, 2)
    for a in (sparse(ref.gaussian(5, 5)), quatreg.toeplitz(ref.gaussian(5))):
        wanted = quatreg.solve(a, b)
        assert np.array_equal(quatreg.solve(pickle.loads(pickle.dumps(a)), b), wanted)


KINDS = {
    "dense": lambda a: a,
    "sparse": sparse,
    "operator": operator,
    "dask": lambda a: da.from_array(a, (7, -1, -1)),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(
    sides=st.tuples(st.integers(1, 24), st.integers(1, 12)),
    dtypes=st.tuples(*[st.sampled_from(["f4", "f8"])] * 2),
    digits=st.integers(0, 4),
    deficit=st.sampled_from([0, 0, 2]),
    misfit=st.sampled_from([0, 1e-6, 1]),
    ridge=st.sampled_from([0, 0, 1e-3, 1e9]),
    rtol=st.sampled_from([None, None, 0.0, 0.02]),
    spread=st.sampled_from([0, 1]),
    b_scale=st.sampled_from([1, 1e-18]),
)
def test_the_contract_on_every_kind_of_input(
    kind, sides, dtypes, digits, deficit, misfit, ridge, rtol, spread, b_scale
):
    (m, n), is_matrix_free = sides, kind in ("sparse", "operator")
    rank = max(min(sides) - deficit, 1)
    kappa = 10 ** (digits / 2 if "f4" in dtypes else 2 * digits)
    exact = ref.conditioned(m, n, kappa, rank)[0] * np.logspace(0, spread, n)[:, None]
    if is_matrix_free or ridge or (rtol == 0 and rank < min(sides)):
        rtol = None
    b = ref.mul(exact, ref.gaussian(n, 2)) + misfit * ref.gaussian(m, 2, seed=1)
    b = (b * np.array([1, b_scale])[:, None]).astype(dtypes[1])
    # An operator has no type of its own, so its rounding must not exceed that of b.
    a = exact.astype("f8" if is_matrix_free else dtypes[0])
    s = np.linalg.svdvals(ref.to_complex(exact))[: 2 * rank : 2]
    if rtol and np.any(abs(s / s[0] / rtol - 1) < 0.2):
        return
    inverse = ref.ridge_inverse(a, ridge) if ridge else ref.pinv(exact, rtol or s[-1] / s[0] / 2)
    wanted, eps = ref.mul(inverse, b), max(np.finfo(a.dtype).eps, np.finfo(b.dtype).eps)
    try:
        x = np.asarray(quatreg.lstsq(KINDS[kind](a), b, ridge=ridge, rtol=rtol))
    except quatreg.ConvergenceError:
        if not is_matrix_free or kappa < 1e5:
            raise
        return
    kappa = np.hypot(s[0], ridge**0.5) / (ridge**0.5 or s[s > (rtol or 0) * s[0]][-1])
    for j in range(2):
        r = b[:, j : j + 1] - ref.mul(exact, wanted[:, j : j + 1])
        leverage = np.linalg.norm(r) / (s[0] * np.linalg.norm(wanted[:, j]))
        leverage = min(leverage, 10) if ridge > 1 else leverage
        assert ref.error(x[:, j], wanted[:, j]) <= 100 * eps * kappa * (1 + kappa * leverage)


def test_a_singular_operator_has_no_exact_solution():
    a = ref.conditioned(6, 6, 2, rank=4)[0]
    with pytest.raises(quatreg.ConvergenceError):
        quatreg.solve(operator(a), ref.gaussian(6))
