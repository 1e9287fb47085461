"""A sparse system for a direct solver, which factors it and is checked after equilibration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, widened
from quatreg.algebra.scaling import balance_columns, shift_columns
from quatreg.algebra.sparse import Rows
from quatreg.backend import Array
from quatreg.errors import SingularAndUnsolvedError
from quatreg.factor.equilibration import Equilibration, equilibrations
from quatreg.factor.sparse_lu import SparseInverse
from quatreg.solving.kinds.backward_error import verify_solution
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.protocol.problem import System

# Refinement makes up for the growth of the pivots.
_MOST_SWEEPS = 4


def solve_equilibrated(rows: Rows, system: System, follow: Callable[[System], Outcome]) -> Outcome:
    """If the system collects factors, the outcome has them as `SparseFactors`."""

    def attempt(a: Operator, scaling: Equilibration | None, b: QMatrix) -> Outcome:
        outcome = follow(scaled := replace(system, a=a, b=b))
        if system._factors and not outcome.failure:
            norm = float(scaled._sizes[0])
            outcome.kept = SparseFactors(a, system._factors[-1], scaling, norm, outcome.solver)
        return outcome

    assert isinstance(system.a, Operator)
    for scaling in equilibrations(rows):
        a = scaling.of(rows).as_operator() if scaling else system.a
        outcome = _scaled(scaling, system.b, partial(attempt, a, scaling))
        if not outcome.failure or outcome.error is not SingularAndUnsolvedError:
            break
    return outcome


@dataclass(frozen=True)
class SparseFactors:
    a: Operator
    """The matrix after `scaling`."""
    inverse: SparseInverse
    scaling: Equilibration | None
    norm: float
    solver: str
    exponent: int | None = None
    """Before `scaling`, the caller's matrix was multiplied by 2 to this power."""

    @property
    def H(self) -> SparseFactors:
        scaling = self.scaling and Equilibration(*self.scaling[::-1])
        return replace(self, a=self.a.H, inverse=self.inverse.H, scaling=scaling)

    def solve(self, b: QMatrix) -> Outcome:
        """For columns of a moderate norm."""
        return _scaled(self.scaling, b, self._refined)

    def _refined(self, b: QMatrix) -> Outcome:
        system = System(self.a, b, np.random.default_rng, exact=True, _norm=self.norm)
        x = self.inverse(b)
        for sweeps in range(_MOST_SWEEPS + 1):
            # Where the scales differ, only refinement makes the small entries of x accurate.
            if sweeps or self.scaling:
                x = x + self.inverse(b - self.a @ x)
            if not (verdict := verify_solution(system, x, 0)).reason:
                break
        return Outcome(self.solver, x, residual=verdict.residual, failure=verdict.reason)


def _scaled(
    scaling: Equilibration | None, b: QMatrix, solve: Callable[[QMatrix], Outcome]
) -> Outcome:
    """``x = C y``, where ``(R A C) y = R b``."""
    if scaling is None:
        return solve(b)
    right, exponent = balance_columns(_shift_rows(b, scaling.rows), "b")
    outcome = solve(right.astype(b.dtype))
    outcome.x = shift_columns(_shift_rows(outcome.x, scaling.columns), -exponent).astype(b.dtype)
    return outcome


def _shift_rows(b: QMatrix, exponents: Array) -> QMatrix:
    wide = widened(b)
    factors = wide.backend.asarray(np.ldexp(1.0, exponents), wide.dtype)
    return wide.like(wide.to_array() * factors[:, None, None])
