"""The driver of least squares: scale, solve by an inverse or directly, and scale back."""

import numpy as np

from quatreg.algebra.factored import Factored
from quatreg.algebra.given import check_finite
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, vstack
from quatreg.algebra.scaling import balance_columns, check_representable, shift_columns
from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.solving import stacks
from quatreg.solving.inverse import Prepared, invert, trivial
from quatreg.solving.outcome import Outcome
from quatreg.solving.refine import refine
from quatreg.solving.run import Run
from quatreg.solving.solver import Capability, IterativeSolver, Solver
from quatreg.solving.systems import solve_directly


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
    stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    n, k = a.shape[-1], b.shape[-1]
    if 0 in a.shape or 0 in b.shape:
        check_finite(b, "b")
        outcome = trivial(run, b.zeros(*a.shape[:-2], 0, 0), b.zeros(*stack, n, k))
        outcome.rank = outcome.rank if 0 in a.shape else None
        return outcome
    if isinstance(a, QMatrix) and len(a.shape) > 2:
        a, b = (stacks.flatten(_broadcast(each, stack)) for each in (a, b))
    elif stack:
        # One matrix for a stack of right-hand sides is factored once.
        outcome = least_squares(run, a, stacks.side_by_side(b), exact)
        outcome.x = stacks.apart(outcome.x, stack, k)
        return outcome

    b, b_exponent = balance_columns(b, "b")
    if isinstance(a, QMatrix) and a.components == 1 and iterates_on_b(run.solver):
        outcome, a_exponent = solve_directly(run, as_quaternion(a), as_quaternion(b), exact)
        outcome.x = b.like(outcome.x.to_array()[..., :1])
    elif isinstance(a, Operator) or iterates_on_b(run.solver):
        outcome, a_exponent = solve_directly(run, a, b, exact)
    else:
        outcome, a_exponent = _solve_by_inverse(run, a, b)
    exponent = -b_exponent if a_exponent is None else a_exponent[..., None] - b_exponent
    return stacks.restacked(outcome, check_representable(shift_columns(outcome.x, exponent)), stack)


def _solve_by_inverse(run: Run, a: QMatrix, b: QMatrix) -> tuple[Outcome, Array | None]:
    prepared = Prepared(run, a)
    n, k = a.shape[-1], b.shape[-1]
    outcome = invert(run, prepared.problem, formed=False)
    matrix = prepared.problem.a
    inverse: QMatrix | Factored = outcome.x
    padded = b
    if prepared.is_wide:
        matrix, inverse = matrix.H, inverse.H
    elif run.ridge:
        padded = vstack([b, b.zeros(n, k)])
    x = (inverse @ padded if outcome.failure else refine(matrix, inverse, padded))[..., :n, :]
    if run.ridge and not outcome.failure and (dominates := prepared.ridge_dominates()) is not None:
        swept = prepared.a.H @ (b - prepared.a @ x) / prepared.root / prepared.root
        x = swept.where(dominates, x)
    outcome.x = prepared.clear_zeros(outcome, x)
    return outcome, prepared.exponent


def _broadcast(a: QMatrix, stack: tuple[int, ...]) -> QMatrix:
    if a.shape[:-2] == stack:
        return a
    return a.like(a.xp.broadcast_to(a.to_array(), (*stack, *a.shape[-2:], a.components)))
