"""Two accelerations of Newton-Schulz and hyperpower, which the paper does not have.

Scaling: a step from c X, not from X, lifts the low end of the spectrum of XA twice as fast
(Pan and Schreiber, 1991).

The small side: every iterate is alpha Y A^H for a Hermitian n x n matrix Y. Steps on Y need only
n x n Hermitian products, at half the cost each, and the early ones need only float32.
"""

from collections.abc import Callable, Generator
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from quatreg import Array, QMatrix, Step
from quatreg.algebra import Factored, bounded, probes, ratio
from quatreg_solvers._polynomials import Multiply
from quatreg_solvers._termination import projector_defect

# Y grows towards 1 / sigma_min^2, and its rounding with it. The steps on X remove this much.
_HARMLESS_ROUNDING = 2e-2
# From this order on, float32 saves more than the steps on X that then have to follow.
_FLOAT32_FROM = 96
# With a smaller mean eigenvalue of X_0 A, as for a photograph, Y would soon outgrow float32.
_FLAT_SPECTRUM = 0.01
# The slope of a step at the low end of the spectrum is measured at this eigenvalue of XA.
_SMALL_EIGENVALUE = 0.001
# F has an eigenvalue near 1 and is otherwise closing in on a projector: the mark of a null space.
_UNRESOLVED_DEVIATION, _SETTLED_DEFECT = 0.9, 0.2
# While the iteration converges, ||F||_F stays below sqrt(n). This allows 1% for rounding.
_DIVERGED_DEVIATION = 1.01
# Scaling sends the top of the spectrum down to about 4 l. Not letting l fall below this keeps the
# largest singular values clear of rounding, at the price of 2% of the scale.
_LEAST_LOW_END = 0.02
# Below this defect the plain step converges quadratically, and is safer.
_SCALING_DEFECT = 0.1
# The products with F that tilt the probe towards the low end of the spectrum.
_TILTING_PRODUCTS = 3


class Recurrence(NamedTuple):
    """A step X <- P(F) X, by what it does to the deviation F = I - XA."""

    polynomial: Callable[[QMatrix, Multiply[QMatrix]], QMatrix]
    """P(F), by the given product."""
    contract: Callable[[Array], Array]
    """What the step makes of an eigenvalue of F."""
    next_deviation: Callable[[QMatrix, QMatrix], QMatrix]
    """What the step makes of a Hermitian F, given P(F)."""

    @property
    def takes_scaling(self) -> bool:
        """Scaling turns part of F negative, which only an even power undoes."""
        return bool(self.contract(-1.0) == 1)


class _State(IntEnum):
    """Of one matrix on the small side. A stack is in the highest state of its matrices."""

    CONVERGED = 0
    """F is as small as the rounding of Y lets it be."""
    GOING = 1
    EXHAUSTED = 2
    """Another step on Y could do harm, so the steps on X take over."""
    DIVERGED = 3
    """The power method missed the largest singular value."""


def step_scale(f: QMatrix, defect: Array) -> Array:
    """The scale 2 / (1 + l) for a spectrum of XA in [l, 1].

    l comes from a Rayleigh quotient that leans to the low end, but ignores the null space.
    """
    xp, v = f.xp, probes(f, f.shape[-1], 1)
    v = v - f @ v
    for _ in range(_TILTING_PRODUCTS):
        v = f @ v
    low = bounded(xp, ratio(xp, (v - f @ v).norm(), v.norm()) ** 2, _LEAST_LOW_END, 1.0)
    return xp.where(defect > _SCALING_DEFECT, 2 / (1 + low), 1.0)


def small_side_steps(
    recurrence: Recurrence, a: QMatrix, gram: QMatrix, alpha: Array
) -> Generator[Step, None, QMatrix | None]:
    """Yield steps on Y for as long as its rounding allows, and return X; None if they diverge."""
    n = a.shape[-1]
    is_flat = n >= _FLOAT32_FROM and a.xp.all(alpha * gram.trace() > _FLAT_SPECTRUM * n)
    f = gram.affine(-alpha, 1.0).astype(a.xp.float32 if is_flat else a.dtype)
    y, last_defect = f.identity(n), 0.0
    # The most that one step, scaled by at most 2, multiplies Y by.
    growth = 2 * (1 - recurrence.contract(1 - _SMALL_EIGENVALUE)) / _SMALL_EIGENVALUE
    while True:
        deviation, rounding, defect = f.norm(), y.eps * y.norm(), projector_defect(f)
        is_settling = (defect < _SETTLED_DEFECT) & (defect < last_defect)
        state, last_defect = _state(f, deviation, rounding, growth, is_settling), defect
        if state is _State.DIVERGED:
            return None
        form_x = partial(_formed, y, alpha, a)
        if state is _State.EXHAUSTED or (state is _State.CONVERGED and y.dtype != a.dtype):
            return form_x()
        yield Step(form_x, (deviation + rounding) / n**0.5)
        if state is _State.CONVERGED:
            yield Step(Factored(y * alpha, a.H), rank=n)
            return form_x()  # the check has refused it
        c = step_scale(f, defect) if recurrence.takes_scaling else 1.0
        f = f.affine(c, 1 - c)
        p = recurrence.polynomial(f, _commuting_product)
        y, f = p.hermitian_product(y) * c, recurrence.next_deviation(f, p)


def _state(
    f: QMatrix, deviation: Array, rounding: Array, growth: float, is_settling: Array
) -> _State:
    xp, n = f.xp, f.shape[-1]
    # On a null space Y only grows, and so would the rounding of Y A^H.
    may_be_deficient = (deviation > _UNRESOLVED_DEVIATION) & is_settling
    is_exhausted = (rounding * growth > _HARMLESS_ROUNDING) | may_be_deficient
    states = xp.full_like(deviation, _State.CONVERGED.value)
    states = xp.where(deviation > rounding, _State.GOING.value, states)
    states = xp.where(is_exhausted, _State.EXHAUSTED.value, states)
    states = xp.where(deviation < _DIVERGED_DEVIATION * n**0.5, states, _State.DIVERGED.value)
    return _State(int(xp.max(states)))  # one number, so that a GPU is waited for once


def _formed(y: QMatrix, alpha: Array, a: QMatrix) -> QMatrix:
    return y.astype(a.dtype).scale(alpha) @ a.H


def _commuting_product(a: QMatrix, b: QMatrix) -> QMatrix:
    return a.gram() if a is b else a.hermitian_product(b)
