"""The driver's own check of a pseudoinverse X of a tall matrix A, at O(mn) cost.

The contract bounds each relative Penrose residual by a multiple of ``kappa eps``. The check
estimates the residuals by applying them to a few fixed random vectors, the probes, and bounds
kappa from below by the power method. docs/checking.md derives what that proves, and how surely.
"""

from __future__ import annotations

from functools import cached_property, partial, reduce

from quatreg.algebra.factored import Factored, dense
from quatreg.algebra.qmatrix import QMatrix, hstack, widened
from quatreg.algebra.sampling import probes, ratio, spectral_norm
from quatreg.backend import Array
from quatreg.solving.loop.outcome import Verdict
from quatreg.solving.protocol.problem import Problem
from quatreg.solving.protocol.solver import Capability, IterativeSolver, Solver

# The residual that the accuracy contract allows, in units of kappa eps.
_CONTRACT = 100
# An answer that the solver could still improve must clear the contract four times over, since the
# probes can underestimate by about that much.
_WITH_MARGIN = 25
# Near kappa = 1 / eps the contract would allow anything. An answer this far off is no answer.
_CEILING = 0.05
# An iteration's tol bounds ||I - XA|| / sqrt(n). The probes may overestimate that by this factor.
_TOL_MARGIN = 4
# The n singular values that may be dropped leave up to sqrt(n) rtol in AXA - A. The probes may
# overestimate that by this factor.
_DROPPED_MARGIN = 3
# A random vector's share in a given direction is below 1 / sqrt(n) of its length about half of the
# time. The product of two such shares, for A and for X, is very seldom this many times smaller.
_UNLUCKY_START = 10
# The most products with A and X that sharpen kappa for the bound on accuracy, whose margin is wide.
_ACCURACY_PRODUCTS = 6
# The same for telling a singular value from the rank cutoff.
_CUTOFF_PRODUCTS = 32
# Each projection off the range of A shrinks X's own error by kappa eps. This many are enough while
# kappa is below eps**-0.25.
_FEW_PROJECTIONS = 2
# This many serve the largest kappa that the iterations take.
_MANY_PROJECTIONS = 8
# After this many products, the lower bound on kappa is taken for kappa itself.
_REVEALING_PRODUCTS = 12
# It may still be off by this factor.
_ROUNDED_CUTOFF = 1.01
# Where XA misses a dimension, the probes' share in it is very seldom below this.
_MISSED_DIMENSION = 0.05
# The steps of the power method on the part of A that X drops.
_DROPPED_STEPS = 2
# The steps of the power method on A.
_NORM_STEPS = 6
# That estimate of ||A|| is seldom too low by this factor.
_NORM_MARGIN = 1.25
# A product with A is itself wrong by about this many eps ||A||_F.
_PRODUCT_ROUNDING = 4


def verify(
    solver: Solver, problem: Problem, x: QMatrix | Factored, final: bool, is_trusted: bool = False
) -> Verdict:
    """Which matrices of the stack x inverts as well as the contract asks of this solver."""
    # Near the cutoff even a right answer has residuals above the ceiling. Only the built-in SVD may
    # give one, since nothing more reliable is left to ask.
    is_last_resort = is_trusted and Capability.RANK_REVEALING in solver.capabilities
    judge = partial(_judge, solver, problem, final, is_last_resort)
    a = problem.a
    verdict = judge(_Probed(a, x))
    if verdict.reason and final and a.dtype == a.xp.float32:
        # Long sums of equal terms can make the check's own rounding larger than the answer's.
        verdict = judge(_Probed(widened(a), widened(dense(x)), a.eps))
    return verdict


