import threading
from dataclasses import dataclass

import numpy as np
import pytest

import quatreg
from quatreg import Capability, IterativeSolver, Solver, Step
from quatreg.testing import check_backend, check_solver, parametrize_with_checks
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only


@parametrize_with_checks([*quatreg.solvers().values(), quatreg.backends()["numpy"]])
def test_built_ins_conform(plugin, check):
    check(plugin)


def right_answer(a):
    return a.like(ref.pinv(a.to_array(), 1e-14).astype(a.dtype))


@dataclass(frozen=True)
class Sound(Solver):
    name = "sound"
    capabilities = Capability.RECTANGULAR | Capability.RANK_DEFICIENT

    def iterate(self, problem):
        yield Step(self.answer(problem.a), final=True)

    def answer(self, a):
        return right_answer(a)


class WrongSide(Sound):
    """Inverts as if the unknown stood on the left."""

    def answer(self, a):
        return a.like(ref.pinv(a.to_array().swapaxes(0, 1)).swapaxes(0, 1).astype(a.dtype))


class NotANumber(Sound):
    def answer(self, a):
        return a.H * float("nan")


class WrongShape(Sound):
    def answer(self, a):
        return a.zeros(1, 17)


class DropsASingularValue(Sound):
    def answer(self, a):
        return a.like(ref.pinv(a.to_array(), rtol=0.4).astype(a.dtype))


class OnlyALeftInverse(Sound):
    def answer(self, a):
        weights = a.H.scale_columns(np.linspace(1, 2, a.shape[0], dtype=a.dtype))
        return right_answer(weights @ a) @ weights


class Overwrites(Sound):
    def answer(self, a):
        a.to_array()[...] *= 2
        return right_answer(a)


@dataclass(frozen=True)
class FalseSuccess(IterativeSolver):
    name = "false"

    def iterate(self, problem):
        while True:
            yield Step(right_answer(problem.a) * 1.01, residual=0.0)

    def default_max_iter(self, n):
        return 3


def test_a_sound_solver_passes():
    check_solver(Sound())
    check_solver("cholqr")


@pytest.mark.parametrize(
    ("faulty", "check"),
    [
        (DropsASingularValue, "drops_nothing_above_the_cutoff"),
        (WrongSide, "inverts_square_matrices"),
        (NotANumber, "inverts_square_matrices"),
        (FalseSuccess, "claims_no_false_success"),
        (Overwrites, "leaves_its_input_alone"),
        (OnlyALeftInverse, "inverts_tall_and_wide_matrices"),
    ],
)
def test_faulty_solvers_fail_the_check_that_names_the_fault(faulty, check):
    with pytest.raises(AssertionError, match=check):
        check_solver(faulty())


@pytest.mark.parametrize(
    "faulty",
    [WrongSide, NotANumber, WrongShape, DropsASingularValue, OnlyALeftInverse, FalseSuccess],
)
def test_the_driver_lets_no_wrong_answer_through(faulty):
    a, _ = ref.conditioned(9, 6, 3)
    with pytest.raises(quatreg.ConvergenceError):
        quatreg.pinv(a, solver=faulty())
    with pytest.raises(quatreg.ConvergenceError):
        quatreg.lstsq(a, ref.gaussian(9), solver=faulty())


@pytest.mark.parametrize("option", [threading.Lock(), object()], ids=["unsendable", "unequal"])
def test_a_local_class_is_checked_for_pickling(option):
    @dataclass(frozen=True)
    class Local(Sound):
        state: object = 3

    check_solver(Local())
    with pytest.raises(AssertionError, match="survives_pickling"):
        check_solver(Local(option))


def test_a_backend_whose_cholesky_fails_silently_is_caught():
    class Silent(type(quatreg.backends()["numpy"])):
        def inverse_cholesky(self, a):
            return a

    with pytest.raises(AssertionError, match="reports_a_failed_cholesky"):
        check_backend(Silent())
