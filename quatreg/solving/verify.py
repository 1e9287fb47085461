"""The driver's own check of a pseudoinverse, by a few probe vectors at O(mn) cost."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.sampling import probes, ratio
from quatreg.backend import Array
from quatreg.solving.problem import Problem
from quatreg.solving.solver import Capability, IterativeSolver, Solver

# In units of kappa eps. An answer that the solver could still improve must clear the contract
# by enough to cover the noise of the probes.
_CONTRACT, _WITH_MARGIN = 100, 25
# However large kappa is, an answer this far off is no answer.
_CEILING = 0.05
# Products with A and with X spent on a sharper kappa: for accuracy, and for the rank cutoff.
_ACCURACY_PRODUCTS, _CUTOFF_PRODUCTS = 6, 32


class Verdict(NamedTuple):
    accepted: Array
    residual: Array
    reason: str = ""


def verify(solver: Solver, problem: Problem, x: QMatrix | Factored, final: bool) -> Verdict:
    """Which matrices of the stack x inverts as well as the contract asks of this solver."""
    a, xp = problem.a, problem.a.xp
    (m, n), can = a.shape[-2:], solver.capabilities
    found = _Probed(a, x)
    error = reduce(xp.maximum, found.errors(solver))
    truncation = 3 * n**0.5 * problem.rtol if Capability.RANK_DEFICIENT in can else 0.0
    error = xp.maximum(error, found.reproduces_a - truncation)
    # The probes' own sums round too.
    allowance = 4 * n**0.5 * problem.tol + (m**0.5 * a.eps if final else 0.0)
    unit = (_CONTRACT if final else _WITH_MARGIN) * a.eps
    revealing = Capability.RANK_REVEALING in can

    def accurate(kappa: Array) -> Array:
        excess = error - allowance
        return (excess <= unit * kappa) & (excess <= (xp.inf if revealing else _CEILING))

    operators, vectors, kappa = (a, x), found.images, found.kappa
    for products in range(1, _CUTOFF_PRODUCTS + 1):
        # The power method's lower bound is all but surely within this factor of kappa.
        kappa_at_most = kappa * (10 * (m * n) ** 0.5) ** (1 / products)
        above_cutoff = (kappa_at_most * problem.rtol < 1) | revealing
        accepted = accurate(kappa) & above_cutoff
        if xp.all(accepted):
            return Verdict(accepted, error)
        hope = accurate(kappa_at_most if products < _ACCURACY_PRODUCTS else kappa)
        if not xp.any(~accepted & hope & ((kappa * problem.rtol < 1) | revealing)):
            break
        operators = (operators[0].H, operators[1].H)
        units = [v * ratio(xp, 1.0, v.norm()) for v in vectors]
        vectors = (operators[0] @ units[0], operators[1] @ units[1])
        kappa = xp.maximum(kappa, vectors[0].norm() * vectors[1].norm())

    if not xp.all(xp.isfinite(error)):
        reason = "its answer is not finite"
    elif xp.all(above_cutoff):
        reason = f"its answer misses the Penrose equations by {float(xp.max(error)):.1e}"
    else:
        reason = f"the matrix has singular values near or below the cutoff rtol={problem.rtol:.1e}"
    return Verdict(accepted, error, reason)


class _Probed:
    """A and X applied to probes p and q, in four passes over the memory."""

    def __init__(self, a: QMatrix, x: QMatrix | Factored) -> None:
        self.a, self.x, xp = a, x, a.xp
        self.p, self.q = probes(a, a.shape[-1]), probes(a, a.shape[-2])
        first, second = slice(self.p.shape[-1]), slice(self.p.shape[-1], None)
        self.xq = x @ self.q
        once = a @ hstack([self.p, self.xq])
        twice = x @ once
        ap, self.axq = once[..., :, first], once[..., :, second]
        self.xap, self.xaxq = twice[..., :, first], twice[..., :, second]
        self.images = (ap, self.xq)
        self.reproduces_a = _relative(a @ self.xap, ap)
        gains = ap.norm() / self.p.norm() * self.xq.norm() / self.q.norm()
        self.kappa = xp.where(gains > 1, gains, 1.0)

    def errors(self, solver: Solver) -> list[Array]:
        m, n = self.a.shape[-2:]
        full_rank = Capability.RANK_DEFICIENT not in solver.capabilities
        errors = [_relative(self.xaxq, self.xq)]
        if not isinstance(solver, IterativeSolver):
            errors += [_asymmetry(self.q, self.axq), _asymmetry(self.p, self.xap)]
            return errors + ([_relative(self.xap, self.p)] if full_rank else [])
        # An iteration promises the forward error alone: one side may be kappa times worse.
        near = _relative(self.xap, self.p) if full_rank else _asymmetry(self.p, self.xap)
        if m == n and full_rank:
            return [*errors, self.a.xp.minimum(near, _relative(self.axq, self.q))]
        return [*errors, near, self._outside_range()]

    def _outside_range(self) -> Array:
        """The share of X's rows outside the range of A. Repeating removes X's other errors."""
        rows = rest = self.x.H @ self.p
        for _ in range(_projections(self.a, self.kappa)):
            rest = rest - self.a @ (self.x @ rest)
        return ratio(self.a.xp, rest.norm(), rows.norm())


def _projections(a: QMatrix, kappa: Array) -> int:
    return 2 if a.xp.all(kappa < a.eps**-0.25) else 8


def _relative(value: QMatrix, wanted: QMatrix) -> Array:
    return ratio(value.xp, (value - wanted).norm(), wanted.norm())


def _asymmetry(v: QMatrix, mv: QMatrix) -> Array:
    """Estimates ``||M - M^H|| / ||M||`` from ``M v`` alone."""
    k = v.H @ mv
    return ratio(v.xp, (k - k.H).norm(), mv.norm() * v.shape[-1] ** 0.5)
