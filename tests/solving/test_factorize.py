"""`factorize` gives what `lstsq` gives, without running the solver again."""

import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest
import scipy.sparse as sp

import quatreg
from examples import EPS, REGISTERED, dense_of, from_dense
from quatreg.testing import reference as ref


def solved(on, a, b, adjoint=False, **keywords):
    def work(a, b):
        factors = quatreg.factorize(a, **keywords)
        return (factors.H if adjoint else factors).solve(b)

    return on(work, a, b)


@pytest.mark.parametrize(("m", "n", "rank"), [(9, 9, 9), (60, 60, 40), (70, 8, 8), (8, 70, 5)])
@pytest.mark.parametrize("ridge", [0.0, 0.01, 100.0])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_any_shape_and_rank_and_the_adjoint(on, m, n, rank, ridge, dtype):
    a, x = ref.conditioned(m, n, 20, rank=rank)
    if ridge:
        x = ref.mul(ref.pinv(ref.mul(ref.adj(a), a) + ridge * ref.eye(n)), ref.adj(a))
    for inverse, adjoint in ((x, False), (ref.adj(x), True)):
        b = ref.gaussian(inverse.shape[1], 2)
        found = solved(on, a.astype(dtype), b.astype(dtype), adjoint, ridge=ridge)
        assert found.dtype == dtype
        assert ref.error(found, ref.mul(inverse, b)) < 2000 * np.finfo(dtype).eps


@pytest.mark.parametrize("solver", REGISTERED)
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.host_only
def test_every_solver(solver, is_sparse):
    root = ref.conditioned(12, 12, 3)[0]
    a, b = ref.mul(ref.adj(root), root), ref.gaussian(12, 3)
    given = from_dense(a) if is_sparse else a
    if is_sparse and quatreg.Capability.OPERATOR not in quatreg.solvers()[solver].capabilities:
        with pytest.raises(quatreg.CapabilityError, match="operator"):
            quatreg.factorize(given, solver=solver)
        return
    factors = quatreg.factorize(given, solver=solver, seed=0)
    assert factors.info.converged
    assert factors.info.solver == solver or solver == "auto"
    for each in (factors, factors.H, pickle.loads(pickle.dumps(factors))):
        assert ref.error(each.solve(b), ref.mul(ref.pinv(a), b)) < 1e-8


@dataclass(frozen=True)
class Counted(quatreg.Solver):
    name = "counted"
    error: float = 0.0
    runs: list = field(default_factory=list)

    def iterate(self, problem):
        self.runs.append(problem.a.dtype)
        yield quatreg.Step(quatreg.pinv(problem.a) * (1 + self.error))


@pytest.mark.host_only
def test_a_plugin_runs_once_and_is_checked():
    (a, x), b, solver = ref.conditioned(7, 5, 3), ref.gaussian(7, 1), Counted()
    factors = quatreg.factorize(given := a.copy(), solver=solver)
    given[...] = 0
    loaded = pickle.loads(pickle.dumps(factors.H)).H
    for each in (factors, factors, loaded):
        assert ref.error(each.solve(b), ref.mul(x, b)) < 100 * EPS
    assert len(solver.runs) == len(loaded._run.solver.runs) == 1
    with pytest.raises(quatreg.ConvergenceError, match="Penrose"):
        quatreg.factorize(a, solver=Counted(1e-6))
    with pytest.warns(quatreg.ConvergenceWarning):
        factors = quatreg.factorize(a, solver=Counted(1e-6), on_failure="warn")
    with pytest.warns(quatreg.ConvergenceWarning):
        factors.solve(b)


@pytest.mark.parametrize(
    ("of_a", "of_b"), [((), (3, 2)), ((3,), ()), ((2, 3), (2, 3)), ((2, 1), (4, 1, 3))]
)
def test_stacks_broadcast(on, of_a, of_b):
    a, b = ref.gaussian(*of_a, 5, 4), ref.gaussian(*of_b, 5, 2, seed=1)
    assert ref.error(solved(on, a, b), ref.mul(ref.pinv(a), b)) < 1e-13
    assert np.shape(quatreg.factorize(a).info.rank) == of_a


