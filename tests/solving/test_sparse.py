"""Sparse systems and spectra, against dense NumPy on the complex adjoint."""

import numpy as np
import pytest
import scipy.sparse

import quatreg
from examples import EPS, real
from quatreg.testing import reference as ref


def sparse(a):
    return quatreg.from_sparse(*(scipy.sparse.csr_array(a[..., c]) for c in range(4)))


def by_products(a):
    return quatreg.Operator(a.shape[:2], times(a), times(ref.adj(a)))


def times(a):
    return lambda v: ref.mul(a, *on_host([v]))


def on_host(results):
    """With an operator, these are arrays of the configured backend."""
    return [quatreg.backend_of(each).to_numpy(each) for each in results]


def grid(side):
    line = scipy.sparse.eye_array(side, k=1)
    return scipy.sparse.kronsum(line, line)


def laplacian(side, twisted=True):
    """It is singular unless its edges are `twisted` at random."""
    edges = grid(side).toarray()
    turns = quatreg.unit(ref.gaussian(*edges.shape)) if twisted else real(edges)
    upper = edges[..., None] * turns
    return real(np.diag(edges.sum(0) + edges.sum(1))) - upper - ref.adj(upper)


def random_on(structure, diagonal=0.0):
    structure, rng = scipy.sparse.coo_array(structure), np.random.default_rng(0)
    parts = [structure * 1.0 for _ in range(4)]
    for part in parts:
        part.data = rng.standard_normal(structure.nnz)
    return parts[0] + diagonal * scipy.sparse.eye_array(structure.shape[0]), *parts[1:]


def random_graph(n):
    ends = np.arange(4 * n) // 4, np.random.default_rng(0).integers(n, size=4 * n)
    return scipy.sparse.coo_array((np.ones(4 * n), ends), (n, n))


POSITIVE = laplacian(9)
INDEFINITE = POSITIVE - 2.5 * ref.eye(81)
B = ref.gaussian(81, 3, seed=1) * np.array([1, 0, 1e-30])[:, None]


