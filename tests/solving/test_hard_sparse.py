"""Sparse matrices that are singular, or whose extreme eigenvalues are hard to tell apart."""

import numpy as np
import pytest
import scipy.sparse as sp

import quatreg
from examples import peak_bytes
from quatreg.testing import reference as ref


def sparse(w):
    return quatreg.from_sparse(w, *[sp.csr_array(w.shape, dtype=w.dtype)] * 3)


def diagonal(*values, dtype="f8"):
    return sparse(sp.diags_array(np.hstack(values).astype(dtype)))


def on_host(values):
    return quatreg.backend_of(values).to_numpy(values)


def path(n):
    return sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1])


@pytest.mark.host_only
def test_superlu_never_sees_a_matrix_that_its_zeros_make_singular(monkeypatch):
    monkeypatch.setattr("scipy.sparse.linalg.splu", None)
    for seed in range(30):
        w = sp.random_array((30, 30), density=0.06, random_state=seed)
        with pytest.raises(quatreg.SingularMatrixError):
            quatreg.solve(sparse(w), ref.gaussian(30))


@pytest.mark.parametrize("solver", ["minres", "cg", "qgmres"])
@pytest.mark.parametrize(("dtype", "mean"), [("f8", 1), ("f8", 1e-3), ("f8", 1e-8), ("f4", 1e-3)])
def test_a_laplacian_with_free_ends_is_singular(solver, dtype, mean):
    b, grid = ref.gaussian(100), sp.kronsum(path(10), path(10))
    a = sparse(sp.csgraph.laplacian(grid).astype(dtype))
    with pytest.raises(quatreg.SingularMatrixError):
        quatreg.solve(a, (b - b.mean(axis=0) + mean).astype(dtype), solver=solver)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_one_value_above_many_equal_ones_is_found(dtype):
    ones = np.ones(100_000)
    w = quatreg.eigsh(diagonal(ones, 2, dtype=dtype), 1, "LA", tol=1e-2).eigenvalues
    assert on_host(w) == pytest.approx([2], rel=1e-2)
    s = quatreg.svd(diagonal(ones, 1.002, dtype=dtype), rank=1).S
    assert on_host(s) == pytest.approx([1.002], rel=1e-4)


@pytest.mark.parametrize("n", [150, 151])
def test_eigenvalues_of_equal_modulus_and_opposite_sign(n):
    w = quatreg.eigsh(sparse(path(n)), 1, max_iter=100).eigenvalues
    assert np.abs(on_host(w)) == pytest.approx([2 * np.cos(np.pi / (n + 1))], rel=1e-13)


@pytest.mark.parametrize("which", ["LA", "LM"])
def test_the_top_of_a_cluster(which):
    a = diagonal(np.linspace(0, 0.9, 500), 1 - 1e-6 * np.arange(20))
    assert on_host(quatreg.eigsh(a, 1, which, max_iter=400)[0]) == pytest.approx([1], rel=1e-13)


def test_eigsh_of_an_empty_stack():
    w, v = quatreg.eigsh(np.zeros((0, 5, 5, 4)), 2)
    assert (w.shape, v.shape) == ((0, 2), (0, 5, 2, 4))


@pytest.mark.host_only
def test_a_long_operator_of_few_columns_is_never_made_dense():
    m, peaks = 40_000, {}
    for n in (64, 65):
        w = sp.csr_array((1.0 + np.arange(m) % n, (np.arange(m), np.arange(m) % n)))
        found, peaks[n] = peak_bytes(lambda w=w: quatreg.svd(sparse(w), rank=1))
        assert pytest.approx(sp.linalg.norm(w, axis=0).max(), rel=1e-4) == found.S
    assert peaks[64] < 1.5 * peaks[65]


def shuffled_grid(side):
    """With no entry on the diagonal to speak of, so that no band holds it."""
    rng, grid = np.random.default_rng(0), sp.kronsum(path(side), path(side))
    return sp.csr_array(4.1 * sp.eye_array(side**2) - grid)[rng.permutation(side**2)]


@pytest.mark.host_only
@pytest.mark.parametrize("decades", [4, 15, 60])
@pytest.mark.parametrize("rtol", [None, 0])
def test_bad_scaling_is_no_singularity(decades, rtol):
    rows, columns = 10 ** np.random.default_rng(0).uniform(-decades, decades, (2, 400, 1))
    w, x = shuffled_grid(20), ref.gaussian(400)
    a, b = sparse(w * rows * columns.T), rows * (w @ x)
    assert ref.error(quatreg.solve(a, b, rtol=rtol) * columns, x) < 1e-11
    factors = quatreg.factorize(a, rtol=rtol)
    assert ref.error(factors.solve(b) * columns, x) < 1e-11
    assert ref.error(factors.H.solve(columns * (w.T @ x)) * rows, x) < 1e-11


@pytest.mark.host_only
def test_lu_is_found_where_the_band_is_too_wide():
    w, x = shuffled_grid(90), ref.gaussian(8100)
    found, info = quatreg.solve(sparse(w), w @ x, full_output=True)
    assert (info.solver, ref.error(found, x) < 1e-12) == ("splu", True)


@pytest.mark.host_only
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_least_squares_stays_minimal_where_lu_is_tried(dtype):
    weights = np.random.default_rng(0).uniform(1, 2, 99)
    w = sp.csgraph.laplacian(sp.diags_array([weights] * 2, offsets=[-1, 1]))
    x = ref.gaussian(100) - ref.gaussian(100).mean(axis=0)
    a, b = sparse(w.astype(dtype)), (w @ x).astype(dtype)
    for found in (quatreg.lstsq(a, b), quatreg.factorize(a).solve(b)):
        assert ref.error(found, x) < 1e5 * np.finfo(dtype).eps
