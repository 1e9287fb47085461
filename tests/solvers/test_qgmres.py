import numpy as np
import pytest

import quatreg
from examples import ONE, A, B
from quatreg.testing import reference as ref


def solved(on, a, b, **options):
    x, info = on(quatreg.solve, a, b, solver="qgmres", full_output=True, **options)
    assert ref.error(ref.mul(a, x), b) <= 1e-10
    return info.iterations


def test_it_ends_within_n_steps(on):
    assert solved(on, ref.gaussian(40, 40), ref.gaussian(40, 3, seed=1)) == 40


def test_lucky_breakdown(on):
    u = ref.orthonormal(12, 12)
    a = ref.mul(u * np.repeat([1.0, 2, 5], 4)[:, None], ref.adj(u))
    assert solved(on, a, np.concatenate([u[:, :1], ref.gaussian(12, 1)], axis=1)) == 3


def test_restarts(on):
    assert solved(on, ref.eye(20) + ref.gaussian(20, 20) / 20, ref.gaussian(20, 1), restart=3) > 3


def test_a_stall_is_reported(on):
    shift = np.roll(ref.eye(8), 1, axis=0)
    with pytest.raises(quatreg.ConvergenceError, match="stalled"):
        on(quatreg.solve, shift, ref.eye(8)[:, :1], solver="qgmres", restart=3)


def test_the_lu_preconditioner_pivots(on):
    a = ref.gaussian(40, 40)
    a[0, 0] = 0
    assert solved(on, a, ref.gaussian(40, 2, seed=1), preconditioner="lu") == 1


def test_a_callable_preconditioner():
    a, b = ref.gaussian(20, 20), ref.gaussian(20, 1, seed=1)
    rough = ref.pinv(a + 1e-3 * ref.gaussian(20, 20, seed=2))
    options = {
        "solver": "qgmres",
        "preconditioner": lambda v: ref.mul(rough, v),
        "backend": "numpy",
    }
    x, info = quatreg.solve(a, b, full_output=True, **options)
    assert info.iterations < 8
    assert ref.error(ref.mul(a, x), b) <= 1e-10


def test_zero_and_small_right_hand_sides(on):
    assert not on(quatreg.solve, A, np.zeros((2, 4)), solver="qgmres").any()
    assert solved(on, A, 1e-9 * ref.gaussian(2, 1)) == 2


def test_a_singular_matrix_is_not_converged_and_finite(on):
    with pytest.warns(quatreg.ConvergenceWarning):
        x, info = on(
            quatreg.solve,
            B,
            np.array([ONE, 0 * ONE]),
            solver="qgmres",
            on_failure="warn",
            full_output=True,
        )
    assert not info.converged
    assert np.abs(x).max() < 10


def test_an_inverse_in_groups_of_columns(monkeypatch):
    monkeypatch.setattr("quatreg_solvers.qgmres._BASIS_ENTRIES", 400)
    a = ref.gaussian(10, 10)
    x, info = quatreg.pinv(a, solver="qgmres", full_output=True)
    assert info.iterations == 30
    assert ref.error(x, ref.pinv(a)) < 1e-10
