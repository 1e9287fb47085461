"""The driver's own check of a pseudoinverse X of a tall matrix A, at O(mn) cost.

The contract bounds each relative Penrose residual by a multiple of ``kappa eps``. The check
estimates the residuals by applying them to a few fixed random vectors, the probes, and bounds
kappa from below by the power method. docs/checking.md derives what that proves, and how surely.
The products run on the backend. Their norms come to the host together, and are judged there.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial, reduce

import numpy as np

from quatreg.algebra.factored import Factored, dense
from quatreg.algebra.qmatrix import QMatrix, hstack, widened
from quatreg.algebra.sampling import probes, ratio, spectral_norm
from quatreg.algebra.tables import CONJUGATE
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
    with np.errstate(all="ignore"):
        verdict = judge(_Probed(a, x))
        if verdict.reason and final and a.dtype == a.xp.float32:
            # Long sums of equal terms can make the check's own rounding larger than the answer's.
            verdict = judge(_Probed(widened(a), widened(dense(x)), a.eps))
    return verdict


def _judge(
    solver: Solver, problem: Problem, final: bool, is_last_resort: bool, probed: _Probed
) -> Verdict:
    a = problem.a
    m, n = a.shape[-2:]
    error = reduce(np.maximum, probed.errors(solver, problem.rtol))
    probes_own_rounding = m**0.5 * a.eps if final else 0.0
    excess = error - (_TOL_MARGIN * n**0.5 * problem.tol + probes_own_rounding)
    allowed_per_kappa = (_CONTRACT if final else _WITH_MARGIN) * a.eps
    is_below_ceiling = excess <= (np.inf if is_last_resort else _CEILING)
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
    while not (accepted := is_accurate(kappa.least) & obeys_cutoff(most_kappa())).all():
        within_reach = kappa.most if kappa.products < _ACCURACY_PRODUCTS else kappa.least
        may_obey = obeys_cutoff(kappa.least / _ROUNDED_CUTOFF)
        if kappa.products == _CUTOFF_PRODUCTS or not np.any(
            ~accepted & is_accurate(within_reach) & may_obey
        ):
            break
        kappa.sharpen()

    reason = ""
    if Capability.RANK_DEFICIENT in solver.capabilities and not is_last_resort:
        drops_too_much = accepted & probed.drops_above(problem.rtol)
        accepted = accepted & ~drops_too_much
        if np.any(drops_too_much):
            reason = f"it drops singular values above the cutoff rtol={problem.rtol:.1e}"
    if reason or accepted.all():
        return Verdict(a.backend.asarray(accepted), error, reason)
    if not np.all(np.isfinite(error)):
        reason = "its answer is zero or not finite"
    elif np.all(obeys_cutoff(most_kappa())):
        reason = f"its answer misses the Penrose equations by {float(np.max(error)):.1e}"
    else:
        reason = f"the matrix has singular values near or below the cutoff rtol={problem.rtol:.1e}"
    return Verdict(a.backend.asarray(accepted), error, reason)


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
        self.sizes: dict[str, Array] = {}

    def errors(self, solver: Solver, rtol: float) -> list[Array]:
        """The relative errors that this solver answers for. NaN stands for a useless X."""
        (m, n), k = self.a.shape[-2:], self.k
        claims_full_rank = Capability.RANK_DEFICIENT not in solver.capabilities
        is_direct = not isinstance(solver, IterativeSolver)
        is_square = m == n and claims_full_rank
        products = {
            "ap": self.ap,
            "xq": self.xq,
            "xax": self.xaxq - self.xq,
            "xa": self.p - self.xap,
        }
        pairs = {}
        if not claims_full_rank:
            products |= {"axa": self.a @ self.xap - self.ap, "xap": self.xap}
            pairs["xap"] = self.p.H @ self.xap
        if is_direct:
            products["axq"], pairs["axq"] = self.axq, self.q.H @ self.axq
        elif is_square:
            products["ax"] = self.axq - self.q
        else:
            products["rows"] = self.x.H @ self.p
            products["outside"] = self._outside_range(products["rows"], _FEW_PROJECTIONS)
        size, asymmetry = self._measure(products, pairs)

        errors = [size["xax"] / size["xq"]]  # XAX = X
        if claims_full_rank:
            # XA = I, which implies both AXA = A and that XA is Hermitian.
            xa_error = size["xa"] / (k * n) ** 0.5
        else:
            xa_error = asymmetry["xap"]
            errors.append(size["axa"] / size["ap"] - _DROPPED_MARGIN * n**0.5 * rtol)  # AXA = A
        if is_direct:
            return [*errors, xa_error, asymmetry["axq"]]
        # An iteration promises the forward error alone: one of XA and AX may be kappa times worse.
        if is_square:
            return [*errors, np.minimum(xa_error, size["ax"] / (k * m) ** 0.5)]
        if more := self._projections - _FEW_PROJECTIONS:
            (size["outside"],) = self.norms(self._outside_range(products["outside"], more))
        return [*errors, xa_error, size["outside"] / size["rows"]]

    def _measure(
        self, products: dict[str, QMatrix], pairs: dict[str, QMatrix]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The products' norms, and from each ``v^H M v`` an estimate of ``||M - M^H|| / ||M||``."""
        numbers = self.a._fetched(
            *(each.norm() for each in products.values()),
            *(each.to_array() for each in pairs.values()),
        )
        self.sizes, asymmetries = dict(zip(products, numbers, strict=False)), {}
        for name, small in zip(pairs, numbers[len(products) :], strict=True):
            skew = small - small.swapaxes(-3, -2) * CONJUGATE[: small.shape[-1]]
            length = np.sqrt((skew * skew).sum(axis=(-3, -2, -1)))
            asymmetries[name] = length / (self.sizes[name] * self.k**0.5)
        return self.sizes, asymmetries

    def norms(self, *matrices: QMatrix) -> Sequence[Array]:
        return self.a._fetched(*(each.norm() for each in matrices))

    def drops_above(self, rtol: float) -> Array:
        """Whether ``||A (I - XA)||_2``, the largest singular value dropped, is above the cutoff.

        The residual AXA - A cannot tell, since it may hold kappa eps of rounding.
        """
        a, xp, drops_any = self.a, self.a.xp, self.sizes["xa"] > _MISSED_DIMENSION
        if not drops_any.any():
            return drops_any
        av = a @ self._projected(self.p - self.xap)
        if rtol < self.eps:  # then only an exact zero may go
            return drops_any & (a._fetched(xp.max(xp.abs(av.to_array()), axis=(-3, -2, -1)))[0] > 0)
        av_size, a_size = self.norms(av, a)
        rounding = _PRODUCT_ROUNDING * self.eps * a_size
        # The probes estimate the Frobenius norm, which is the larger. Often that settles it.
        if not np.any(drops_any & (av_size > rtol * a_size / a.shape[-1] ** 0.5 + rounding)):
            return np.zeros_like(drops_any)
        dropped = av.norm() / self.p.norm()
        for _ in range(_DROPPED_STEPS):
            v = a.H @ av
            av = a @ self._projected(v.scale(ratio(xp, 1.0, v.norm())))
            dropped = xp.maximum(dropped, av.norm())
        dropped, largest = a._fetched(dropped, spectral_norm(a, a, _NORM_STEPS))
        return drops_any & (dropped > _NORM_MARGIN * rtol * largest + rounding)

    def _projected(self, v: QMatrix) -> QMatrix:
        """Onto the null space of XA."""
        for _ in range(self._projections):
            v = v - self.x @ (self.a @ v)
        return v

    @cached_property
    def _projections(self) -> int:
        is_mild = np.all(_ConditionBounds(self).least < self.eps**-0.25)
        return _FEW_PROJECTIONS if is_mild else _MANY_PROJECTIONS

    def _outside_range(self, rows: QMatrix, projections: int) -> QMatrix:
        """The part of X's rows outside the range of A. Repeating removes X's other errors."""
        for _ in range(projections):
            rows = rows - self.a @ (self.x @ rows)
        return rows


class _ConditionBounds:
    """Bounds on ``kappa = ||A||_2 ||X||_2``, by the power method on A and on X from the probes."""

    def __init__(self, probed: _Probed) -> None:
        self.probed, (m, n) = probed, probed.a.shape[-2:]
        self.operators, self.vectors = (probed.a, probed.x), (probed.ap, probed.xq)
        self.sizes: Sequence[Array] = probed.sizes["ap"], probed.sizes["xq"]
        gains = self.sizes[0] * self.sizes[1] / (probed.k * (m * n) ** 0.5)
        self.least, self.products = np.fmax(gains, 1.0), 1

    @property
    def most(self) -> Array:
        m, n = self.probed.a.shape[-2:]
        return self.least * looseness(m, n, self.products)

    def sharpen(self) -> None:
        """Take one more product with each of A and X."""
        a, x = self.operators = (self.operators[0].H, self.operators[1].H)
        u, v = (each.scale(1 / size) for each, size in zip(self.vectors, self.sizes, strict=True))
        self.vectors = (a @ u, x @ v)
        self.sizes = self.probed.norms(*self.vectors)
        self.least = np.maximum(self.least, self.sizes[0] * self.sizes[1])
        self.products += 1
