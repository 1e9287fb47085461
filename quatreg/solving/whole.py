"""Small problems in one call of the backend's kernels, which saves the driver's own time.

The kernel scales, factors and applies the probes of verify.py, whose rule judges its figures.
It is only a first attempt. Any matrix that does not pass, or that holds NaN, goes the usual way.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.algebra.sampling import probes
from quatreg.backend import Array, Backend
from quatreg.factor.rank_rule import default_rtol
from quatreg.runtime.memory import check_memory
from quatreg.solving import stacks
from quatreg.solving.outcome import Outcome
from quatreg.solving.run import Run
from quatreg.solving.verify import passes_at_once

# Beyond this many columns the probes alone put kappa so low that good answers would be refused.
_SHARPEN_FROM = 16


class _Plan(NamedTuple):
    """All that depends on the shape and the type alone."""

    method: str
    solver: str
    probes: tuple[Array, Array]
    products: int
    sides: tuple[int, int]
    """Of the tall matrix, with any ridge."""
    eps: float
    rtol: float


def solve_whole(
    run: Run, a: QMatrix, b: QMatrix | None, usual_way: Callable[[QMatrix, Any], Outcome]
) -> Outcome:
    """The outcome for ``pinv(a)``, or with `b` for least squares."""
    kernels, data = a.backend.kernels, stored(a).data
    # A subclass may have changed the routes, so it does not inherit the short cut.
    if kernels is None or not vars(type(run.solver)).get("_takes_small_problems_whole"):
        return usual_way(a, b)
    plan = _plan(a.backend, kernels.name, data.shape, data.dtype, bool(run.ridge))
    stack = data.shape[:-3]
    if plan is None or (b is not None and not _fits(a, b)):
        return usual_way(a, b)
    if stack:
        check_memory(data.nbytes if b is None else stored(b).data.nbytes, "This solve")
        a, b = stacks.flatten(a), None if b is None else stacks.flatten(b)
    right = None if b is None else b.to_array()
    x, figures = kernels.whole(plan.method, stored(a), right, run.ridge, plan.probes, plan.products)
    error, kappa = (figures[:, 0], figures[:, 1]) if stack else figures.tolist()
    is_usual = run.rtol is None and run.coarsest_eps <= plan.eps
    rtol = plan.rtol if is_usual else run.rtol_for(a)
    accepted = passes_at_once(error, kappa, plan.products, plan.sides, rtol, plan.eps)
    if not stack:
        whole = Outcome(plan.solver, a.like(x), None, plan.sides[1], error)
        return whole if accepted else usual_way(a, b)

    ranks = stacks.filled(a, plan.sides[1], a.dtype)
    whole = Outcome(plan.solver, a.like(x), accepted, ranks, error[accepted].max(initial=0).item())
    if not accepted.all():
        left = ~accepted
        again = usual_way(
            a.like(a.to_array()[left]), None if right is None else a.like(right[left])
        )
        again.residual = max(again.residual, whole.residual)
        whole = stacks.patch(whole, again, left)
    return stacks.restacked(whole, whole.x, stack)


def _fits(a: QMatrix, b: QMatrix) -> bool:
    """Whether each matrix has its own right-hand sides, and at least one."""
    shape = b.shape
    return shape[:-1] == a.shape[:-1] and shape[-1] > 0


@lru_cache(maxsize=64)
def _plan(
    backend: Backend, _build: str, shape: tuple[int, ...], dtype: Any, has_ridge: bool
) -> _Plan | None:
    kernels, (*stack, rows, columns, components) = backend.kernels, shape
    assert kernels is not None
    n = min(rows, columns)
    m = max(rows, columns) + (n if has_ridge else 0)
    if 0 in shape or not (method := kernels.method_for_whole(math.prod(stack), m, n, components)):
        return None
    like = QMatrix.wrap(backend.xp.empty((0, 0, components), dtype=dtype), backend)
    return _Plan(
        method,
        method.split()[0],
        (probes(like, n).to_array(), probes(like, m).to_array()),
        2 if n > _SHARPEN_FROM else 1,
        (m, n),
        like.eps,
        default_rtol((rows, columns), like.eps),
    )
