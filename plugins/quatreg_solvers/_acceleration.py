"""Two accelerations of Newton-Schulz and hyperpower, which the paper does not have.

Scaling: a step from c X, not from X, lifts the low end of the spectrum of XA twice as fast
(Pan and Schreiber, 1991).

The small side: every iterate is alpha Y A^H for a Hermitian n x n matrix Y. Steps on Y need only
n x n Hermitian products, at half the cost each, and the early ones need only float32.
"""

import math
from collections.abc import Callable, Generator
from enum import IntEnum
from functools import partial
from operator import matmul
from typing import NamedTuple

from quatreg import Array, QMatrix, Step
from quatreg.algebra import Factored, bounded, probes, ratio
from quatreg_solvers._polynomials import Multiply, identity
from quatreg_solvers._termination import highest

# Y grows towards 1 / sigma_min^2, and its rounding with it. The steps on X remove this much.
_HARMLESS_ROUNDING = 2e-2
# From this order on, float32 saves more than the steps on X that then have to follow.
_FLOAT32_FROM = 96
# With a smaller mean eigenvalue of X_0 A, as for a photograph, Y would soon outgrow float32.
_FLAT_SPECTRUM = 0.01
# The slope of a step at the low end of the spectrum is measured at this eigenvalue of XA.
_SMALL_EIGENVALUE = 0.001
# An eigenvalue of F above this marks a null space, if F is otherwise near a projector.
_UNRESOLVED_DEVIATION = 0.9
# F counts as near a projector below this defect.
_SETTLED_DEFECT = 0.2
# While the iteration converges, ||F||_F stays below sqrt(n). This allows 1% for rounding.
_DIVERGED_DEVIATION = 1.01
# Scaling sends the top of the spectrum down to about 4 l. Not letting l fall below this keeps the
# largest singular values clear of rounding, at the price of 2% of the scale.
_LEAST_LOW_END = 0.02
# Below this defect the plain step converges quadratically, and is safer.
_SCALING_DEFECT = 0.1
# Scaled steps spread the eigenvalues of F as Chebyshev's nodes, whose largest is 1.2 to 1.6 times
# their weighted mean.
_TOP_OVER_MEAN = 1.4
# The products with F that tilt the probe towards the low end of the spectrum.
_TILTING_PRODUCTS = 3


class Recurrence(NamedTuple):
    """A step X <- P(F) X, by what it does to the deviation F = I - XA."""

    polynomial: Callable[[QMatrix, Multiply[QMatrix]], QMatrix]
    """P(F), by the given product."""
    contract: Callable[[Array], Array]
    """What the step makes of an eigenvalue of F."""
    next_deviation: Callable[[QMatrix, QMatrix, Multiply[QMatrix]], QMatrix]
    """What the step makes of a Hermitian F, given P(F) and the product."""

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
    y = start = f.affine(0.0, 1.0)
    last_defect, eps, gain = 0.0, f.eps, 1.0  # Y is `gain` times y, which saves scaling y
    # The most that one step, scaled by at most 2, multiplies Y by.
    growth = 2 * (1 - recurrence.contract(1 - _SMALL_EIGENVALUE)) / _SMALL_EIGENVALUE
    while True:
        spectrum, rounding = _Spectrum(f), eps * gain * y.norm()
        state, last_defect = _state(spectrum, rounding, growth, last_defect), spectrum.defect
        form_x = partial(_formed, a, alpha * gain)
        if state is _State.DIVERGED:
            return None
        if state is _State.EXHAUSTED:
            return form_x(y)
        if state is _State.CONVERGED and y.dtype != a.dtype:
            y = yield from _in_full_precision(recurrence, y, gram.scale(alpha * gain), form_x)
            break
        yield Step(partial(form_x, y), (spectrum.deviation + rounding) / n**0.5)
        if state is _State.CONVERGED:
            break
        c = spectrum.best_scale() if recurrence.takes_scaling else 1.0
        f, multiply = spectrum.scaled(c)
        p = recurrence.polynomial(f, multiply)
        y, gain = p if y is start else p.hermitian_product(y), gain * c
        f = recurrence.next_deviation(f, p, multiply)
    yield Step(Factored(y.scale(alpha * gain), a.H), rank=n)
    return form_x(y)  # the check has refused it