@pytest.mark.parametrize("kappa", [1e4, 1e9, 1e13])
@pytest.mark.parametrize(("a_scale", "b_scale"), [(1, 1), (1e-200, 1e-100), (1e150, 1e300)])
def test_solutions_are_backward_stable_at_any_scale(on, kappa, a_scale, b_scale):
    a = ref.conditioned(60, 60, kappa)[0]
    b = ref.mul(a, ref.gaussian(60, 2))
    x = solved(on, a * a_scale, b * b_scale) * (a_scale / b_scale)
    assert np.linalg.norm(ref.mul(a, x) - b) < 100 * EPS * np.linalg.norm(x)


@pytest.mark.host_only
def test_types_follow_lstsq():
    a, b = ref.gaussian(6, 6).astype("f4"), ref.gaussian(6)
    factors = quatreg.factorize(a)
    assert ref.error(factors.solve(b), ref.mul(ref.pinv(a.astype(float)), b[:, None])[:, 0]) < 1e-13
    assert factors.solve(b.astype("f4")).dtype == "f4"
    assert isinstance(factors.solve(quatreg.QMatrix(b[:, None])), quatreg.QMatrix)
    assert factors.solve(np.zeros((6, 0, 4))).shape == (6, 0, 4)
    assert not quatreg.factorize(np.zeros((6, 0, 4))).H.solve(np.zeros((0, 4))).any()
    for bad, message in ((b[:5], "6 rows"), (b * np.nan, "NaN")):
        with pytest.raises(quatreg.InputError, match=message):
            factors.solve(bad)


def grid(side, seed=0):
    path = sp.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    pattern = sp.coo_array(sp.kronsum(path, path) + sp.eye_array(side**2))
    parts = np.random.default_rng(seed).standard_normal((4, pattern.nnz))
    return quatreg.from_sparse(*(sp.coo_array((part, pattern.coords)) for part in parts))


@pytest.mark.host_only
@pytest.mark.parametrize("scale", [1.0, 1e-100])
def test_a_sparse_matrix_is_factored_once(monkeypatch, scale):
    factors, a = quatreg.factorize(scale * grid(9)), dense_of(grid(9))
    loaded, b = pickle.loads(pickle.dumps(factors)), ref.gaussian(2, 81, 2)
    assert ref.error(loaded.solve(b) * scale, ref.mul(ref.pinv(a), b)) < 1e-11
    monkeypatch.setattr("scipy.sparse.linalg.splu", None)
    for each, matrix in ((factors, a), (factors.H, ref.adj(a)), (loaded.H, ref.adj(a))):
        assert ref.error(each.solve(b) * scale, ref.mul(ref.pinv(matrix), b)) < 1e-11
    assert factors.info.solver == "splu"


@pytest.mark.host_only
@pytest.mark.parametrize(("m", "n", "rank", "ridge"), [(9, 6, 6, 0), (8, 8, 5, 0), (8, 8, 8, 0.1)])
def test_sparse_matrices_without_an_lu(m, n, rank, ridge):
    a, b = ref.conditioned(m, n, 3, rank=rank)[0], ref.gaussian(m)
    found = quatreg.factorize(from_dense(a), ridge=ridge).solve(b)
    assert ref.error(found, quatreg.lstsq(a, b, ridge=ridge)) < 1e-10


@pytest.mark.host_only
@pytest.mark.parametrize("solver", ["qgmres", "lsqr"])
def test_the_factors_of_a_nearby_matrix_precondition(solver):
    a, b = grid(9), ref.gaussian(81)
    near = quatreg.factorize(a + 1e-5 * grid(9, seed=1))
    x, info = quatreg.solve(a, b, solver=solver, preconditioner=near, full_output=True)
    assert info.iterations < 15
    assert ref.error(a @ x, b) < 1e-9
