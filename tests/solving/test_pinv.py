"""Small inputs that break libraries of this kind, and the driver's own duties."""

import pickle

import numpy as np
import pytest
import quaternion

import quatreg
from examples import ANY_RANK, EPS, ONE, QI, QJ, QK, RECTANGULAR, SOLVERS, A, B, peak_bytes
from quatreg.algebra import Diagonal
from quatreg.testing import reference as ref


@pytest.mark.parametrize("solver", SOLVERS)
def test_known_inverses_at_any_scale(on, solver):
    for c, dtype in ((1, float), (1e200, float), (1e-200, float), (1e25, "f4"), (1e-25, "f4")):
        x = on(quatreg.pinv, (c * A).astype(dtype), solver=solver, seed=0)
        assert x.dtype == dtype
        assert ref.error(x, ref.adj(A) / 2 / c) < (1e-7 if dtype is float else 1e-3)
    x = on(quatreg.pinv, np.stack([A, 1e-8 * A]), solver=solver, seed=0)
    assert ref.error(x * np.array([1, 1e-8])[:, None, None, None], [ref.adj(A) / 2] * 2) < 1e-7


@pytest.mark.parametrize("solver", RECTANGULAR)
def test_the_example_of_huang_wang_and_zhang(on, solver):
    a = np.array([[ONE, QI + 2 * QK, 3 * ONE], [QI, 6 * ONE + QJ, 7 * ONE]])
    x = on(quatreg.pinv, a, solver=solver, seed=0)
    assert x[0, 0] == pytest.approx([47 / 347, 21 / 694, 11 / 694, 0], abs=1e-7)


@pytest.mark.parametrize("solver", ANY_RANK)
def test_rank_deficient_cases(on, solver):
    x, info = on(quatreg.pinv, B, solver=solver, full_output=True)
    assert ref.error(x, ref.adj(B) / 4) < 100 * EPS
    assert info.rank == 1
    ones = np.ones((50, 50, 1)) * ONE
    assert ref.error(on(quatreg.pinv, ones, solver=solver), ones / 2500) < 100 * EPS


@pytest.mark.parametrize("solver", SOLVERS)
def test_zero_and_empty_matrices(on, solver):
    x, info = on(quatreg.pinv, np.zeros((3, 3, 4)), solver=solver, full_output=True)
    assert (x.shape, x.any(), info.rank) == ((3, 3, 4), False, 0)
    assert on(quatreg.pinv, np.zeros((0, 3, 4)), solver=solver).shape == (3, 0, 4)
    assert on(quatreg.pinv, np.zeros((0, 2, 2, 4)), solver=solver).shape == (0, 2, 2, 4)


@pytest.mark.parametrize("solver", RECTANGULAR)
@pytest.mark.parametrize("shape", [(7, 4), (4, 7)])
@pytest.mark.parametrize("ridge", [1e-3, 2.0, 1e18])
def test_ridge(on, solver, shape, ridge):
    a = ref.gaussian(*shape)
    x = on(quatreg.pinv, a, ridge=ridge, solver=solver, seed=0)
    bound = 1e-6 if solver in ("rsp", "hybrid", "cgne") else 1e-13
    assert ref.error(x, ref.ridge_inverse(a, ridge)) < bound


def test_ridge_with_a_solver_for_square_matrices(on):
    a = ref.gaussian(5, 5)
    assert (
        ref.error(on(quatreg.pinv, a, ridge=0.5, solver="qgmres"), ref.ridge_inverse(a, 0.5)) < 1e-8
    )


def test_memory_layouts_and_types():
    a = np.random.default_rng(0).integers(0, 255, (6, 4, 4))
    wanted, read_only = ref.pinv(a), a.astype(float)
    read_only.flags.writeable = False
    strided = np.repeat(a, 2, axis=1).astype(float)[:, ::2]
    for form in (
        a.astype(np.uint8),
        a.tolist(),
        a.astype(">f8"),
        np.asfortranarray(a),
        strided,
        read_only,
        np.ma.array(a),
    ):
        x = quatreg.pinv(form)
        assert (type(x), x.dtype) == (np.ndarray, np.float64)
        assert ref.error(x, wanted) < 1e-13


