"""What every solver must do, and what each capability adds."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from io import BytesIO
from itertools import islice

import numpy as np

from quatreg.algebra import Diagonal
from quatreg.algebra.factored import dense
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sparse import from_sparse
from quatreg.api.inverses import lstsq, pinv, solve
from quatreg.backend import Array, backend_of
from quatreg.errors import ConvergenceError
from quatreg.solving.protocol.problem import Problem
from quatreg.solving.protocol.solver import Capability, IterativeSolver, Solver, form
from quatreg.testing import reference as ref
from quatreg.testing.reference import expect_close

Check = Callable[[Solver], None]
_KAPPA = 3.0


def checks_for(solver: Solver) -> list[Check]:
    return [check for check, needs in _CHECKS.items() if needs in solver.capabilities]


def _tol(solver: Solver, dtype: type[np.floating] = np.float64) -> float:
    eps = float(np.finfo(dtype).eps)
    return solver.default_tol(eps) if isinstance(solver, IterativeSolver) else 0.0


def _expect(solver: Solver, value: Array, wanted: Array, what: str) -> None:
    bound = _KAPPA * (100 * np.finfo(value.dtype).eps + 3 * _tol(solver, value.dtype.type))
    expect_close(value, wanted, float(bound), what)


def _inverts(solver: Solver, a: Array, wanted: Array) -> None:
    x = pinv(a, solver=solver, seed=0)
    _expect(solver, x, wanted, f"The pseudoinverse at shape {a.shape[:-1]}")


def _example(
    solver: Solver, m: int, n: int, kappa: float, rank: int | None = None, seed: int = 0
) -> tuple[Array, Array]:
    """A matrix of the kind that the solver assumes, and its pseudoinverse."""
    if solver.assumes not in ("hermitian", "positive definite"):
        return ref.conditioned(m, n, kappa, rank, seed)
    u, w = ref.orthonormal(n, rank or n, seed), np.geomspace(1, 1 / kappa, rank or n)[:, None]
    w[1::2] *= -1 if solver.assumes == "hermitian" else 1
    return ref.mul(u * w, ref.adj(u)), ref.mul(u / w, ref.adj(u))


def inverts_square_matrices(solver: Solver) -> None:
    for n in (1, 2, 9):
        _inverts(solver, *_example(solver, n, n, _KAPPA))


def inverts_tall_and_wide_matrices(solver: Solver) -> None:
    for m, n in ((11, 6), (6, 11), (5, 1)):
        _inverts(solver, *ref.conditioned(m, n, _KAPPA))


def keeps_float32(solver: Solver) -> None:
    a, wanted = _example(solver, 6, 6, _KAPPA)
    _inverts(solver, a.astype(np.float32), wanted)
    if pinv(a.astype(np.float32), solver=solver, seed=0).dtype != np.float32:
        raise AssertionError("float32 came back as another type")


def works_at_any_scale(solver: Solver) -> None:
    a, wanted = _example(solver, 5, 5, _KAPPA)
    for scale in (1e-200, 0.01, 1e4, 1e200):
        _inverts(solver, a * scale, wanted / scale)


def serves_stacks(solver: Solver) -> None:
    pairs = [_example(solver, 4, 4, _KAPPA, seed=seed) for seed in range(3)]
    _inverts(solver, *map(np.stack, zip(*pairs, strict=True)))


def serves_least_squares(solver: Solver) -> None:
    m = 9 if Capability.RECTANGULAR in solver.capabilities else 6
    (a, inverse), b = _example(solver, m, 6, _KAPPA), ref.gaussian(m, 2)
    _expect(solver, lstsq(a, b, solver=solver, seed=0), ref.mul(inverse, b), "lstsq")


def leaves_its_input_alone(solver: Solver) -> None:
    a, _ = _example(solver, 5, 5, _KAPPA)
    before = a.copy()
    problem = Problem(QMatrix(a), 1e-14, lambda: np.random.default_rng(0), tol=_tol(solver))
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for step in islice(solver.routes(problem)[-1].iterate(problem), 20):
            if step.final:
                break
    if not np.array_equal(a, before):
        raise AssertionError("The solver wrote to problem.a. Work on problem.a.copy().")


def repeats_with_a_seed(solver: Solver) -> None:
    a, _ = _example(solver, 6, 6, _KAPPA)
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002 (the global state is the subject)
    first, second = (pinv(a, solver=solver, seed=7) for _ in range(2))
    if not np.array_equal(first, second) or state != pickle.dumps(np.random.get_state()):  # noqa: NPY002
        raise AssertionError("Draw random numbers from problem.generator() alone.")


def claims_no_false_success(solver: Solver) -> None:
    """The driver would catch it, but the caller would get an error and no answer."""
    tol = _tol(solver)
    for kappa, rank in ((_KAPPA, 5), (1e7, 5), (_KAPPA, 3)):
        a, wanted = _example(solver, 5, 5, kappa, rank)
        problem = Problem(QMatrix(a), 1e-14, lambda: np.random.default_rng(0), tol=tol)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            for step in islice(solver.routes(problem)[-1].iterate(problem), 300):
                if step.final or (step.residual is not None and np.max(step.residual) <= tol):
                    x = dense(form(step)).to_array()
                    expect_close(x, wanted, 1e-3, f"A step that claims success at rank {rank}")
                    break


def survives_pickling(solver: Solver) -> None:
    """Dask sends the solver to its workers.

    pickle stores a class by its import path, which a class defined in a function lacks. Dask
    sends such a class whole, so here the class is taken as known and only the instance travels.
    """
    classes: list[type] = []

    class Sender(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            if not (isinstance(value, type) and "<locals>" in value.__qualname__):
                return None
            classes.append(value)
            return len(classes) - 1

    class Receiver(pickle.Unpickler):
        def persistent_load(self, index: int) -> type:
            return classes[index]

    Sender(sent := BytesIO()).dump(solver)
    if Receiver(BytesIO(sent.getvalue())).load() != solver:
        raise AssertionError("The solver is not equal to its pickled copy.")


def inverts_rank_deficient_matrices(solver: Solver) -> None:
    for rank in (1, 4):
        _inverts(solver, *ref.conditioned(7, 7, _KAPPA, rank))


def drops_nothing_above_the_cutoff(solver: Solver) -> None:
    """The driver cannot tell a value just above the cutoff from one below. Refusing is fine."""
    cases = [(None, [1, 0.5, small]) for small in (1e-5, 1e-9, 1e-13)]
    for rtol, s in (*cases, (0.1, [1, 0.5, 0.11]), (1e-6, [1, 0.5, 1.1e-6])):
        a, _ = ref.with_spectrum(5, 5, s)
        cutoff = rtol or 1e-14
        problem = Problem(QMatrix(a), cutoff, lambda: np.random.default_rng(0), tol=_tol(solver))
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            for step in islice(solver.routes(problem)[-1].iterate(problem), 300):
                if step.final or step.residual is None:
                    rank = round(float(dense(form(step)).H.inner(problem.a)))
                    if step.final and rank != 3 and dense(form(step)).norm() < 1 / cutoff:
                        raise AssertionError(f"It drops {s[-1]:g} at problem.rtol={cutoff:g}.")
                    break


def gives_the_least_solution(solver: Solver) -> None:
    """Products alone cannot show the driver a part of x in the null space."""
    for m, n, rank in ((4, 9, 4), (9, 6, 3)):
        (a, inverse), b = ref.conditioned(m, n, _KAPPA, rank), ref.gaussian(m, 2)
        operator = Operator((m, n), partial(ref.mul, a), partial(ref.mul, ref.adj(a)))
        with suppress(ConvergenceError):
            x = lstsq(operator, b, solver=solver, seed=0)
            _expect(solver, x, ref.mul(inverse, b), "The minimum-norm solution")


def cuts_off_at_rtol(solver: Solver) -> None:
    a, _ = ref.with_spectrum(5, 5, [1, 0.7, 0.5, 0.3, 0.2])
    x, info = pinv(a, solver=solver, rtol=0.4, full_output=True, seed=0)
    _expect(solver, x, ref.pinv(a, rtol=0.4), "The truncated pseudoinverse")
    if info.rank != 3:
        raise AssertionError(f"The rank is 3, not {info.rank}.")


def inverts_real_matrices(solver: Solver) -> None:
    real = np.eye(6) + np.triu(np.full((6, 6), 0.2))
    a = QMatrix.wrap(real[..., None], backend_of(real))
    x = pinv(a, solver=solver, seed=0).to_array()
    _expect(solver, x, np.linalg.inv(real)[..., None], "The inverse of a real matrix")


def inverts_diagonals(solver: Solver) -> None:
    entries = np.linspace(0.05, 1.05, 12).reshape(3, 4)
    y = pinv(Diagonal(entries), solver=solver, seed=0).entries
    _expect(solver, y, 1 / entries, "The inverse of a diagonal")


def solves_with_an_operator(solver: Solver) -> None:
    (a, inverse), b = _example(solver, 7, 7, _KAPPA), ref.gaussian(7, 2)
    operator = Operator((7, 7), lambda v: ref.mul(a, v), lambda v: ref.mul(ref.adj(a), v))
    if solver.assumes == "sparse":
        from scipy.sparse import csr_array

        operator = from_sparse(*(csr_array(a[..., c]) for c in range(4)))
    _expect(solver, solve(operator, b, solver=solver, seed=0), ref.mul(inverse, b), "solve")


_ALWAYS = Capability(0)
_CHECKS: dict[Check, Capability] = {
    inverts_square_matrices: _ALWAYS,
    keeps_float32: _ALWAYS,
    works_at_any_scale: _ALWAYS,
    serves_stacks: _ALWAYS,
    serves_least_squares: _ALWAYS,
    leaves_its_input_alone: _ALWAYS,
    repeats_with_a_seed: _ALWAYS,
    claims_no_false_success: _ALWAYS,
    survives_pickling: _ALWAYS,
    inverts_tall_and_wide_matrices: Capability.RECTANGULAR,
    inverts_rank_deficient_matrices: Capability.RANK_DEFICIENT,
    drops_nothing_above_the_cutoff: Capability.RANK_DEFICIENT,
    gives_the_least_solution: Capability.OPERATOR | Capability.RECTANGULAR,
    cuts_off_at_rtol: Capability.RANK_REVEALING,
    inverts_real_matrices: Capability.REAL,
    inverts_diagonals: Capability.DIAGONAL,
    solves_with_an_operator: Capability.OPERATOR,
}
