"""Iterative refinement, which makes ``pinv(a) @ b`` backward stable."""

import math

from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import ratio

_MOST_SWEEPS = 12


def refine(a: QMatrix, inverse: QMatrix | Factored, b: QMatrix) -> QMatrix:
    """The least-squares solution, from a pseudoinverse that has passed the check."""
    xp = a.xp
    a_size = (a.norm() / min(a.shape[-2:]) ** 0.5)[..., None]
    x = inverse @ b
    r = b - a @ x
    scale = b.column_norms() + a_size * x.column_norms()
    last = math.inf
    for _ in range(_MOST_SWEEPS):
        correction = inverse @ r
        # Updating r, not recomputing it, keeps fresh rounding away from an inexact inverse.
        moved = a @ correction
        x, r = x + correction, r - moved
        change = float(xp.max(ratio(xp, moved.column_norms(), scale)))
        if change <= 4 * a.eps or change > last / 2:
            break
        last = change

    # The sweeps make X r vanish, but the rows of X lean out of the range of A by kappa eps, so a
    # large r is not yet orthogonal to A. Corrections that are driven by A^H r mend that.
    gradient = a.H @ r
    for _ in range(_MOST_SWEEPS):
        slope = gradient.column_norms()
        if xp.all(slope <= 4 * a.eps * a_size * scale):
            break
        correction = inverse @ (inverse.H @ gradient)
        helps = (a.H @ (r - a @ correction)).column_norms() < slope / 2
        if not xp.any(helps):
            break
        x = x + correction.scale_columns(xp.astype(helps, a.dtype))
        r = b - a @ x
        gradient = a.H @ r
    return x