def test_the_parts_may_differ_in_structure_and_repeat_entries():
    w = scipy.sparse.coo_array(([1, 2, 0], ([0, 0, 1], [2, 2, 0])), (2, 3))
    parts = [
        w,
        scipy.sparse.eye_array(2, 3),
        scipy.sparse.csc_matrix((2, 3)),
        w.astype(bool).tolil(),
    ]
    dense, x = np.stack([part.toarray() for part in parts], -1).astype(float), ref.gaussian(3, 2)
    a = quatreg.from_sparse(*parts)
    assert ref.error(quatreg.matmul(a, x), ref.mul(dense, x)) < 1e-15
    assert ref.error(quatreg.matmul(a.H, x[:2]), ref.mul(ref.adj(dense), x[:2])) < 1e-15


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e20])
@pytest.mark.parametrize(
    ("solver", "a"),
    [
        ("cg", POSITIVE),
        ("minres", POSITIVE),
        ("minres", INDEFINITE),
        ("splu", INDEFINITE),
        ("auto", INDEFINITE),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_column_is_backward_stable(solver, a, scale, dtype):
    b = (B * scale**0.5).astype(dtype) if scale > 1 else B.astype(dtype)
    x = quatreg.solve(sparse(a * scale), b * max(scale**0.5, 1), solver=solver).astype(float)
    assert not x[:, 1].any()
    for j in (0, 2):
        wanted = ref.mul(ref.pinv(a), B[:, j : j + 1]) / min(scale, 1)
        assert ref.error(x[:, j : j + 1], wanted) < 100 * quatreg.cond(a) * np.finfo(dtype).eps


@pytest.mark.parametrize("solver", ["cg", "minres", "qgmres", "auto"])
def test_preconditioners(solver):
    weights = np.geomspace(1, 300, 81)
    a, b = POSITIVE * np.outer(weights, weights)[..., None], B[:, 0]
    inverse, steps = ref.pinv(a), {}
    choices = {"none": "none", "default": None, "operator": by_products(inverse)}
    for name, choice in (choices | {"function": times(inverse)}).items():
        x, info = quatreg.solve(
            sparse(a), b, solver=solver, tol=1e-9, preconditioner=choice, full_output=True
        )
        assert ref.error(ref.mul(a, x[:, None])[:, 0], b) < 2e-9
        steps[name] = info.iterations
    assert max(steps["operator"], steps["function"]) <= 3
    assert solver == "auto" or steps["default"] < steps["none"]
    with pytest.raises(quatreg.InputError, match="preconditioner"):
        quatreg.solve(sparse(a), b, solver=solver, preconditioner=by_products(a[:3, :3]))


def test_a_preconditioner_for_least_squares():
    weights = np.geomspace(1, 1e4, 30)
    a, b = ref.gaussian(90, 30) * weights[:, None], ref.gaussian(90, 1)
    x, info = quatreg.lstsq(
        sparse(a), b, preconditioner=sparse(real(np.diag(1 / weights))), full_output=True
    )
    assert ref.error(x, ref.mul(ref.pinv(a), b)) < 1e-11
    assert info.iterations < quatreg.lstsq(sparse(a), b, full_output=True)[1].iterations / 3


@pytest.mark.parametrize(
    ("parts", "route"),
    [
        (lambda: random_on(grid(30) + grid(30).T + scipy.sparse.eye_array(900)), "splu"),
        (lambda: random_on(grid(70) + grid(70).T + scipy.sparse.eye_array(4900)), "splu"),
        (lambda: random_on(random_graph(3000), diagonal=8), "qgmres"),
    ],
)
def test_auto_factors_a_grid_and_iterates_on_a_random_graph(parts, route):
    a = quatreg.from_sparse(*parts())
    x, info = quatreg.solve(a, b := ref.gaussian(a.shape[0]), full_output=True)
    assert info.solver == route
    assert ref.error(quatreg.matmul(a, x), b) < 1e-10


def test_auto_finds_a_hermitian_operator_by_probes():
    for a, route in (
        (POSITIVE, "cg"),
        (INDEFINITE, "minres"),
        (POSITIVE + np.tri(81)[..., None] / 99, "qgmres"),
    ):
        assert quatreg.solve(by_products(a), B[:, 0], full_output=True)[1].solver == route


def test_errors_name_the_cause(monkeypatch):
    with pytest.raises(quatreg.NotPositiveDefiniteError, match="minres"):
        quatreg.solve(sparse(INDEFINITE), B, solver="cg")
    with pytest.raises(quatreg.ConvergenceError, match="not Hermitian"):
        quatreg.solve(sparse(ref.gaussian(81, 81)), B, solver="minres")
    for singular in (
        laplacian(9, twisted=False),
        POSITIVE * np.outer(*[np.arange(81) > 0] * 2)[..., None],
    ):
        for solver in ("cg", "minres", "splu", "auto"):
            with pytest.raises(quatreg.SingularMatrixError, match="singular"):
                quatreg.solve(sparse(singular), B, solver=solver)
    with pytest.raises(quatreg.CapabilityError, match="from_sparse"):
        quatreg.solve(by_products(POSITIVE), B, solver="splu")
    monkeypatch.setenv("QUATREG_MAX_MEMORY_BYTES", str(10**8))
    filling, b = quatreg.from_sparse(*random_on(random_graph(6000), diagonal=8)), ref.gaussian(6000)
    with pytest.raises(quatreg.OutOfMemoryError, match="iteration"):
        quatreg.solve(filling, b, solver="splu")
    assert ref.error(quatreg.matmul(filling, quatreg.solve(filling, b)), b) < 1e-12


def test_a_tree_is_not_refused_for_its_wide_band(monkeypatch):
    monkeypatch.setenv("QUATREG_MAX_MEMORY_BYTES", str(10**8))
    child = np.arange(1, 6000)
    tree = scipy.sparse.coo_array((np.ones(5999), (child, (child - 1) // 2)), (6000, 6000))
    a, b = quatreg.from_sparse(*random_on(tree + tree.T, diagonal=9)), ref.gaussian(6000)
    assert ref.error(quatreg.matmul(a, quatreg.solve(a, b, solver="splu")), b) < 1e-13


@pytest.mark.parametrize("which", ["SA", "LA", "LM"])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: laplacian(15) - 4.1 * ref.eye(225),
        lambda: laplacian(15, twisted=False) * 1e-20,
        lambda: np.kron(np.eye(4)[..., None], laplacian(7, twisted=False)),
        lambda: real(np.diag(np.geomspace(1, 1e-3, 200) ** 3 - 0.01 * (np.arange(200) > 195))),
        lambda: ref.eye(200),
        lambda: 0 * ref.eye(200),
    ],
    ids=["indefinite", "double values", "four components", "graded", "identity", "zero"],
)
def test_extreme_eigenpairs(make, dtype, which):
    a = make().astype(dtype)
    w, v = on_host(quatreg.eigsh(sparse(a), 4, which))
    every = np.linalg.eigvalsh(ref.to_complex(a))[::2]
    wanted = {"SA": every[:4], "LA": every[-4:], "LM": np.sort(every[np.argsort(abs(every))[-4:]])}[
        which
    ]
    bound = 120 * np.finfo(dtype).eps * np.abs(every).max()
    assert (w.dtype, v.dtype) == (dtype, dtype)
    assert np.abs(w - wanted).max() <= 2 * bound
    assert np.linalg.norm(ref.mul(a, v) - v * w[:, None], axis=(0, 2)).max() <= bound
    assert ref.error(ref.mul(ref.adj(v), v), ref.eye(4)) < 30 * np.finfo(dtype).eps


def test_eigsh_is_reported():
    with pytest.raises(quatreg.ConvergenceError, match="max_iter"):
        quatreg.eigsh(sparse(laplacian(15)), 2, "SA", max_iter=2)
    with pytest.raises(quatreg.InputError, match="not Hermitian"):
        quatreg.eigsh(sparse(ref.gaussian(9, 9)), 2)
    with pytest.raises(quatreg.ConfigError, match="exceeds"):
        quatreg.eigsh(sparse(POSITIVE), 82)


@pytest.mark.parametrize("shape", [(150, 110), (110, 150), (20, 9)])
@pytest.mark.parametrize(
    "s", [np.linspace(1, 0.5, 9), [3, 3, 3, 1], np.geomspace(1, 1e-24, 9), [1, 0.5]], ids=str
)
def test_leading_triplets_of_an_operator(shape, s):
    a = ref.with_spectrum(*shape, s)[0]
    u, found, vh = on_host(quatreg.svd(by_products(a), rank=4))
    allowed = 1e-4 * found + 100 * EPS * found[0]
    assert np.all(np.abs(found - np.r_[s, 0, 0][:4]) <= allowed)
    assert np.all(
        np.linalg.norm(ref.mul(a, ref.adj(vh)) - u * found[:, None], axis=(0, 2)) <= allowed
    )
    assert ref.error(ref.mul(ref.adj(u), u), ref.eye(4)) < 1e-13
