"""`pinv`, `lstsq` and `solve`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.operators import Operator, PortableOperator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.arrays import Given, admit, is_dask, together
from quatreg.backend import Backend, move
from quatreg.configuration import choose_backend, choose_solver
from quatreg.errors import ConvergenceError, SingularMatrixError
from quatreg.factor.thin_svd import numerical_rank
from quatreg.memory import computing_on
from quatreg.registry import backend_of
from quatreg.solving import inverse, systems
from quatreg.solving.diagonal import invert_diagonal
from quatreg.solving.least_squares import least_squares
from quatreg.solving.problem import default_rtol
from quatreg.solving.run import Outcome, Run
from quatreg.solving.scaling import balance
from quatreg.solving.solver import Capability, Solver


def pinv(
    a: Any,
    *,
    solver: str | Solver | None = None,
    rtol: float | None = None,
    ridge: float = 0.0,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[int, float], object] | None = None,
    backend: str | Backend | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    full_output: bool = False,
    **options: Any,
) -> Any:
    """The Moore-Penrose pseudoinverse, checked before it is returned.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param solver: a name or an instance; by default from the configuration, else ``"auto"``.
    :param rtol: singular values up to `rtol` times the largest count as zero.
        The default is ``min(max(m, n) eps, sqrt(eps))``.
    :param ridge: gives ``(A^H A + ridge I)^-1 A^H``.
    :param tol: the residual at which an iteration stops.
    :param max_iter: the most steps that an iteration may take.
    :param seed: makes a randomised solver repeatable.
    :param callback: called as ``callback(step, residual)`` after each step.
    :param backend: where to compute; by default from the configuration, else where `a` is.
    :param on_failure: ``"warn"`` returns the last iterate with a `ConvergenceWarning`,
        where ``"raise"`` raises `ConvergenceError`.
    :param full_output: return ``(x, info)``, with an `Info`.
    :param options: the solver's own.
    :returns: ``(..., n, m, 4)``, of the kind, library and device of `a`.
    """
    chosen = choose_solver(solver, options)
    run = Run(chosen, rtol, ridge, tol, max_iter, seed, callback, on_failure)
    return run_pinv(run, a, choose_backend(backend), full_output)


def lstsq(
    a: Any,
    b: Any,
    *,
    solver: str | Solver | None = None,
    rtol: float | None = None,
    ridge: float = 0.0,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[int, float], object] | None = None,
    backend: str | Backend | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    full_output: bool = False,
    **options: Any,
) -> Any:
    """The minimum-norm least-squares solution of ``a @ x = b``, with the keywords of `pinv`.

    :param a: a quaternion matrix ``(..., m, n, 4)``, or an `Operator`.
    :param b: one vector ``(m, 4)``, or ``(..., m, k, 4)``.
    :returns: ``(..., n, 4)`` or ``(..., n, k, 4)``, of the kind, library and device of `b`.
    """
    chosen = choose_solver(solver, options)
    run = Run(chosen, rtol, ridge, tol, max_iter, seed, callback, on_failure)
    return run_lstsq(run, a, b, choose_backend(backend), full_output, exact=False)


def solve(
    a: Any,
    b: Any,
    *,
    solver: str | Solver | None = None,
    rtol: float | None = None,
    ridge: float = 0.0,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[int, float], object] | None = None,
    backend: str | Backend | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    full_output: bool = False,
    **options: Any,
) -> Any:
    """`lstsq` for a square matrix, raising `SingularMatrixError` where it is singular."""
    chosen = choose_solver(solver, options)
    run = Run(chosen, rtol, ridge, tol, max_iter, seed, callback, on_failure)
    return run_lstsq(run, a, b, choose_backend(backend), full_output, exact=True)


def run_pinv(run: Run, a: Any, backend: Backend | None, full_output: bool) -> Any:
    if is_dask(a):
        from quatreg.chunked import chunked_pinv

        return chunked_pinv(run, a, backend, full_output)
    if isinstance(a, Diagonal):
        home = backend_of(a.entries)
        where = home if backend is None or backend.owns(a.entries) else backend.start()
        with computing_on(where):
            outcome = invert_diagonal(run, Diagonal(move(a.entries, home, where)), where)
            x = Diagonal(move(outcome.x.entries, where, home))
    else:
        given = admit(a, "a")
        matrix = given.on(backend)
        with computing_on(where := matrix.backend):
            outcome = _pseudoinverse(run, matrix)
            x = given.restore(outcome.x)
    run.conclude(outcome, inverse.advice(outcome.solver))
    return (x, run.report(outcome, where)) if full_output else x


def run_lstsq(
    run: Run, a: Any, b: Any, backend: Backend | None, full_output: bool, exact: bool
) -> Any:
    if is_dask(a) or is_dask(b):
        from quatreg.chunked import chunked_lstsq

        return chunked_lstsq(run, a, b, backend, full_output, exact)
    given = admit(b, "b", vector=True)
    matrix: QMatrix | Operator
    if isinstance(a, Operator):
        right = given.on(backend)
        matrix = _reachable(a, given, right.backend)
    else:
        left = admit(a, "a")
        matrix, right = together(left.on(backend), given)
        if isinstance(b, list | tuple) and left.convert is not None:
            given = left._replace(is_vector=given.is_vector)
    with computing_on(right.backend):
        outcome = least_squares(run, matrix, right, exact)
        if exact and isinstance(matrix, QMatrix) and not run.ridge:
            _check_regular(run, matrix, outcome)
        x = given.restore(outcome.x, given.is_vector)
    run.conclude(
        outcome, systems.ADVICE if isinstance(a, Operator) else inverse.advice(outcome.solver)
    )
    return (x, run.report(outcome, right.backend)) if full_output else x


def _pseudoinverse(run: Run, a: QMatrix) -> Outcome:
    if run.ridge and Capability.RECTANGULAR not in run.solver.capabilities:
        # A ridge stacked under the matrix would make it tall, which this solver cannot take.
        return least_squares(run, a, a.identity(a.shape[-2]), exact=False)
    return inverse.pseudoinverse(run, a)


class _SingularAndUnsolvedError(SingularMatrixError, ConvergenceError):
    """The solver fell short because the matrix is singular, so either handler applies."""


def _check_regular(run: Run, a: QMatrix, outcome: Outcome) -> None:
    if 0 in a.shape or (outcome.failure and run.on_failure == "warn"):
        return
    n, rank = a.shape[-1], outcome.rank
    if rank is None or outcome.failure:
        rtol = default_rtol(a.shape, a.eps) if run.rtol is None else run.rtol
        rank = numerical_rank(balance(a, "a").matrix, rtol)
    if (least := int(a.xp.min(rank))) < n:
        raise (_SingularAndUnsolvedError if outcome.failure else SingularMatrixError)(
            f"The matrix is singular: it has rank {least} of {n}. "
            "lstsq with solver='auto' gives the minimum-norm least-squares solution."
        )


def _reachable(a: Operator, given: Given, backend: Backend) -> Operator:
    """The operator for arrays of `backend`. A user's functions still see the user's arrays."""
    home = given.home
    if isinstance(a, PortableOperator) or backend == home:
        return a
    return Operator(
        a.shape,
        lambda x: move(a.product(move(x, backend, home)), home, backend),
        lambda y: move(a.adjoint_product(move(y, backend, home)), home, backend),
    )