def _in_full_precision(
    recurrence: Recurrence, y: QMatrix, g: QMatrix, form_x: Callable[[QMatrix], QMatrix]
) -> Generator[Step, None, QMatrix]:
    """Take a float32 Y on to the inverse of G. Its rounding has to be measured, so F is formed."""
    y, root_n, last = y.astype(g.dtype), g.shape[-1] ** 0.5, math.inf
    rounding = g.eps * y.norm() * g.norm() / root_n
    while True:
        f = identity - g @ y
        if not g.xp.all((deviation := f.norm()) < last):
            return y
        yield Step(partial(form_x, y), deviation / root_n)
        y, last = y.hermitian_product(recurrence.polynomial(f, matmul)), deviation
        if g.xp.all((forecast := recurrence.contract(deviation)) <= rounding):
            yield Step(partial(form_x, y), (forecast + rounding) / root_n)
            return y


class _Spectrum:
    """What the traces of F to F**4 say of the eigenvalues f of a Hermitian F.

    The next step needs F**2 anyway, so this costs no product.
    """

    def __init__(self, f: QMatrix) -> None:
        self.f, self.square = f, f.gram()
        second, third, fourth = f.inner(f), f.inner(self.square), self.square.inner(self.square)
        self.deviation, self.upper_bound = second**0.5, fourth**0.25
        # The sums of f**2 (1 - f) and of f**2 (1 - f)**2. A null space, where f = 1, is in neither.
        self.weight, self.defect_squared = second - third, abs(second - 2 * third + fourth)
        self.defect = self.defect_squared**0.5

    def best_scale(self) -> Array:
        """`step_scale`, with the largest f guessed from the weighted mean."""
        xp = self.f.xp
        mean = 1 - ratio(xp, self.defect_squared, self.weight)
        low = bounded(
            xp, 1 - xp.minimum(_TOP_OVER_MEAN * mean, self.upper_bound), _LEAST_LOW_END, 1.0
        )
        is_near_a_projector = (self.defect < _SCALING_DEFECT) & (
            self.upper_bound > _UNRESOLVED_DEVIATION
        )
        return xp.where(is_near_a_projector, 1.0, 2 / (1 + low))

    def scaled(self, c: Array) -> tuple[QMatrix, Multiply[QMatrix]]:
        """The deviation of c X, and a product of polynomials in it that knows its square."""
        f = self.f.affine(c, 1 - c)
        square = self.f.affine(2 * c * (1 - c), (1 - c) ** 2).add_scaled(self.square, c * c)

        def multiply(a: QMatrix, b: QMatrix) -> QMatrix:
            if a is b:
                return square if a is f else a.gram()
            return a.hermitian_product(b)

        return f, multiply


def _state(spectrum: _Spectrum, rounding: Array, growth: float, last_defect: Array) -> _State:
    xp, n = spectrum.f.xp, spectrum.f.shape[-1]
    deviation, defect = spectrum.deviation, spectrum.defect
    # On a null space Y only grows, and so would the rounding of Y A^H.
    is_settling = (defect < _SETTLED_DEFECT) & (defect < last_defect)
    may_be_deficient = (deviation > _UNRESOLVED_DEVIATION) & is_settling
    holds = {
        _State.DIVERGED: ~(deviation < _DIVERGED_DEVIATION * n**0.5),
        _State.EXHAUSTED: (rounding * growth > _HARMLESS_ROUNDING) | may_be_deficient,
        _State.GOING: deviation > rounding,
    }
    return highest(xp, holds, _State.CONVERGED)


def _formed(a: QMatrix, alpha: Array, y: QMatrix) -> QMatrix:
    return y.astype(a.dtype).scale(alpha) @ a.H
