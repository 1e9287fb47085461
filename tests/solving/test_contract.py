"""The accuracy contract, on matrices built from known factors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import quatreg
from examples import ANY_RANK, EPS, SOLVERS
from quatreg.testing import reference as ref

SPECTRA = [
    lambda r, kappa: np.geomspace(1, 1 / kappa, r),
    lambda r, kappa: np.linspace(1, 1 / kappa, r),
    lambda r, kappa: np.r_[np.ones(r - 1), 1 / kappa],
    lambda r, kappa: np.r_[1, np.ones(r - 1) / kappa],
]


@st.composite
def problems(draw, deficient_digits=12):
    m, n = draw(st.integers(1, 45)), draw(st.integers(1, 45))
    dtype = draw(st.sampled_from([np.float64, np.float32]))
    rank = min(m, n) if draw(st.booleans()) else draw(st.integers(1, min(m, n)))
    eps = np.finfo(dtype).eps
    digits = min(12 if rank == min(m, n) else deficient_digits, -np.log10(30 * max(m, n) * eps))
    s = draw(st.sampled_from(SPECTRA))(rank, 10 ** (draw(st.integers(0, 8)) / 8 * digits))
    a, x = ref.with_spectrum(m, n, s, draw(st.integers(0, 999)))
    scale = 10.0 ** (draw(st.integers(-2, 2)) * (90 if dtype == np.float64 else 11))
    return (a * scale).astype(dtype), x / scale, rank, 100 * s.max() / s.min() * eps


@pytest.mark.parametrize("solver", ["auto", "qsvd", "cholqr", "qr", "cod"])
@given(problem=problems())
def test_direct_solvers(on, solver, problem):
    a, wanted, rank, bound = problem
    if solver in ("cholqr", "qr") and rank < min(a.shape[:2]):
        with pytest.raises(quatreg.ConvergenceError, match="qsvd"):
            on(quatreg.pinv, a, solver=solver)
        return
    x, info = on(quatreg.pinv, a, solver=solver, full_output=True)
    assert (x.dtype, info.rank) == (a.dtype, rank)
    assert max(ref.error(x, wanted), *ref.penrose(a, x)) <= bound


@pytest.mark.parametrize("solver", ["ns", "hyperpower"])
@given(problem=problems(deficient_digits=6))
@pytest.mark.slow
def test_newton_schulz_family(on, solver, problem):
    a, wanted, rank, bound = problem
    x, info = on(quatreg.pinv, a, solver=solver, full_output=True)
    assert (x.dtype, info.rank) == (a.dtype, rank)
    assert ref.error(x, wanted) <= bound


@pytest.mark.parametrize("solver", ANY_RANK)
@pytest.mark.parametrize(
    ("kappa", "rank"), [(30, 110), (1e4, 110), (1e12, 110), (5, 50), (1e6, 80)]
)
def test_blocked_and_mixed_precision_sizes(solver, kappa, rank):
    a, wanted = ref.conditioned(125, 110, kappa, rank)
    x, info = quatreg.pinv(a, solver=solver, full_output=True)
    assert info.rank == rank
    assert ref.error(x, wanted) <= 100 * kappa * EPS


@pytest.mark.parametrize("solver", ["rsp", "hybrid", "cgne", "qgmres"])
@pytest.mark.parametrize("shape", [(10, 10), (14, 9), (9, 14)])
@pytest.mark.parametrize(("kappa", "rank"), [(10, None), (1e4, None), (1e11, None), (10, 4)])
@pytest.mark.slow
def test_other_iterations_meet_tol_or_name_a_solver_that_will(on, solver, shape, kappa, rank):
    a, _ = ref.conditioned(*shape, kappa, rank)
    try:
        x = on(quatreg.pinv, a, solver=solver, tol=1e-8, seed=0, max_iter=150)
    except (quatreg.ConvergenceError, quatreg.CapabilityError) as error:
        message = str(error)
    else:
        product = ref.mul(a, x) if shape[0] < shape[1] or solver == "qgmres" else ref.mul(x, a)
        assert ref.error(product, ref.eye(min(shape))) <= 1.01e-8
        return
    assert "auto" in message
    assert kappa > 10 or rank or (solver == "qgmres" and shape != (10, 10))


@pytest.mark.parametrize("solver", ANY_RANK)
def test_a_lone_small_singular_value_is_not_taken_for_zero(on, solver):
    a, wanted = ref.with_spectrum(5, 3, [1, 1, 1e-10])
    assert ref.error(on(quatreg.pinv, a, solver=solver), wanted) <= 100 * 1e10 * EPS


@pytest.mark.host_only
def test_without_kernels_auto_escalates_only_as_far_as_it_must(no_kernels):
    def ran(a):
        with no_kernels():
            return quatreg.pinv(a, full_output=True)[1].solver

    assert ran(ref.conditioned(70, 60, 1e10)[0]) == "cholqr"
    assert ran(ref.conditioned(70, 60, 100, rank=30)[0]) == "cod"
    assert ran(ref.conditioned(70, 60, 1e19)[0]) == "qsvd"


def test_nearly_parallel_columns():
    a = ref.gaussian(40, 30)
    a[:, 1] = a[:, 0] + 1e-8 * a[:, 1]
    assert max(ref.penrose(a, quatreg.pinv(a))) <= 100 * np.linalg.cond(ref.to_complex(a)) * EPS


@pytest.mark.parametrize("loops", [True, False])
def test_a_spectrum_without_a_gap(column_loops, loops):
    if loops:
        column_loops()
    s = np.geomspace(1, 1e-9, 90)
    a, _ = ref.with_spectrum(95, 90, s)
    x, info = quatreg.pinv(a, rtol=1e-5, full_output=True)
    assert info.rank == np.sum(s > 1e-5)
    assert ref.error(x, ref.pinv(a, rtol=1e-5)) <= 100 * 1e5 * EPS


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_rtol_is_obeyed_or_the_solver_says_that_it_cannot(on, solver):
    a, _ = ref.with_spectrum(6, 6, [1, 0.8, 0.5, 0.3, 1e-5, 1e-6])
    if solver in ANY_RANK:
        assert ref.error(on(quatreg.pinv, a, solver=solver, rtol=1e-3), ref.pinv(a, 1e-3)) < 1e-13
    else:
        with pytest.raises(quatreg.ConvergenceError):
            on(quatreg.pinv, a, solver=solver, rtol=1e-3, seed=0, max_iter=100)


@pytest.mark.parametrize("solver", ANY_RANK)
def test_each_matrix_of_a_stack_has_its_own_rank_and_scale(on, solver):
    pairs = [
        ref.conditioned(8, 6, kappa, rank) for kappa, rank in ((2, 6), (1e9, 6), (50, 2), (1e3, 5))
    ]
    a = np.stack(
        [*(a * 10.0 ** (-30 * i) for i, (a, _) in enumerate(pairs)), *np.zeros((2, 8, 6, 4))]
    )
    x, info = on(quatreg.pinv, a.reshape(2, 3, 8, 6, 4), solver=solver, full_output=True)
    assert info.rank == ((6, 6, 2), (5, 0, 0))
    x = x.reshape(6, 6, 8, 4)
    for i, kappa in enumerate((2, 1e9, 50, 1e3)):
        assert ref.error(x[i] * 10.0 ** (-30 * i), pairs[i][1]) <= 100 * kappa * EPS
    assert not x[4:].any()


def test_a_long_stack_goes_in_pieces():
    a = ref.gaussian(2500, 5, 4)
    a[1700, :, 1] = a[1700, :, 0]
    x, info = quatreg.pinv(a, full_output=True)
    assert np.flatnonzero(np.array(info.rank) != 4).tolist() == [1700]
    assert np.abs(x - ref.pinv(a)).max() < 1e-11
