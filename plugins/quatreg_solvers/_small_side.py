"""The early steps of Newton-Schulz and hyperpower on n x n matrices, which the paper does not have.

Every iterate is alpha Y A^H for a Hermitian n x n matrix Y. Steps on Y need only Hermitian
products, at half the cost each, and often only float32. Each is scaled, as in _acceleration.py.
A stack takes its steps together, at the pace of its slowest matrix.
"""

import math
from collections.abc import Callable, Generator
from functools import partial
from operator import matmul
from typing import NamedTuple

import numpy as np

from quatreg import Array, QMatrix, Step
from quatreg.algebra import Factored, probes
from quatreg_solvers._acceleration import LEAST_LOW_END, SCALING_DEFECT, Recurrence
from quatreg_solvers._polynomials import Multiply, identity

# The power method estimates ||A||_2^2 from below. After this many steps it is seldom a fifth too
# low.
_POWER_STEPS = 8
# So alpha at this share of the estimate's inverse keeps the spectrum of X_0 A below 1.
_ALPHA_MARGIN = 0.8
# Y grows towards 1 / sigma_min^2, and its rounding with it. The steps on X remove this much.
_HARMLESS_ROUNDING = 2e-2
# From this order on, float32 saves more than the steps in float64 that then have to follow.
_FLOAT32_FROM = 48
# With a smaller mean eigenvalue of X_0 A, as for a photograph, Y would soon outgrow float32.
_FLAT_SPECTRUM = 0.01
# From this root mean square of F's eigenvalues, one step of order 5 reaches float64's rounding.
_NEARLY_DONE = 2e-4
# A forecast of this many times the rounding error ends the steps.
_ROUNDINGS = 4
# Below this many rows a column, a step on X costs little more than one on Y, and is more accurate.
_NEARLY_SQUARE = 2
# The slope of a step at the low end of the spectrum is measured at this eigenvalue of XA.
_SMALL_EIGENVALUE = 0.001
# An eigenvalue of F above this marks a null space, if F is otherwise near a projector.
_UNRESOLVED_DEVIATION = 0.9
# F counts as near a projector below this defect.
_SETTLED_DEFECT = 0.2
# While the iteration converges, ||F||_F stays below sqrt(n). This allows 1% for rounding.
_DIVERGED_DEVIATION = 1.01
# Scaled steps spread the eigenvalues of F as Chebyshev's nodes, whose largest is 1.2 to 1.6 times
# their weighted mean.
_TOP_OVER_MEAN = 1.4


def small_side_steps(
    recurrence: Recurrence, a: QMatrix, gram: QMatrix
) -> Generator[Step, None, QMatrix | None]:
    """Yield steps on Y for as long as its rounding allows, and return X; None if they diverge."""
    n, alpha = a.shape[-1], _ALPHA_MARGIN / _largest_eigenvalue(gram)
    is_flat = n >= _FLOAT32_FROM and a.xp.all(alpha * gram.trace() > _FLAT_SPECTRUM * n)
    f = gram.affine(-alpha, 1.0).astype(a.xp.float32 if is_flat else a.dtype)
    y = start = f.affine(0.0, 1.0)
    last_defect, eps, gain = 0.0, f.eps, 1.0  # Y is `gain` times y, which saves scaling y
    is_narrowed, contract = eps > a.eps, recurrence.contract
    looks_ahead = not a.backend._tuning.prefers_few_calls
    # The most that one step, scaled by at most 2, multiplies Y by.
    growth = 2 * (1 - contract(1 - _SMALL_EIGENVALUE)) / _SMALL_EIGENVALUE
    while True:
        spectrum = _Spectrum.of(f, y)
        deviation, rounding = spectrum.deviation, eps * gain * spectrum.size_of_y
        form_x = partial(_formed, a, alpha, gain)
        if not deviation < _DIVERGED_DEVIATION * n**0.5:
            return None  # the power method has missed the largest singular value
        # On a null space Y only grows, and so would the rounding of Y A^H.
        is_settling = spectrum.defect < min(_SETTLED_DEFECT, last_defect)
        may_be_deficient = is_settling and deviation > _UNRESOLVED_DEVIATION
        if may_be_deficient or rounding * growth > _HARMLESS_ROUNDING:
            return form_x(y)
        goal = max(rounding, _NEARLY_DONE * n**0.5) if is_narrowed else rounding
        if contract(min(deviation, 1.0)) < goal:
            break
        yield Step(partial(form_x, y), (deviation + rounding) / n**0.5)

        c = spectrum.best_scale() if recurrence.takes_scaling else 1.0
        f, multiply = spectrum.scaled(c)
        p = recurrence.polynomial(f, multiply)
        y = p if y is start else p.hermitian_product(y)
        f, gain, last_defect = recurrence.next_deviation(f, p, multiply), gain * c, spectrum.defect
        # The last step needs no F**2. Looking ahead saves that product, but makes a GPU wait.
        if looks_ahead and contract(contract(deviation / n**0.5)) < goal:
            deviation = float(f._fetched(f.norm())[0].max())
            if contract(min(deviation, 1.0)) < goal:
                break
    if deviation > goal:
        yield Step(partial(_formed, a, alpha, gain, y), (deviation + rounding) / n**0.5)
        p = recurrence.polynomial(f, type(f).hermitian_product)
        y, deviation = p.hermitian_product(y), contract(deviation)
    y, residual = y.astype(a.dtype).scale(alpha * gain), (deviation + rounding) / n**0.5
    yield Step(partial(matmul, y, a.H), residual)
    if is_narrowed and a.shape[-2] < _NEARLY_SQUARE * n:
        x = yield from _in_full_precision(recurrence, y @ a.H, a, lambda x: x)
        yield Step(x, rank=n)
        return x  # the check has refused it
    if is_narrowed:
        y = yield from _in_full_precision(recurrence, y, gram, lambda y: y @ a.H)
    yield Step(Factored(y, a.H), rank=n)
    return y @ a.H