def _judge(
    solver: Solver, problem: Problem, final: bool, is_last_resort: bool, probed: _Probed
) -> Verdict:
    a, xp = problem.a, problem.a.xp
    m, n = a.shape[-2:]
    error = reduce(xp.maximum, probed.errors(solver, problem.rtol))
    probes_own_rounding = m**0.5 * a.eps if final else 0.0
    excess = error - (_TOL_MARGIN * n**0.5 * problem.tol + probes_own_rounding)
    allowed_per_kappa = (_CONTRACT if final else _WITH_MARGIN) * a.eps
    is_below_ceiling = excess <= (xp.inf if is_last_resort else _CEILING)
    is_revealing = Capability.RANK_REVEALING in solver.capabilities

    def is_accurate(kappa: Array) -> Array:
        return (excess <= allowed_per_kappa * kappa) & is_below_ceiling

    def obeys_cutoff(kappa: Array) -> Array:
        return (kappa * problem.rtol < 1) | is_last_resort

    def most_kappa() -> Array:
        """A solver that sees the singular values may keep one that is just above the cutoff."""
        is_sharp = is_revealing and kappa.products >= _REVEALING_PRODUCTS
        return kappa.least / _ROUNDED_CUTOFF if is_sharp else kappa.most

    # Accuracy is judged at the least that kappa can be, and the cutoff at the most.
    kappa = _ConditionBounds(probed)
    while not xp.all(accepted := is_accurate(kappa.least) & obeys_cutoff(most_kappa())):
        within_reach = kappa.most if kappa.products < _ACCURACY_PRODUCTS else kappa.least
        may_obey = obeys_cutoff(kappa.least / _ROUNDED_CUTOFF)
        if kappa.products == _CUTOFF_PRODUCTS or not xp.any(
            ~accepted & is_accurate(within_reach) & may_obey
        ):
            break
        kappa.sharpen()

    reason = ""
    if Capability.RANK_DEFICIENT in solver.capabilities and not is_last_resort:
        drops_too_much = accepted & probed.drops_above(problem.rtol)
        accepted = accepted & ~drops_too_much
        if xp.any(drops_too_much):
            reason = f"it drops singular values above the cutoff rtol={problem.rtol:.1e}"
    if reason or xp.all(accepted):
        return Verdict(accepted, error, reason)
    if not xp.all(xp.isfinite(error)):
        reason = "its answer is zero or not finite"
    elif xp.all(obeys_cutoff(most_kappa())):
        reason = f"its answer misses the Penrose equations by {float(xp.max(error)):.1e}"
    else:
        reason = f"the matrix has singular values near or below the cutoff rtol={problem.rtol:.1e}"
    return Verdict(accepted, error, reason)


def passes_at_once(error: Array, kappa: Array, slack: float, rtol: float, eps: float) -> Array:
    """What `verify` accepts of a direct solver's offer at full rank, given the measurements."""
    most_kappa = kappa * slack
    return (error <= _WITH_MARGIN * eps * kappa) & (error <= _CEILING) & (most_kappa * rtol < 1)


def looseness(m: int, n: int, products: int) -> float:
    """Kappa is at most this many times its lower bound, unless the probes were very unlucky."""
    return float((_UNLUCKY_START * (m * n) ** 0.5) ** (1 / products))


