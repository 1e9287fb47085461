"""Whatever a faulty plugin declares, its answer is refused or right."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest

import quatreg
from quatreg import Capability, IterativeSolver, Solver, Step
from quatreg.testing import check_solver
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only


def noise(x):
    return np.abs(x).max() * np.random.default_rng(0).normal(size=x.shape)


FAULTS = {
    "inverts rounding": lambda a, rtol: ref.pinv(a, 0),
    "has a cutoff of its own": lambda a, rtol: ref.pinv(a, 1e-8),
    "keeps one value": lambda a, rtol: ref.pinv(a, 0.999),
    "cuts too low": lambda a, rtol: ref.pinv(a, rtol / 30),
    "is a percent too large": lambda a, rtol: 1.01 * ref.pinv(a, rtol),
    "is noisy": lambda a, rtol: ref.pinv(a, rtol) + 0.01 * noise(ref.pinv(a, rtol)),
    "is huge": lambda a, rtol: 1e18 * noise(ref.adj(a)),
    "is zero": lambda a, rtol: 0 * ref.adj(a),
    "overwrites a": lambda a, rtol: ref.pinv(np.multiply(a, 2, out=a), rtol),
}
SPECTRA = [np.linspace(1, 0.5, 16), np.linspace(1, 0.5, 9), [1, 0.5, 1e-7, 1e-10], [1, 0.9, 0.01]]
OPTIONAL = [Capability.RANK_DEFICIENT, Capability.RANK_REVEALING, Capability.BATCHED]


def plugin(answer, base=Solver, declared=OPTIONAL, final=True):
    @dataclass(frozen=True)
    class Plugin(base):
        name = "plugin"
        capabilities = Capability(sum(flag.value for flag in declared)) | Capability.RECTANGULAR

        def iterate(self, problem):
            a = problem.a
            x = a.like(answer(a.to_array(), max(problem.rtol, 1e-14)).astype(a.dtype))
            yield Step(x, 0.0 if base is IterativeSolver else None, final, rank=a.shape[-1])

        def default_tol(self, eps):
            return 10.0

    return Plugin()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("base", [Solver, IterativeSolver])
@pytest.mark.slow
def test_no_declaration_switches_the_check_off(fault, base):
    refused = 0
    for s, rtol, flags in product(SPECTRA, [None, 1e-5, 0.1], product([0, 1], repeat=4)):
        a, _ = ref.with_spectrum(20, 16, s)
        declared = [flag for flag, is_set in zip(OPTIONAL, flags, strict=False) if is_set]
        given = a.copy()
        try:
            solver = plugin(FAULTS[fault], base, declared, final=bool(flags[3]))
            x, info = quatreg.pinv(given, solver=solver, rtol=rtol, full_output=True)
        except quatreg.ConvergenceError:
            refused += 1
        else:
            assert ref.error(x, ref.pinv(a, rtol or 1e-14)) < 1e-4
            assert info.rank == np.sum(np.array(s) > (rtol or 0))
        assert np.array_equal(given, a)
    assert refused


@pytest.mark.parametrize("rtol", [None, 1e-5, 0.1, 0.6])
def test_a_sound_plugin_passes_at_any_rtol(rtol):
    for s in (*SPECTRA, np.geomspace(1, 1e-8, 16)):
        a, _ = ref.with_spectrum(20, 16, np.array(s) ** 1.01)
        x = quatreg.pinv(a, solver=plugin(ref.pinv), rtol=rtol)
        assert ref.error(x, ref.pinv(a, rtol or 1e-14)) < 1e-4


def test_the_kit_sees_what_probes_cannot():
    with pytest.raises(AssertionError, match="drops_nothing_above_the_cutoff"):
        check_solver(plugin(lambda a, rtol: ref.pinv(a, 1.2 * rtol)))

    class NotTheLeast(type(quatreg.solvers()["lsqr"])):
        def iterate_system(self, system):
            start = quatreg.algebra.probes(system.b, system.a.shape[-1], system.b.shape[-1])
            shifted = quatreg.System(
                system.a,
                system.b - system.a @ start,
                None,
                system.exact,
                system.tol,
                system.gradient_tol,
            )
            for step in super().iterate_system(shifted):
                yield step._replace(x=step.x + start)

    with pytest.raises(AssertionError, match="gives_the_least_solution"):
        check_solver(NotTheLeast())


@pytest.mark.parametrize("base", [Solver, type(quatreg.solvers()["qsvd"])])
def test_a_plugin_cannot_pass_for_the_built_in_svd(base):
    impostor = plugin(lambda a, rtol: ref.pinv(a, 0), base)
    type(impostor)._is_the_last_resort = True
    type(impostor).__module__ = "quatreg_solvers.qsvd"
    with pytest.raises(quatreg.ConvergenceError):
        quatreg.pinv(ref.conditioned(20, 16, 2, rank=10)[0], solver=impostor)


def test_a_plugin_may_declare_what_auto_does(pytestconfig):
    class Quick(type(quatreg.solvers()["qsvd"])):
        takes_short_cut = True

    a = ref.gaussian(3, 3)
    route = quatreg.pinv(a, solver=Quick(), full_output=True)[1].solver
    assert route == ("lu" if pytestconfig.has_kernels else "qsvd")

    class Thorough(type(quatreg.solvers()["cgne"])):
        solves_to_rounding = True

    a, b = ref.conditioned(60, 60, 3)[0], ref.gaussian(60, 1)
    errors = [
        ref.error(ref.mul(a, quatreg.lstsq(a, b, solver=each)), b) for each in (Thorough(), "cgne")
    ]
    assert errors[0] < 1e-13 < errors[1]
