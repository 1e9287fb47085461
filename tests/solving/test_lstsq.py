from itertools import product

import numpy as np
import pytest
import quaternion

import quatreg
from examples import ANY_RANK, EPS, ONE, QI, QJ, QK, SOLVERS, A, B
from quatreg.testing import reference as ref


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_unknown_is_on_the_right(on, solver):
    assert on(quatreg.solve, QI[None, None], QK[None], solver=solver)[0] == pytest.approx(QJ)


@pytest.mark.parametrize("solver", [*ANY_RANK, "cgne"])
def test_minimum_norm_solution_of_a_singular_system(on, solver):
    x, info = on(quatreg.lstsq, B, np.array([ONE, 0 * ONE]), solver=solver, full_output=True)
    assert x == pytest.approx(np.array([ONE, -QI]) / 4)
    assert info.rank == (None if solver == "cgne" else 1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("b", [[ONE, 0 * ONE], [ONE, QJ]], ids=["inconsistent", "consistent"])
def test_solve_refuses_a_singular_matrix(on, solver, b):
    with pytest.raises(quatreg.SingularMatrixError, match="rank 1 of 2"):
        on(quatreg.solve, B, np.array(b), solver=solver, max_iter=60, seed=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("ridge", [0.0, 0.3, 1e12])
@pytest.mark.slow
def test_shapes_stacks_and_ridge(on, solver, ridge):
    if solver == "lu" and ridge:
        with pytest.raises(quatreg.CapabilityError, match="ridge"):
            on(quatreg.lstsq, A, B, solver=solver, ridge=ridge)
        return
    for m, n in [(5, 5)] if solver in ("qgmres", "lu") else [(7, 4), (4, 7)]:
        for a_stack, b_shape in (((), (m,)), ((2,), (m,)), ((), (3, m, 2)), ((2, 1), (2, m, 2))):
            a, b = ref.gaussian(*a_stack, m, n), ref.gaussian(*b_shape, seed=1)
            wanted = ref.mul(ref.ridge_inverse(a, ridge), b[:, None] if b.ndim == 2 else b)
            x = on(quatreg.lstsq, a, b, solver=solver, ridge=ridge, seed=0)
            assert ref.error(x, wanted[..., 0, :] if b.ndim == 2 else wanted) < 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_right_hand_side_has_its_own_scale(on, solver):
    (a, inverse), b = ref.conditioned(6, 6, 5), ref.gaussian(6, 4)
    scales = np.array([1e-250, 0, 1e-9, 1e100])[:, None]
    x = on(quatreg.solve, a * 1e-100, b * scales, solver=solver, seed=0)
    for column, scale in enumerate(scales[:, 0]):
        assert ref.error(x[:, column], ref.mul(inverse, b)[:, column] * scale * 1e100) < 1e-8


def backward_error(a, x, b):
    """Karlson and Walden's estimate for least squares, which is sharp to a factor near 1."""
    c, x, b = ref.to_complex(a), ref.to_complex(x)[:, 0], ref.to_complex(b)[:, 0]
    r = b - c @ x
    u, s, _ = np.linalg.svd(c, full_matrices=False)
    weights = s / np.hypot(s, np.linalg.norm(r) / np.linalg.norm(x))
    return np.linalg.norm(weights * (u.conj().T @ r)) / np.linalg.norm(x) / s[0]


@pytest.mark.parametrize(
    ("solver", "misfit"), [*product(["auto", "qsvd"], [0, 1e-6, 1]), ("ns", 0)]
)
@pytest.mark.parametrize("kappa", [50, 1e5, 1e8, 1e12])
def test_backward_stability(solver, kappa, misfit):
    a, _ = ref.conditioned(60, 25, kappa)
    u = np.linalg.svd(ref.to_complex(a))[0][:, 50:]
    outside = ref.from_complex(u @ u.conj().T @ ref.to_complex(ref.gaussian(60, 1, seed=2)))
    b = ref.mul(a, ref.gaussian(25, 1, seed=1)) + misfit * outside
    assert backward_error(a, quatreg.lstsq(a, b, solver=solver), b) < 30 * EPS


def test_cgne_does_not_take_a_small_singular_value_for_zero():
    (a, inverse), b = ref.with_spectrum(5, 3, [1, 1, 1e-11]), ref.gaussian(5, 1)
    assert ref.error(quatreg.lstsq(a, b, solver="cgne"), ref.mul(inverse, b)) < 1e-2


def test_kinds_and_types():
    a, b = quaternion.as_quat_array(A), quaternion.as_quat_array([ONE, QJ])
    assert quatreg.solve(a, b).shape == (2,)
    assert quatreg.solve(A.astype("f4"), np.ones((2, 4), "f4")).dtype == np.float32
    assert quatreg.solve(A.astype("f4"), np.ones((2, 4))).dtype == np.float64
    assert quatreg.lstsq(np.zeros((0, 3, 4)), np.zeros((0, 4))).shape == (3, 4)


@pytest.mark.parametrize(
    ("function", "a", "b", "message"),
    [
        (quatreg.lstsq, A, np.ones((3, 4)), "2 rows and b has 3"),
        (quatreg.lstsq, A, [ONE, np.nan * ONE], "b holds NaN"),
        (quatreg.lstsq, np.ones((2, 2, 2, 4)), np.ones((3, 2, 1, 4)), "stacks"),
        (quatreg.solve, A[:1], [ONE], "square"),
    ],
)
def test_bad_systems(function, a, b, message):
    with pytest.raises(quatreg.InputError, match=message):
        function(a, b)