def test_the_result_has_the_callers_kind():
    import quaternionic

    wanted = ref.adj(A) / 2
    assert np.allclose(quaternion.as_float_array(quatreg.pinv(quaternion.as_quat_array(A))), wanted)
    assert np.allclose(quatreg.pinv(quatreg.QMatrix(A)).to_array(), wanted)
    x = quatreg.pinv(quaternionic.array(A))
    assert isinstance(x, quaternionic.array)
    assert np.allclose(x.ndarray, wanted)
    assert quatreg.from_xyzw([1, 2, 3, 0]).tolist() == [0, 1, 2, 3]
    assert quatreg.to_xyzw([0, 1, 2, 3]).tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize(
    ("a", "message"),
    [
        (np.ones((4, 5, 8)), r"shape \(4, 5, 8\).*m, n, 4"),
        (np.ones((4, 4)), r"shape \(4, 4\)"),
        (np.ones((2, 2, 4), complex), "complex"),
        (np.ma.masked_equal(A, 1), "masked"),
        ([[[1, 2, 3, 4]], [[1, 2]]], "rectangular"),
        ("text", "type"),
        (np.where(A == 1, np.nan, A), "NaN"),
        (np.where(A == 1, np.inf, A), "infinity"),
    ],
)
@pytest.mark.parametrize(
    "function", ["pinv", "svd", "qr", "norm", "cond", "matrix_rank", "adjoint"]
)
def test_bad_matrices(function, a, message):
    if function == "norm" and getattr(a, "shape", None) == (4, 4):  # that is a vector
        a, message = a[0], r"shape \(4,\)"
    with pytest.raises(quatreg.InputError, match=message):
        getattr(quatreg, function)(a)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solver": "nz"}, "Valid: auto, cg, cgne"),
        ({"solver": "ns", "gama": 1}, "Did you mean 'gamma'"),
        ({"solver": "ns", "gamma": 1.5}, "gamma"),
        ({"solver": "hyperpower", "order": 1}, "order"),
        ({"solver": "rsp", "inner": "lu"}, "qr, spd"),
        ({"backend": "jax"}, "numpy"),
        ({"ridge": -1}, "ridge"),
        ({"rtol": np.nan}, "rtol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"on_failure": "ignore"}, "raise, warn"),
    ],
)
def test_bad_settings(keywords, message):
    with pytest.raises(quatreg.ConfigError, match=message):
        quatreg.pinv(A, **keywords)


def test_a_result_that_overflows_is_an_error():
    with pytest.raises(quatreg.InputError, match="overflows"):
        quatreg.pinv(1e-320 * A)


@pytest.mark.parametrize("solver", ANY_RANK)
def test_a_long_float32_matrix_keeps_its_rank(solver):
    a, wanted = ref.with_spectrum(500_000, 2, [1, 0.01])
    x, info = quatreg.pinv(a.astype(np.float32), solver=solver, full_output=True)
    assert info.rank == 2
    assert ref.error(x, wanted) < 100 * 100 * np.finfo(np.float32).eps


@pytest.mark.host_only
@pytest.mark.parametrize("solver", ["auto", "ns", "qsvd", "cgne", "hybrid"])
def test_nothing_grows_with_the_square_of_the_long_side(solver):
    tall = ref.gaussian(100_000, 3)
    for a in (tall, ref.adj(tall)):
        residuals, peak = peak_bytes(
            lambda a=a: quatreg.penrose_residuals(a, quatreg.pinv(a, solver=solver))
        )
        assert max(residuals) < 1e-9
        assert peak < 30 * a.nbytes


def test_falling_short_raises_or_warns(on):
    a = ref.gaussian(9, 7)
    with pytest.raises(quatreg.ConvergenceError, match=r"max_iter=2.*qsvd"):
        on(quatreg.pinv, a, solver="ns", max_iter=2)
    with pytest.warns(quatreg.ConvergenceWarning):
        x, info = on(quatreg.pinv, a, solver="ns", max_iter=2, on_failure="warn", full_output=True)
    assert (info.converged, info.iterations) == (False, 2)
    assert ref.error(ref.mul(x, a), ref.eye(7)) == pytest.approx(info.residual)


def test_history_and_callback_agree():
    seen = []
    _, info = quatreg.pinv(
        ref.gaussian(9, 7),
        solver="ns",
        tol=1e-4,
        callback=lambda *step: seen.append(step),
        full_output=True,
    )
    assert seen == list(enumerate(info.history, 1))
    assert info.history[-1] == info.residual <= 1e-4 < info.history[-2]


@pytest.mark.parametrize("solver", ANY_RANK)
def test_a_diagonal_operator(backend, solver):
    entries = np.array([[0.0, 1e-9, 0.3], [1.0, 2.0, 40.0]])
    y = quatreg.pinv(Diagonal(backend.asarray(entries)), solver=solver).entries
    assert backend.to_numpy(y) == pytest.approx(
        np.array([[0, 1e9, 1 / 0.3], [1, 0.5, 0.025]]), rel=1e-14
    )


def test_reports_solvers_and_errors_pickle():
    with pytest.raises(quatreg.SingularMatrixError) as raised:
        quatreg.solve(B, [ONE, QK], solver="qgmres")
    info = quatreg.pinv(np.stack([A, B]), solver="ns", full_output=True)[1]
    for value in (info, raised.value, *quatreg.solvers().values()):
        assert pickle.loads(pickle.dumps(value)) == value


def test_a_job_too_large_for_memory_says_so():
    with pytest.raises(quatreg.OutOfMemoryError, match=r"needs about .* TB.*Dask"):
        quatreg.pinv(np.broadcast_to(ONE, (10**6, 10**6, 4)))
