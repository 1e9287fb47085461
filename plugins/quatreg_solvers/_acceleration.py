"""Scaled steps of Newton-Schulz and hyperpower, which the paper does not have.

A step from c X, not from X, lifts the low end of the spectrum of XA twice as fast (Pan and
Schreiber, 1991).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quatreg import Array, QMatrix
from quatreg.algebra import ratio
from quatreg_solvers._polynomials import Multiply

LEAST_LOW_END = 0.02
"""Scaling sends the top of the spectrum down to about 4 l. Not letting l fall below this keeps the
largest singular values clear of rounding, at the price of 2% of the scale."""
SCALING_DEFECT = 0.1
"""Below this defect the plain step converges quadratically, and is safer."""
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


def low_end(f: QMatrix, probe: QMatrix) -> tuple[Array, Array]:
    """``||H v||`` and ``||v||``, for a v that leans to H's low end but avoids its null space."""
    v = probe - f @ probe
    for _ in range(_TILTING_PRODUCTS):
        v = f @ v
    return (v - f @ v).norm(), v.norm()


def step_scale(hv_size: Array, v_size: Array, defect: Array) -> Array:
    """The scale 2 / (1 + l) for a spectrum of XA in [l, 1], from the numbers of `low_end`."""
    low = np.clip(ratio(np, hv_size, v_size) ** 2, LEAST_LOW_END, 1.0)
    return np.where(defect > SCALING_DEFECT, 2 / (1 + low), 1.0)[()]
