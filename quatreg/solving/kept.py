"""The checked inverse of a dense matrix, kept for many right-hand sides."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import apart, broadcast, flatten, restack, side_by_side
from quatreg.algebra.sampling import probes, spectral_norm
from quatreg.algebra.scaling import balance_columns, check_representable, shift
from quatreg.backend import Array
from quatreg.solving.kinds.backward_error import ROUNDING
from quatreg.solving.kinds.inverse import Prepared
from quatreg.solving.kinds.least_squares import by_inverse, unscaled_solution
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# The probes very seldom underestimate a norm by this factor.
_PROBE_MARGIN = 10


@dataclass(frozen=True)
class KeptInverse:
    run: Run
    a: QMatrix
    prepared: Prepared
    """Of `a` with one stack axis at most."""
    outcome: Outcome
    """That of `Prepared.invert`. A product with the inverse is twice as quick as substitution."""

    @staticmethod
    def of(run: Run, a: QMatrix, outcome: Outcome | None = None) -> KeptInverse:
        """Without an `outcome`, the solver runs."""
        prepared = Prepared(run, flatten(a))
        outcome = outcome or prepared.invert(run, formed=True)
        prepared.problem = replace(prepared.problem)  # less the factors of routes that failed
        return KeptInverse(run, a, prepared, outcome)

    @cached_property
    def H(self) -> KeptInverse:
        return replace(self, a=self.a.H, prepared=self.prepared.H)

    def solve(self, b: QMatrix) -> QMatrix:
        stack = self.a.shape[:-2]
        if b.shape[:-2] == stack:
            return restack(self._solve(flatten(b)), stack)
        if not stack:
            return apart(self._solve(side_by_side(b)), b.shape[:-2], b.shape[-1])
        b = broadcast(b, self.a)
        if b.shape[:-2] == stack:
            return self.solve(b)
        # Each matrix serves several right-hand sides, which go side by side.
        members = np.broadcast_to(np.arange(math.prod(stack)).reshape(stack), b.shape[:-2])
        order, (m, k), count = np.argsort(members, axis=None), b.shape[-2:], math.prod(stack)
        grouped = restack(_members(flatten(b), order), (count, len(order) // count))
        columns = b.xp.permute_dims(grouped.to_array(), (0, 2, 1, 3, 4))
        x = self._solve(b.like(b.xp.reshape(columns, (count, m, -1, 4)))).to_array()
        x = b.xp.permute_dims(b.xp.reshape(x, (count, x.shape[1], -1, k, 4)), (0, 2, 1, 3, 4))
        return restack(_members(flatten(b.like(x)), np.argsort(order)), b.shape[:-2])

    def _solve(self, b: QMatrix) -> QMatrix:
        prepared = self.prepared
        if self._norms and (x := self._at_once(b, *self._norms)) is not None:
            return (
                x if prepared.exponent is None else check_representable(shift(x, prepared.exponent))
            )
        b, exponent = balance_columns(b, "b")
        return unscaled_solution(by_inverse(prepared, self.outcome, b), prepared.exponent, exponent)

    @cached_property
    def _norms(self) -> tuple[Array, Array] | None:
        """``||A||_2``, and a bound on ``||I - A X||``. None where b cannot be fitted, or where a
        small residual would not show enough."""
        prepared, a, (m, n) = self.prepared, self.prepared.a, self.a.shape[-2:]
        is_plain = not (prepared.ridge or self.outcome.failure) and prepared.is_zero is None
        if m > n or not is_plain or prepared.problem.rtol < a.eps:
            return None
        p = probes(a, m)
        defect = _PROBE_MARGIN * (p - a @ (self._inverse @ p)).norm()
        return spectral_norm(a, a)[..., None], defect[..., None]

    @cached_property
    def _inverse(self) -> QMatrix:
        x: QMatrix = self.outcome.x
        return x.H if self.prepared.is_wide else x

    def _at_once(self, b: QMatrix, norm: Array, defect: Array) -> QMatrix | None:
        """``X b``, if its backward error is rounding as it is or after one correction."""
        xp, b_sizes = b.xp, b.column_norms()
        # The square of a residual must neither overflow nor vanish.
        if not xp.all((b_sizes > b.eps) & (b_sizes < 1 / b.eps)):
            return None
        x = self._inverse @ b
        r = b - self.prepared.a @ x
        errors = r.column_norms() / (norm * x.column_norms() + b_sizes)
        if xp.all((errors <= ROUNDING * b.eps) & (defect < 1)):
            return x
        # The correction leaves the residual (I - A X) r.
        return x + self._inverse @ r if xp.all(defect * errors <= b.eps) else None


def _members(a: QMatrix, indices: Array) -> QMatrix:
    return a.like(a.xp.take(a.to_array(), a.backend.asarray(indices), axis=0))
