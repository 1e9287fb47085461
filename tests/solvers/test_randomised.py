import numpy as np
import pytest

import quatreg
from quatreg.testing import reference as ref


@pytest.mark.parametrize("shape", [(20, 8), (8, 20)])
@pytest.mark.parametrize(
    "options", [{}, {"inner": "spd"}, {"sampling": "leverage"}, {"gamma": 1.3}], ids=str
)
def test_rsp_variants(on, shape, options):
    a = ref.gaussian(*shape)
    x = on(quatreg.pinv, a, solver="rsp", block=4, tol=1e-6, seed=1, **options)
    assert ref.error(x, ref.pinv(a)) < 1e-5


def test_each_rsp_step_is_a_projection():
    a, errors = ref.gaussian(12, 9), []
    for steps in range(8):
        with pytest.warns(quatreg.ConvergenceWarning):
            x = quatreg.pinv(a, solver="rsp", block=2, seed=0, max_iter=steps, on_failure="warn")
        errors.append(ref.error(x, ref.pinv(a)))
    assert (np.diff(errors) < 0).all()


def test_equilibration_copes_with_badly_scaled_columns():
    a = ref.gaussian(20, 6) * np.geomspace(1, 1e4, 6)[:, None]
    x, info = quatreg.pinv(a, solver="rsp", block=3, seed=0, full_output=True)
    assert info.iterations < 300
    assert ref.error(x, ref.pinv(a)) < 1e-6


def test_a_deficient_sketch_is_redrawn(monkeypatch):
    from quatreg_solvers import _sketches

    def with_repeated_rows(like, shape, rng, draw=_sketches.gaussian):
        drawn = draw(like, shape, rng)
        drawn[:1, :] = drawn[1:2, :]
        return drawn

    monkeypatch.setattr(_sketches, "gaussian", with_repeated_rows)
    a = ref.gaussian(12, 5)
    assert ref.error(quatreg.pinv(a, solver="rsp", block=3, seed=0), ref.pinv(a)) < 1e-7


@pytest.mark.parametrize("solver", ["rsp", "hybrid", "cgne"])
def test_defaults_solve_the_papers_matrices(solver):
    a = ref.gaussian(70, 50)
    assert ref.error(quatreg.pinv(a, solver=solver, seed=0), ref.pinv(a)) < 1e-6


@pytest.mark.parametrize("shape", [(30, 20), (20, 30)])
def test_hybrid_needs_few_cycles(on, shape):
    a = ref.gaussian(*shape)
    x, info = on(
        quatreg.pinv, a, solver="hybrid", block=4, order=8, cycle=3, seed=0, full_output=True
    )
    assert info.iterations <= 5
    assert ref.error(x, ref.pinv(a)) < 1e-9


@pytest.mark.parametrize(
    "options", [{"solver": "rsp"}, {"solver": "cgne", "precondition_rank": 3}], ids=str
)
def test_seeds_repeat_and_differ(options):
    first, again, other = (
        quatreg.pinv(ref.gaussian(12, 8), seed=seed, **options) for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("shape", [(60, 45), (45, 60)])
def test_the_nystrom_preconditioner_cuts_the_steps(on, shape):
    a, wanted = ref.with_spectrum(*shape, 0.7 ** np.arange(45) + 1e-3)
    steps = {}
    for rank in (0, 20):
        x, info = on(
            quatreg.pinv, a, solver="cgne", precondition_rank=rank, seed=0, full_output=True
        )
        assert ref.error(x, wanted) < 1e-8
        steps[rank] = info.iterations
    assert steps[20] < steps[0] / 2


def test_the_preconditioner_keeps_the_solution_of_least_norm():
    (a, inverse), b = ref.conditioned(15, 12, 30, rank=6), ref.gaussian(15, 2)
    for rank in (3, 9):
        x = quatreg.lstsq(a, b, solver="cgne", precondition_rank=rank, seed=0)
        assert ref.error(x, ref.mul(inverse, b)) < 1e-7