def _in_full_precision(
    recurrence: Recurrence, z: QMatrix, b: QMatrix, form_x: Callable[[QMatrix], QMatrix]
) -> Generator[Step, None, QMatrix]:
    """Take a left inverse Z of B from float32's accuracy to float64's."""
    root_n, last = b.shape[-1] ** 0.5, math.inf
    while True:
        f = identity - z @ b
        narrow = f.astype(f.xp.float32)
        square = narrow @ narrow
        sizes = f._fetched(f.norm(), z.norm() * b.norm(), f.xp.astype(square.norm(), f.dtype))
        deviation, kappa, size = (float(each.max()) for each in sizes)
        if not deviation < last:
            break
        if recurrence.takes_scaling:
            # A step of order 5. Its higher powers are so small that float32 will do for them.
            p = identity + f.add_scaled((square + square @ (narrow + square)).astype(f.dtype), 1)
            forecast = size * (square.eps + size * deviation)
        else:
            p, forecast = recurrence.polynomial(f, matmul), recurrence.contract(deviation)
        rounding = b.eps * kappa / root_n
        z, last = p @ z, deviation
        yield Step(partial(form_x, z), (forecast + rounding) / root_n)
        if forecast <= _ROUNDINGS * rounding:
            break
    return z


class _Spectrum(NamedTuple):
    """What the traces of F**2 to F**4 say of the eigenvalues f of a Hermitian F.

    The next step needs F**2 anyway, so this costs no product.
    """

    f: QMatrix
    square: QMatrix
    deviation: float
    upper_bound: float
    weight: float
    """The sum of f**2 (1 - f). A null space, where f = 1, has no share in it."""
    defect: float
    """The root of the sum of f**2 (1 - f)**2, which is zero for a projector."""
    size_of_y: float

    @staticmethod
    def of(f: QMatrix, y: QMatrix) -> "_Spectrum":
        square = f.gram()
        sums = [f.inner(f), f.inner(square), square.inner(square), y.inner(y)]
        table = np.reshape(f._fetched(*sums), (4, -1))
        second, third, fourth = table[:3, table[0].argmax()].tolist()
        y_squared = float(table[3].max())
        defect = abs(second - 2 * third + fourth) ** 0.5
        return _Spectrum(
            f, square, second**0.5, fourth**0.25, second - third, defect, y_squared**0.5
        )

    def best_scale(self) -> float:
        """2 / (1 + l) for a spectrum of XA in [l, 1], with l guessed from the weighted mean."""
        if self.defect < SCALING_DEFECT and self.upper_bound > _UNRESOLVED_DEVIATION:
            return 1.0
        mean = 1 - self.defect**2 / self.weight if self.weight else 1.0
        low = 1 - min(_TOP_OVER_MEAN * mean, self.upper_bound)
        return 2 / (1 + min(max(low, LEAST_LOW_END), 1.0))

    def scaled(self, c: float) -> tuple[QMatrix, Multiply[QMatrix]]:
        """The deviation of c X, and a product of polynomials in it that knows its square."""
        f = self.f.affine(c, 1 - c)
        square = self.f.affine(2 * c * (1 - c), (1 - c) ** 2).add_scaled(self.square, c * c)

        def multiply(a: QMatrix, b: QMatrix) -> QMatrix:
            if a is b:
                return square if a is f else a.gram()
            return a.hermitian_product(b)

        return f, multiply


def _largest_eigenvalue(g: QMatrix) -> Array:
    """The power method. At a norm of 1, a few steps can neither overflow nor vanish."""
    unit, v = g.scale(1 / (size := g.norm())), probes(g, g.shape[-1], 1)
    for _ in range(_POWER_STEPS - 1):
        v = unit @ v
    v = v.scale(1 / v.norm())
    return size * (unit @ v).norm()


def _formed(a: QMatrix, alpha: Array, gain: float, y: QMatrix) -> QMatrix:
    return y.astype(a.dtype).scale(alpha * gain) @ a.H
