"""`eigsh` with a shift, against all eigenvalues of the dense complex adjoint."""

import numpy as np
import pytest
import scipy.sparse as sp

import quatreg
from examples import EPS, dense_of
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only


def sparse(w, dtype="f8"):
    return quatreg.from_sparse(w.astype(dtype), *[sp.csr_array(w.shape, dtype=dtype)] * 3)


def second_differences(n):
    return sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def indefinite(components):
    parts = [sp.random_array((150, 150), density=0.03, random_state=c) for c in range(4)]
    skew = [(p - p.T) * (c + 1 < components) for c, p in enumerate(parts[1:])]
    return quatreg.from_sparse(parts[0] + parts[0].T, *skew)


GRID = sp.kronsum(second_differences(13), second_differences(13))
MATRICES = {
    "real": indefinite(1),
    "complex": indefinite(2),
    "quaternion": indefinite(4),
    "repeated values": sparse(GRID),
    "singular": sparse(sp.csgraph.laplacian(abs(GRID))),
    "a beam": sparse(second_differences(150) @ second_differences(150)),
    "far from zero": sparse(
        second_differences(150) @ second_differences(150) + 5 * sp.eye_array(150)
    ),
    "tiny": sparse(1e-150 * GRID),
}


def spectrum(a):
    return np.linalg.eigvalsh(ref.to_complex(dense_of(a)))[::2]


def expect_pairs(a, found, distance, k, eps=EPS):
    (w, v), values = found, spectrum(a)
    size = np.abs(values).max()
    assert np.abs(np.sort(distance(w)) - np.sort(distance(values))[:k]).max() < 200 * eps * size
    assert np.linalg.norm((a @ v - v * w[:, None]) / size) < 200 * eps * k**0.5
    assert ref.error(ref.mul(ref.adj(v), v), ref.eye(k)) < 100 * eps
    assert np.all(np.diff(w) >= 0)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("k", [1, 5])
def test_the_nearest_and_the_lowest(name, k):
    values = spectrum(a := MATRICES[name])
    expect_pairs(a, quatreg.eigsh(a, k, "SA"), lambda w: w, k)
    expect_pairs(a, quatreg.eigsh(a, k, "SM"), np.abs, k)
    for sigma in (
        values[60],
        (values[90] + 2 * values[91]) / 3,
        1.01 * values[-1],
        -9 * values[-1],
    ):
        expect_pairs(a, quatreg.eigsh(a, k, sigma=sigma), lambda w, s=sigma: np.abs(w - s), k)


def test_other_forms_of_a_matrix():
    a = MATRICES["quaternion"]
    near = spectrum(a)[70] + 1e-3
    for given in (quatreg.Operator(a.shape, a.product, a.product), dense_of(a)):
        expect_pairs(a, quatreg.eigsh(given, 3, sigma=near), lambda w: np.abs(w - near), 3)
    large = sparse(second_differences(520))
    expect_pairs(large, quatreg.eigsh(dense_of(large), 2, sigma=2), lambda w: np.abs(w - 2), 2)
    found = quatreg.eigsh(single := sparse(GRID, "f4"), 3, sigma=1.0)
    assert found.eigenvalues.dtype == found.eigenvectors.dtype == "f4"
    expect_pairs(single, found, lambda w: np.abs(w - 1), 3, np.finfo("f4").eps)


def test_a_long_chain_turns_to_solves_by_itself():
    w = quatreg.eigsh(sparse(second_differences(n := 20_000)), 2, "SA", max_iter=200).eigenvalues
    assert w == pytest.approx(4 * np.sin(np.pi * np.arange(1, 3) / (2 * n + 2)) ** 2, rel=1e-7)


def test_an_expander_is_never_factored(monkeypatch):
    monkeypatch.setattr("scipy.sparse.linalg.splu", None)
    edges = sp.coo_array(
        (np.ones(20_000), np.random.default_rng(0).integers(2000, size=(2, 20_000)))
    )
    w = quatreg.eigsh(sparse(sp.csgraph.laplacian(edges + edges.T)), 1, "SA").eigenvalues
    assert abs(w[0]) < 1e-12


@pytest.mark.parametrize("sigma", [np.nan, 1j, "1", [1, 2]])
def test_a_bad_shift(sigma):
    with pytest.raises(quatreg.ConfigError, match="sigma"):
        quatreg.eigsh(ref.eye(3), 1, sigma=sigma)
