"""The driver's own check of a pseudoinverse, by a few probe vectors at O(mn) cost."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.sampling import probes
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
    m, n = a.shape[-2:]
    found = _Probed(a, x)
    error = reduce(xp.maximum, found.errors(solver, problem.rtol))
    # The probes' own sums round too.
    allowance = 4 * n**0.5 * problem.tol + (m**0.5 * a.eps if final else 0.0)
    unit = (_CONTRACT if final else _WITH_MARGIN) * a.eps
    revealing = Capability.RANK_REVEALING in solver.capabilities
    excess = error - allowance
    within_ceiling = excess <= (xp.inf if revealing else _CEILING)

    def accurate(kappa: Array) -> Array:
        return (excess <= unit * kappa) & within_ceiling

    operators, vectors, kappa = (a, x), (found.ap, found.xq), found.kappa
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
        units = [v / v.norm() for v in vectors]
        vectors = (operators[0] @ units[0], operators[1] @ units[1])
        kappa = xp.maximum(kappa, vectors[0].norm() * vectors[1].norm())

    if not xp.all(xp.isfinite(error)):
        reason = "its answer is zero or not finite"
    elif xp.all(above_cutoff):
        reason = f"its answer misses the Penrose equations by {float(xp.max(error)):.1e}"
    else:
        reason = f"the matrix has singular values near or below the cutoff rtol={problem.rtol:.1e}"
    return Verdict(accepted, error, reason)


class _Probed:
    """A and X applied to probes p and q, in three passes over the memory."""

    def __init__(self, a: QMatrix, x: QMatrix | Factored) -> None:
        self.a, self.x, (m, n) = a, x, a.shape[-2:]
        self.p, self.q = probes(a, n), probes(a, m)
        self.k = k = self.p.shape[-1]
        self.xq = x @ self.q
        once = a @ hstack([self.p, self.xq])
        twice = x @ once
        self.ap, self.axq = once[..., :, :k], once[..., :, k:]
        self.xap, self.xaxq = twice[..., :, :k], twice[..., :, k:]
        self.xq_size = self.xq.norm()
        gains = self.ap.norm() * self.xq_size / (k * (m * n) ** 0.5)
        self.kappa = a.xp.where(gains > 1, gains, 1.0)

    def errors(self, solver: Solver, rtol: float) -> list[Array]:
        """The relative errors that this solver answers for. NaN stands for a useless X."""
        a, (m, n) = self.a, self.a.shape[-2:]
        errors = [(self.xaxq - self.xq).norm() / self.xq_size]
        full_rank = Capability.RANK_DEFICIENT not in solver.capabilities
        if full_rank:
            near = (self.xap - self.p).norm() / (self.k * n) ** 0.5
        else:
            near = self._asymmetry(self.p, self.xap)
            dropped = 3 * n**0.5 * rtol
            errors.append((a @ self.xap - self.ap).norm() / self.ap.norm() - dropped)
        if not isinstance(solver, IterativeSolver):
            return [*errors, near, self._asymmetry(self.q, self.axq)]
        # An iteration promises the forward error alone: one side may be kappa times worse.
        if m == n and full_rank:
            return [*errors, a.xp.minimum(near, (self.axq - self.q).norm() / (self.k * n) ** 0.5)]
        return [*errors, near, self._outside_range()]

    def _asymmetry(self, v: QMatrix, mv: QMatrix) -> Array:
        """Estimates ``||M - M^H|| / ||M||`` from ``M v`` alone."""
        small = v.H @ mv
        return (small - small.H).norm() / (mv.norm() * self.k**0.5)

    def _outside_range(self) -> Array:
        """The share of X's rows outside the range of A. Repeating removes X's other errors."""
        rows = rest = self.x.H @ self.p
        for _ in range(2 if self.a.xp.all(self.kappa < self.a.eps**-0.25) else 8):
            rest = rest - self.a @ (self.x @ rest)
        return rest.norm() / rows.norm()
