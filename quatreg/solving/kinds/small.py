"""Small problems in one call of the backend's kernels, which saves the driver's own time.

The kernel scales, factors and applies the probes of penrose.py, whose rule judges its figures.
It is only a first attempt, and so has no portable form. Any matrix that does not pass, or that
holds NaN, goes the usual way.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.algebra.reshaping import filled
from quatreg.algebra.sampling import probes
from quatreg.backend import BACKENDS, Array, computing_on
from quatreg.factor.rank_rule import default_rtol
from quatreg.runtime.memory import check_memory
from quatreg.solving.kinds.penrose import looseness, passes_at_once
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# Beyond this many columns the probes alone put kappa so low that good answers would be refused.
_SHARPEN_FROM = 16
_REFUSED = "the short cut has not passed the check"


class Plan(NamedTuple):
    """All that depends on the shape and the type alone."""

    kernels: Any
    method: str
    solver: str
    probes: tuple[Array, Array]
    products: int
    looseness: float
    rank: int
    eps: float
    rtol: float


def plan_for(run: Run, a: QMatrix, b: QMatrix | None) -> Plan | None:
    """None where the short cut does not apply. Each matrix needs its own right-hand sides."""
    if not run.solver.takes_short_cut or not hasattr(kernels := a.backend.kernels, "solve_small"):
        return None
    if b is not None and (b.shape[:-1] != a.shape[:-1] or b.shape[-1] == 0):
        return None
    data = stored(a).data
    return _plan(kernels, data.shape, data.dtype, bool(run.ridge))


def solve_small(run: Run, plan: Plan, a: QMatrix, b: QMatrix | None) -> Outcome:
    """The outcome for ``pinv(a)``, or with `b` for least squares."""
    right = None if b is None else b.to_array()
    rtol = plan.rtol if run.rtol is None and run.coarsest_eps <= plan.eps else run.rtol_for(a)
    call = (plan.method, stored(a), right, run.ridge, plan.probes, plan.products)
    if len(a.shape) > 2 and a.backend._tuning.uses_host_memory:
        check_memory(stored(a if b is None else b).data.nbytes, "This solve")
    if len(a.shape) == 2 and not a.backend._has_scope:
        found = plan.kernels.solve_small(*call)
    else:
        with computing_on(a.backend):
            found = plan.kernels.solve_small(*call)
    if found is None:
        return Outcome(plan.solver, failure=_REFUSED)
    x, figures = found
    if len(a.shape) == 2:
        error, kappa = figures.tolist()
        failure = "" if passes_at_once(error, kappa, plan.looseness, rtol, plan.eps) else _REFUSED
        rank = a.backend.asarray(plan.rank) if a.backend._has_scope else plan.rank
        return Outcome(plan.solver, a.like(x), None, rank, error, [], failure)
    with np.errstate(all="ignore"), computing_on(a.backend):
        accepted = passes_at_once(figures[:, 0], figures[:, 1], plan.looseness, rtol, plan.eps)
        ranks, error = filled(a, plan.rank, a.dtype), figures[accepted, 0].max(initial=0).item()
    failure, accepted = "" if accepted.all() else _REFUSED, a.backend.asarray(accepted)
    return Outcome(plan.solver, a.like(x), accepted, ranks, error, [], failure, None, error)


@lru_cache(maxsize=64)
def _plan(kernels: Any, shape: tuple[int, ...], dtype: Any, has_ridge: bool) -> Plan | None:
    *stack, rows, columns, components = shape
    n = min(rows, columns)
    m = max(rows, columns) + (n if has_ridge else 0)
    if 0 in shape or not (method := kernels.method_for_small(math.prod(stack), m, n, components)):
        return None
    like = QMatrix.wrap(np.empty((0, 0, components), dtype), BACKENDS.find("numpy"))
    products = 2 if n > _SHARPEN_FROM else 1
    return Plan(
        kernels,
        method,
        method.split()[0],
        (probes(like, n).to_array(), probes(like, m).to_array()),
        products,
        looseness(m, n, products),
        n,
        like.eps,
        default_rtol((rows, columns), like.eps),
    )
