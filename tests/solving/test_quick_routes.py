"""The quick first attempts of `auto`: each is taken where it should be, and gives way otherwise."""

import numpy as np
import pytest

import quatreg
from examples import EPS
from quatreg.solving.kinds import least_squares, square
from quatreg.testing import reference as ref
from quatreg_solvers._sketches import _normal


def spy(monkeypatch, module, name):
    """The list of what the function has returned."""
    results, original = [], getattr(module, name)

    def noted(*arguments):
        results.append(original(*arguments))
        return results[-1]

    monkeypatch.setattr(module, name, noted)
    return results


@pytest.mark.parametrize("residual", [0, 1])
@pytest.mark.parametrize(
    ("kappa", "rank", "is_taken"),
    [(2, 24, True), (1e3, 24, True), (1e5, 24, True), (1e9, 24, False), (10, 20, False)],
)
def test_tall_least_squares(on, monkeypatch, kappa, rank, is_taken, residual):
    attempts = spy(monkeypatch, least_squares, "solve_tall")
    a, inverse = ref.conditioned(1500, 24, kappa, rank)
    b = ref.mul(a, ref.gaussian(24, 3)) + residual * ref.gaussian(1500, 3, seed=1)
    b[:, 1] = 0
    x = on(quatreg.lstsq, a, b)
    assert (attempts[0] is not None) == is_taken
    assert ref.error(x, ref.mul(inverse, b)) < 100 * kappa * EPS
    gradient = ref.mul(ref.adj(a), b - ref.mul(a, x))
    assert np.linalg.norm(gradient) < 50 * EPS * (np.linalg.norm(x) + np.linalg.norm(b))


def test_tall_least_squares_with_units_a_ridge_and_a_cutoff(on):
    a, wanted = ref.gaussian(1500, 24), ref.gaussian(24, 1, seed=1)
    units, b = np.logspace(-4, 4, 24)[:, None], ref.mul(a, wanted)
    assert ref.error(on(quatreg.lstsq, a * units, b) * units[:, None], wanted) < 20 * EPS
    for ridge in (1e-3, 1e3, 1e12):
        x = on(quatreg.lstsq, a, b, ridge=ridge)
        assert ref.error(x, ref.mul(ref.ridge_inverse(a, ridge), b)) < 100 * EPS
    a, kept = (ref.with_spectrum(1500, 24, s) for s in ([1] * 23 + [1e-3], [1] * 23))
    assert np.linalg.norm(on(quatreg.lstsq, a[0], b, rtol=1e-2)) < np.linalg.norm(b)
    assert ref.error(on(quatreg.lstsq, kept[0], b), ref.mul(kept[1], b)) < 1e-12


@pytest.mark.host_only
@pytest.mark.parametrize(
    ("s", "passes"),
    [
        (np.geomspace(1, 1e-3, 330), True),
        (np.geomspace(1, 1e-11, 330), False),
        ([1] * 329 + [1e-10], False),
    ],
    ids=["mild", "graded", "one small value"],
)
def test_mixed_precision(monkeypatch, s, passes):
    attempts = spy(monkeypatch, square, "solve_square")
    (a, inverse), b = ref.with_spectrum(330, 330, s), ref.gaussian(330, 2)
    x = quatreg.solve(a, b)
    if quatreg.factor.factors_quickly(quatreg.QMatrix(a)):
        assert (not attempts[0].failure) == passes
    assert ref.error(x, ref.mul(inverse, b)) < 100 * EPS / min(s)
    assert np.linalg.norm(ref.mul(a, x) - b) < 50 * EPS * np.linalg.norm(x)


def test_mixed_precision_refuses_a_singular_matrix_with_a_consistent_b():
    a = ref.with_spectrum(330, 330, [1] * 329)[0]
    with pytest.raises(quatreg.SingularMatrixError, match="rank 329"):
        quatreg.solve(a, ref.mul(a, ref.gaussian(330, 1)))


@pytest.mark.parametrize("shape", [(150, 130), (130, 150), (130, 130), (400, 60)])
@pytest.mark.parametrize(("rows", "columns"), [([0], []), ([], [-1]), ([3, 4, 9], [0, 30, 31])])
def test_zero_rows_and_columns(on, shape, rows, columns):
    a, b = ref.gaussian(*shape), ref.gaussian(shape[0], 2, seed=1)
    a[rows], a[:, columns] = 0, 0
    a[shape[0] // 2, 5], a[7, shape[1] // 2] = 0, 0  # lines that only look zero at first
    wanted, rank = ref.pinv(a), min(shape[0] - len(rows), shape[1] - len(columns))
    assert ref.error(on(quatreg.pinv, a), wanted) < 1e-11
    assert ref.error(on(quatreg.lstsq, a, b), ref.mul(wanted, b)) < 1e-11
    assert quatreg.pinv(a, full_output=True)[1].rank == quatreg.matrix_rank(a) == rank


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("rtol", [8e-3, 1e-2, 0.3])
@pytest.mark.parametrize("gap", [3e-2, 0.5])
def test_a_large_cutoff(on, dtype, rtol, gap):
    above, below = np.geomspace(1, rtol * (1 + gap), 40), np.geomspace(rtol * (1 - gap), 1e-9, 50)
    u, v = ref.orthonormal(140, 90, 0), ref.orthonormal(90, 90, 1)
    a = ref.mul(u * np.r_[above, below][:, None], ref.adj(v))
    wanted = ref.mul(v[:, :40] / above[:, None], ref.adj(u[:, :40]))
    x = on(quatreg.pinv, a.astype(dtype), rtol=rtol)
    assert ref.error(x, wanted) < 100 * np.finfo(dtype).eps / rtol


@pytest.mark.parametrize("rtol", [None, 1e-5])
@pytest.mark.parametrize("least", [1e-2, 2e-5, 5e-6, 1e-9, 1e-15])
def test_the_rank_where_cholesky_may_prove_it_full(rtol, least):
    a = ref.with_spectrum(60, 50, [1] * 49 + [least])[0]
    assert quatreg.matrix_rank(a, rtol=rtol) == 49 + (least > (rtol or 60 * EPS))


@pytest.mark.parametrize("shape", [(70, 60), (200, 60), (3, 70, 60)])
@pytest.mark.parametrize("solver", ["ns", "hyperpower"])
def test_steps_in_float32_end_at_the_accuracy_of_float64(on, shape, solver):
    a = ref.gaussian(*shape)
    assert ref.error(on(quatreg.pinv, a, solver=solver), ref.pinv(a)) < 100 * EPS


@pytest.mark.parametrize(
    "shapes", [((50, 1), (1, 70)), ((50, 70), (70,)), ((2, 1, 3, 5), (4, 1, 1)), ((5,), (1,))]
)
def test_a_product_of_entries_that_broadcast(shapes):
    p, q = (ref.gaussian(*shape, seed=seed) for seed, shape in enumerate(shapes))
    p, q = p[::-1], np.asfortranarray(q)
    wanted = ref.mul(p[..., None, None, :], q[..., None, None, :])[..., 0, 0, :]
    assert ref.error(quatreg.multiply(p, q), wanted) < 4 * EPS
    p[-1] = np.nan
    with pytest.raises(quatreg.InputError, match="a holds NaN"):
        quatreg.multiply(p, q)


def test_the_sketches_are_normal():
    from scipy.stats import kstest

    drawn = _normal(np.random.default_rng(0), (2, 50_000))
    assert kstest(2 * drawn.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(drawn)[0, 1]) < 0.02
