"""Least squares: scale b, solve by an inverse or on the system itself, and scale back."""

from dataclasses import replace

from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.algebra.scaling import balance_columns, check_representable, shift_columns
from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.solving.kinds.inverse import Prepared
from quatreg.solving.kinds.refine import refine
from quatreg.solving.kinds.system import solve_system
from quatreg.solving.kinds.tall import solve_tall
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.solver import Capability, IterativeSolver, Solver


def check_system(shape: tuple[int, ...], rows: int, exact: bool) -> None:
    m, n = shape[-2:]
    if rows != m:
        raise InputError(
            f"a has {m} rows and b has {rows}; b must be ({m}, 4) or (..., {m}, k, 4)."
        )
    if exact and m != n:
        raise InputError(f"solve needs a square matrix, not {m} x {n}. Use lstsq.")


def iterates_on_b(solver: Solver) -> bool:
    """Whether it works on the system itself, and not through a pseudoinverse."""
    return isinstance(solver, IterativeSolver) and Capability.OPERATOR in solver.capabilities


def least_squares(run: Run, a: QMatrix | Operator, b: QMatrix, exact: bool) -> Outcome:
    b, b_exponent = balance_columns(b, "b")
    if isinstance(a, QMatrix) and not iterates_on_b(run.solver):
        prepared = Prepared(run, a)
        outcome, a_exponent = _by_normal_equations(run, prepared, b), prepared.exponent
        if outcome is None:
            outcome = prepared.invert(run, formed=False)
            outcome.x = by_inverse(prepared, outcome, b)
    else:
        matrix = a if isinstance(a, Operator) else as_quaternion(a)
        outcome, a_exponent = solve_system(run, matrix, as_quaternion(b), exact)
        if isinstance(a, QMatrix) and a.components == 1:
            outcome.x = b.like(outcome.x.to_array()[..., :1])
    outcome.x = unscaled_solution(outcome.x, a_exponent, b_exponent)
    if outcome.kept:
        outcome.kept = replace(
            outcome.kept, exponent=None if a_exponent is None else int(a_exponent)
        )
    return outcome


def _by_normal_equations(run: Run, prepared: Prepared, b: QMatrix) -> Outcome | None:
    a, ridge = prepared.a, prepared.ridge
    if not run.solver.takes_short_cut or prepared.is_wide or prepared.is_zero is not None:
        return None
    if outcome := solve_tall(prepared.problem, ridge.padded(b, a.shape[-1]) if ridge else b):
        outcome.x = prepared.polished(outcome.x, lambda: a.H @ (b - a @ outcome.x))
    return outcome


def unscaled_solution(x: QMatrix, a_exponent: Array | None, b_exponent: Array) -> QMatrix:
    exponent = -b_exponent if a_exponent is None else a_exponent[..., None] - b_exponent
    return check_representable(shift_columns(x, exponent))


def by_inverse(prepared: Prepared, outcome: Outcome, b: QMatrix) -> QMatrix:
    """The solution for the scaled matrix, from the outcome of `Prepared.invert`."""
    matrix, inverse, right, n = prepared.problem.a, outcome.x, b, prepared.a.shape[-1]
    if prepared.is_wide:
        matrix, inverse = matrix.H, inverse.H
    elif prepared.ridge:
        right = prepared.ridge.padded(b, n)
    if outcome.failure:
        x = (inverse @ right)[..., :n, :]
    else:
        found = refine(matrix, inverse, right)[..., :n, :]
        x = prepared.polished(found, lambda: prepared.a.H @ (b - prepared.a @ found))
    return prepared.cleared(x)
