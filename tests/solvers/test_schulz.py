from itertools import pairwise

import numpy as np
import pytest

import quatreg
from examples import EPS
from quatreg import QMatrix
from quatreg.testing import reference as ref
from quatreg_solvers.hyperpower import neumann_sum


def deviations(on, a, steps, **options):
    """F_k = I - X_k A for a tall matrix, and E_k = I - A X_k for a wide one, both complex."""
    alpha = 1 / np.linalg.norm(a) ** 2
    for k in range(steps):
        with pytest.warns(quatreg.ConvergenceWarning):
            x = on(
                quatreg.pinv,
                a,
                alpha=alpha,
                accelerate=False,
                max_iter=k,
                on_failure="warn",
                **options,
            )
        if k == 0:
            assert ref.error(x, alpha * ref.adj(a)) < 4 * EPS
        product = ref.mul(x, a) if a.shape[0] >= a.shape[1] else ref.mul(a, x)
        yield ref.to_complex(ref.eye(min(a.shape[:2])) - product)


@pytest.mark.parametrize("shape", [(9, 6), (6, 9)], ids=["column form", "row form"])
@pytest.mark.parametrize("gamma", [1.0, 0.6])
@pytest.mark.parametrize("scale", [1, 1e30])
def test_the_papers_damped_recurrence(on, shape, gamma, scale):
    found = list(deviations(on, scale * ref.gaussian(*shape), 5, solver="ns", gamma=gamma))
    for f, following in pairwise(found):
        assert np.abs(following - ((1 - gamma) * f + gamma * f @ f)).max() < 50 * EPS


@pytest.mark.parametrize("shape", [(9, 8), (8, 9)])
@pytest.mark.parametrize("order", [2, 3, 4, 5, 7, 8, 10, 16])
def test_the_hyperpower_recurrence(on, shape, order):
    f, following = deviations(on, ref.gaussian(*shape), 2, solver="hyperpower", order=order)
    assert np.abs(following - np.linalg.matrix_power(f, order)).max() < 100 * EPS


@pytest.mark.parametrize(
    ("order", "products"),
    [(2, 0), (3, 1), (4, 2), (8, 4), (16, 6), (10, 4), (17, 6), (26, 8), (101, 18)],
)
def test_the_products_in_a_neumann_sum(order, products):
    f, counted = ref.gaussian(4, 4) / 8, []
    total = neumann_sum(QMatrix(f), order, lambda a, b: counted.append(1) or a @ b)
    wanted = sum(np.linalg.matrix_power(ref.to_complex(f), i) for i in range(order))
    assert len(counted) == products
    assert ref.error(total.to_array(), ref.from_complex(wanted)) < 20 * EPS


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "ns", "gamma": 0.5},
        {"solver": "ns", "accelerate": False},
        {"solver": "ns", "alpha": 1.9},
        {"solver": "hyperpower", "order": 3},
        {"solver": "hyperpower", "order": 16},
        {"solver": "hyperpower", "order": 6, "accelerate": False},
    ],
    ids=str,
)
@pytest.mark.parametrize(("kappa", "rank"), [(1e9, 9), (1e4, 5), (1, 9)])
def test_options_keep_the_contract(on, options, kappa, rank):
    a, wanted = ref.conditioned(12, 9, kappa, rank)
    assert ref.error(on(quatreg.pinv, a, **options), wanted) <= 100 * kappa * EPS


def test_the_last_residual_is_measured_not_forecast():
    a, _ = ref.conditioned(12, 9, 1e8)
    x, info = quatreg.pinv(a, solver="ns", full_output=True)
    assert 0.1 < info.residual / ref.error(ref.mul(x, a), ref.eye(9)) < 10


def test_acceleration_saves_steps():
    a, _ = ref.conditioned(40, 30, 1e8)
    fast, plain = (
        quatreg.pinv(a, solver="ns", accelerate=each, full_output=True)[1] for each in (True, False)
    )
    assert fast.iterations < 0.7 * plain.iterations


def test_too_large_an_alpha_is_reported(on):
    with pytest.raises(quatreg.ConvergenceError, match="diverged"):
        on(quatreg.pinv, ref.conditioned(6, 5, 3)[0], solver="ns", alpha=2.5)


def test_it_recovers_when_the_power_method_underestimates(monkeypatch):
    monkeypatch.setattr(
        "quatreg_solvers._small_side._largest_eigenvalue", lambda *_, **__: np.float64(0.3)
    )
    a, wanted = ref.conditioned(12, 9, 100)
    assert ref.error(quatreg.pinv(a, solver="ns", backend="numpy"), wanted) < 100 * 100 * EPS
