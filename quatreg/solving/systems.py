"""The driver of solvers that work on ``a @ x = b`` itself, through products alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from quatreg.algebra.given import check_finite, is_finite
from quatreg.algebra.operators import Operator, PortableOperator
from quatreg.algebra.qmatrix import QMatrix, vstack
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance, shift, shift_real
from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.factor.checked import numerical_rank
from quatreg.solving import stacks
from quatreg.solving.backward_error import verify_solution
from quatreg.solving.outcome import Outcome, Verdict
from quatreg.solving.problem import System
from quatreg.solving.run import Run
from quatreg.solving.solver import Capability, Solver, Step, is_built_in

ADVICE = (
    "Try a larger max_iter or tol, float64, a ridge or a preconditioner (solver='lsqr' takes any "
    "shape "
    "and rank). If the matrix fits in memory, pass it dense to solver='auto'."
)
_TO_ROUNDING, _FINE_EPS = 8, 1e-10
# The check may take this many steps of its own, and two more for each of the solver's.
_CHECKING_STEPS = 200
# From this many times the norm of the matrix on, a sweep with the ridge shrinks the error.
_DOMINANT_RIDGE = 4


def solve_directly(
    run: Run, a: QMatrix | Operator, b: QMatrix, exact: bool
) -> tuple[Outcome, Array | None]:
    """The outcome for the matrix scaled by a power of two, and its exponent."""
    m, n = a.shape[-2:]
    if m != n:
        run.require(Capability.RECTANGULAR, f"a {m} x {n} matrix")
    if isinstance(a, Operator):
        run.require(Capability.OPERATOR, "a matrix-free operator")
        if run.rtol is not None:
            raise InputError("rtol needs singular values, which an operator hides. Use ridge.")
        scaled, exponent = _balance_operator(a, b, run.ridge**0.5)
        return _solve(run, scaled, b, exact, shift_real(b, run.ridge**0.5, exponent)), exponent
    matrix, exponent, _ = balance(a, "a", run.ridge**0.5)
    root = shift_real(b, run.ridge**0.5, exponent)
    if len(a.shape) == 2:
        return _solve(run, matrix, b, exact, root), exponent
    roots = [root if isinstance(root, float) else root[i] for i in range(a.shape[0])]
    return stacks.join(
        [_solve(run, matrix[i], b[i], exact, r) for i, r in enumerate(roots)]
    ), exponent


def _solve(run: Run, a: QMatrix | Operator, b: QMatrix, exact: bool, root: Any) -> Outcome:
    system = System(a, b, run.generator, exact)
    for solver in run.solver.routes(_lent(run.solver, system)):
        square_only = Capability.RECTANGULAR not in solver.capabilities
        posed = replace(system, exact=exact or square_only)
        if run.ridge:
            posed = _normal_equations(posed, root) if square_only else _stacked(posed, root)
        outcome = _attempt(run, solver, posed)
        if not outcome.failure:
            break
    if run.ridge and not outcome.failure and root > _DOMINANT_RIDGE * system._sizes[0]:
        # x is then small beside the solver's error. One sweep makes it accurate in itself.
        outcome.x = a.H @ (b - a @ outcome.x) / root / root
    # A small residual does not show that the solution is the only one, or that rtol was obeyed.
    needs_rank = posed.exact or run.rtol is not None
    if isinstance(a, QMatrix) and needs_rank and not run.ridge and not outcome.failure:
        rtol = run.rtol_for(a)
        outcome.rank = a.xp.astype(numerical_rank(a, rtol), a.dtype)
        if int(outcome.rank) < min(a.shape):
            outcome.failure = f"the matrix has rank {int(outcome.rank)} at rtol={rtol:.1e}"
    return outcome


def _attempt(run: Run, solver: Solver, system: System) -> Outcome:
    a, b = system.a, system.b
    system = replace(system, **_tolerances(run, solver, b.eps))
    zeros, steps = b.zeros(a.shape[-1], b.shape[-1]), 0

    def counted(iterates: Iterator[Step]) -> Iterator[Step]:
        nonlocal steps
        for step in iterates:
            steps += 1
            yield step

    def check(x: Any, _: Step) -> tuple[Any, Verdict]:
        if not isinstance(x, QMatrix) or x.shape != zeros.shape:
            reason = f"it gave {x!r} where a QMatrix of shape {zeros.shape} was due"
            return None, Verdict(None, float("inf"), reason)
        x = x.astype(b.dtype)
        return x, verify_solution(system, x, _CHECKING_STEPS + 2 * steps)

    iterates = counted(solver.iterate_system(_lent(solver, system)))
    outcome = run.follow(solver, iterates, b.xp, system.tol, min(a.shape), check)
    if (
        not isinstance(outcome.x, QMatrix)
        or outcome.x.shape != zeros.shape
        or not is_finite(outcome.x)
    ):
        outcome.x = zeros
    if outcome.failure:
        outcome.residual = verify_solution(system, outcome.x, 0).residual
    return outcome


def _tolerances(run: Run, solver: Solver, eps: float) -> dict[str, Any]:
    tol = run.tol_for(solver, eps)
    if run.tol is not None:
        return {"tol": tol, "gradient_tol": max(tol, eps)}
    # The error is up to kappa tol, and float32 has no digits to spare for that.
    if eps > _FINE_EPS or getattr(run.solver, "_solves_to_rounding", False):
        tol = min(tol, _TO_ROUNDING * eps)
    # At a looser angle, a small singular value that has not been reached would pass for zero.
    return {"tol": tol, "gradient_tol": _TO_ROUNDING * eps}


def _lent(solver: Solver, system: System) -> System:
    if is_built_in(solver):
        return system
    a = system.a.copy() if isinstance(system.a, QMatrix) else system.a
    return replace(system, a=a, b=system.b.copy())


def _stacked(system: System, root: Any) -> System:
    """The ridge as n more equations, ``root * x = 0``."""
    a, b = system.a, system.b
    m, n = a.shape

    def product(x: QMatrix) -> QMatrix:
        return vstack([a @ x, x * root])

    def adjoint_product(y: QMatrix) -> QMatrix:
        return a.H @ y[:m, :] + y[m:, :].scale(root)

    stacked = _operator((m + n, n), product, adjoint_product, b)
    return replace(system, a=stacked, b=vstack([b, b.zeros(n, b.shape[-1])]), exact=False)


def _normal_equations(system: System, root: Any) -> System:
    a, b = system.a, system.b
    if isinstance(a, QMatrix):
        return replace(system, a=a.gram().affine(1.0, root * root), b=a.H @ b)

    def product(x: QMatrix) -> QMatrix:
        return a.H @ (a @ x) + x.scale(root * root)

    return replace(system, a=_operator(a.shape, product, product, b), b=a.H @ b)


def _balance_operator(a: Operator, b: QMatrix, floor: float) -> tuple[Operator, Array | None]:
    """Scale by what the operator does to a probe, and check that its two functions agree."""
    p, q = probes(b, a.shape[1]), probes(b, a.shape[0])
    ap, exponent, _ = balance(a @ p, "The operator's product", floor)
    back = shift(a.H @ q, exponent)
    check_finite(back, "The operator's adjoint_product")
    mismatch = (q.H @ ap - back.H @ p).norm()
    if not mismatch <= max(b.eps**0.5, 1e-4) * (ap.norm() + back.norm()):
        raise InputError("The operator's adjoint_product is not the adjoint of its product.")
    if exponent is None:
        return a, None
    return (
        _operator(a.shape, lambda x: shift(a @ x, exponent), lambda y: shift(a.H @ y, exponent), b),
        exponent,
    )


def _operator(
    shape: tuple[int, int], product: Any, adjoint_product: Any, like: QMatrix
) -> Operator:
    return PortableOperator(
        shape,
        lambda x: product(like.like(x)).to_array(),
        lambda y: adjoint_product(like.like(y)).to_array(),
    )