class _Probed:
    """A and X applied to the k probes p (of n rows) and q (of m), in three passes over memory.

    Each attribute is named after its product: ``axq`` is ``A X q``.
    """

    def __init__(self, a: QMatrix, x: QMatrix | Factored, eps: float | None = None) -> None:
        self.a, self.x, self.eps, (m, n) = a, x, eps or a.eps, a.shape[-2:]
        self.p, self.q = probes(a, n), probes(a, m)
        self.k = k = self.p.shape[-1]
        self.xq = x @ self.q
        once = a @ hstack([self.p, self.xq])
        twice = x @ once
        self.ap, self.axq = once[..., :, :k], once[..., :, k:]
        self.xap, self.xaxq = twice[..., :, :k], twice[..., :, k:]
        self.xq_size = self.xq.norm()

    def errors(self, solver: Solver, rtol: float) -> list[Array]:
        """The relative errors that this solver answers for. NaN stands for a useless X."""
        a, (m, n) = self.a, self.a.shape[-2:]
        errors = [(self.xaxq - self.xq).norm() / self.xq_size]  # XAX = X
        claims_full_rank = Capability.RANK_DEFICIENT not in solver.capabilities
        if claims_full_rank:
            # XA = I, which implies both AXA = A and that XA is Hermitian.
            xa_error = self._distance(self.p, self.xap)
        else:
            xa_error = self._asymmetry(self.p, self.xap)
            dropped = _DROPPED_MARGIN * n**0.5 * rtol
            errors.append((a @ self.xap - self.ap).norm() / self.ap.norm() - dropped)  # AXA = A
        if not isinstance(solver, IterativeSolver):
            return [*errors, xa_error, self._asymmetry(self.q, self.axq)]
        # An iteration promises the forward error alone: one of XA and AX may be kappa times worse.
        if m == n and claims_full_rank:
            return [*errors, a.xp.minimum(xa_error, self._distance(self.q, self.axq))]
        return [*errors, xa_error, self._outside_range()]

    def drops_above(self, rtol: float) -> Array:
        """Whether ``||A (I - XA)||_2``, the largest singular value dropped, is above the cutoff.

        The residual AXA - A cannot tell, since it may hold kappa eps of rounding.
        """
        a, xp, v = self.a, self.a.xp, self.p - self.xap
        drops_any = v.norm() > _MISSED_DIMENSION
        if not xp.any(drops_any):
            return drops_any
        av, a_size = a @ self._projected(v), a.norm()
        if rtol < self.eps:  # then only an exact zero may go
            return drops_any & (xp.max(xp.abs(av.to_array()), axis=(-3, -2, -1)) > 0)
        rounding = _PRODUCT_ROUNDING * self.eps * a_size
        # The probes estimate the Frobenius norm, which is the larger. Often that settles it.
        if not xp.any(drops_any & (av.norm() > rtol * a_size / a.shape[-1] ** 0.5 + rounding)):
            return xp.zeros_like(drops_any)
        dropped = av.norm() / self.p.norm()
        for _ in range(_DROPPED_STEPS):
            v = a.H @ av
            av = a @ self._projected(v.scale(ratio(xp, 1.0, v.norm())))
            dropped = xp.maximum(dropped, av.norm())
        cutoff = rtol * spectral_norm(a, a, _NORM_STEPS)
        return drops_any & (dropped > _NORM_MARGIN * cutoff + rounding)

    def _projected(self, v: QMatrix) -> QMatrix:
        """Onto the null space of XA."""
        for _ in range(self._projections):
            v = v - self.x @ (self.a @ v)
        return v

    @cached_property
    def _projections(self) -> int:
        is_mild = self.a.xp.all(_ConditionBounds(self).least < self.eps**-0.25)
        return _FEW_PROJECTIONS if is_mild else _MANY_PROJECTIONS

    def _distance(self, v: QMatrix, mv: QMatrix) -> Array:
        """Estimates ``||M - I|| / ||I||`` from ``M v``."""
        return (mv - v).norm() / (self.k * v.shape[-2]) ** 0.5

    def _asymmetry(self, v: QMatrix, mv: QMatrix) -> Array:
        """Estimates ``||M - M^H|| / ||M||`` from ``M v`` alone."""
        small = v.H @ mv
        return (small - small.H).norm() / (mv.norm() * self.k**0.5)

    def _outside_range(self) -> Array:
        """The share of X's rows outside the range of A. Repeating removes X's other errors."""
        rows = rest = self.x.H @ self.p
        for _ in range(self._projections):
            rest = rest - self.a @ (self.x @ rest)
        return rest.norm() / rows.norm()


class _ConditionBounds:
    """Bounds on ``kappa = ||A||_2 ||X||_2``, by the power method on A and on X from the probes."""

    def __init__(self, probed: _Probed) -> None:
        m, n = probed.a.shape[-2:]
        self.xp, self.sides = probed.a.xp, (m, n)
        self.operators, self.vectors = (probed.a, probed.x), (probed.ap, probed.xq)
        gains = probed.ap.norm() * probed.xq_size / (probed.k * (m * n) ** 0.5)
        self.least, self.products = self.xp.where(gains > 1, gains, 1.0), 1

    @property
    def most(self) -> Array:
        return self.least * looseness(*self.sides, self.products)

    def sharpen(self) -> None:
        """Take one more product with each of A and X."""
        a, x = self.operators = (self.operators[0].H, self.operators[1].H)
        u, v = (vector.scale(1 / vector.norm()) for vector in self.vectors)
        self.vectors = (a @ u, x @ v)
        self.least = self.xp.maximum(self.least, self.vectors[0].norm() * self.vectors[1].norm())
        self.products += 1
