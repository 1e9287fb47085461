"""Small problems in one call of the backend's kernels, which saves the driver's own time.

The kernel scales, factors and applies the probes of penrose.py, whose rule judges its figures.
It is only a first attempt. Any matrix that does not pass, or that holds NaN, goes the usual way.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.algebra.sampling import probes
from quatreg.backend import Array, Backend
from quatreg.backend.kernels import Kernels
from quatreg.factor.rank_rule import default_rtol
from quatreg.runtime.memory import check_memory
from quatreg.solving.kinds.penrose import passes_at_once
from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# Beyond this many columns the probes alone put kappa so low that good answers would be refused.
_SHARPEN_FROM = 16


class _Plan(NamedTuple):
    """All that depends on the shape and the type alone."""

    kernels: Kernels
    method: str
    solver: str
    probes: tuple[Array, Array]
    products: int
    sides: tuple[int, int]
    """Of the tall matrix, with any ridge."""
    eps: float
    rtol: float


def plan_for(run: Run, a: QMatrix, b: QMatrix | None) -> _Plan | None:
    """None where the short cut does not apply. Each matrix needs its own right-hand sides."""
    if not run.solver.takes_short_cut or (kernels := a.backend.kernels) is None:
        return None
    if b is not None and (b.shape[:-1] != a.shape[:-1] or b.shape[-1] == 0):
        return None
    data = stored(a).data
    return _plan(a.backend, kernels, data.shape, data.dtype, bool(run.ridge))


def solve_small(run: Run, plan: _Plan, a: QMatrix, b: QMatrix | None) -> Outcome:
    """The outcome for ``pinv(a)``, or with `b` for least squares."""
    left, right = stored(a), None if b is None else b.to_array()
    if is_stack := left.data.ndim > 3:
        check_memory((left.data if right is None else right).nbytes, "This solve")
    x, figures = plan.kernels.solve_small(
        plan.method, left, right, run.ridge, plan.probes, plan.products
    )
    error, kappa = (figures[:, 0], figures[:, 1]) if is_stack else figures.tolist()
    is_usual = run.rtol is None and run.coarsest_eps <= plan.eps
    rtol = plan.rtol if is_usual else run.rtol_for(a)
    accepted = passes_at_once(error, kappa, plan.products, plan.sides, rtol, plan.eps)
    outcome = Outcome(plan.solver, a.like(x), None, plan.sides[1], error)
    if is_stack:
        outcome.accepted, outcome.rank = accepted, stacks.filled(a, plan.sides[1], a.dtype)
        outcome.residual = outcome.accepted_residual = error[accepted].max(initial=0).item()
    if not (accepted.all() if is_stack else accepted):
        outcome.failure = "the short cut has not passed the check"
    return outcome


@lru_cache(maxsize=64)
def _plan(
    backend: Backend, kernels: Kernels, shape: tuple[int, ...], dtype: Any, has_ridge: bool
) -> _Plan | None:
    *stack, rows, columns, components = shape
    n = min(rows, columns)
    m = max(rows, columns) + (n if has_ridge else 0)
    if 0 in shape or not (method := kernels.method_for_small(math.prod(stack), m, n, components)):
        return None
    like = QMatrix.wrap(backend.xp.empty((0, 0, components), dtype=dtype), backend)
    return _Plan(
        kernels,
        method,
        method.split()[0],
        (probes(like, n).to_array(), probes(like, m).to_array()),
        2 if n > _SHARPEN_FROM else 1,
        (m, n),
        like.eps,
        default_rtol((rows, columns), like.eps),
    )
