"""Tall least squares by the normal equations, refined until the backward error is rounding.

With ``A^H A = R^H R`` and ``S = R^-1``, the columns of A S are orthonormal. So ``S^H A^H r`` is as
long as the part of the residual r in the range of A, and x is exact for a b changed by that much.
A probe shows that A S is orthonormal. Like small.py it is only a first attempt.
"""

import math

from numpy.linalg import LinAlgError

from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.reshaping import filled
from quatreg.algebra.sampling import probes, ratio
from quatreg.backend.routines import replaceable
from quatreg.factor.cholesky import inverse_cholesky
from quatreg.solving.kinds.backward_error import ROUNDING
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.protocol.problem import Problem

# From this many rows a column on, passes over the matrix take most of the time.
_TALL = 4
# The most that the probe may find of ||I - (A S)^H A S||. A sweep gains at least this factor.
_MOST_DEFECT = 1e-3
# These many then reach rounding.
_MOST_SWEEPS = 6


def solve_tall(problem: Problem, b: QMatrix) -> Outcome | None:
    """None where it does not apply, or has not passed."""
    a, xp, (m, n), k = problem.a, b.xp, problem.a.shape[-2:], b.shape[-1]
    if len(a.shape) > 2 or m < _TALL * n or problem.rtol < a.eps or not a._is_in_memory:
        return None
    gram = problem.shared(type(a).gram)
    try:
        s = inverse_cholesky(gram)
    except LinAlgError:
        return None
    lengths = xp.sqrt(xp.linalg.diagonal(gram.to_array()[..., 0]))
    # Both bound kappa from above: the first that of A, the second with columns of length 1.
    kappa, scaled_kappa = gram.trace() ** 0.5 * s.norm(), s.H.scale_columns(lengths).norm()
    if not (kappa * problem.rtol < 0.5 and scaled_kappa**2 * a.eps < _MOST_DEFECT):
        return None

    x, p = s @ (s.H @ (a.H @ b)), probes(a, n, 1)
    both = residual_and_gradient(a, hstack([x, s @ p]), hstack([b, b.zeros(m, p.shape[-1])]))[1]
    if not (p + s.H @ both[:, k:]).norm() < _MOST_DEFECT:
        return None
    gradient, b_sizes, last = both[:, :k], b.column_norms(), math.inf
    for _ in range(_MOST_SWEEPS):
        in_range, scale = s.H @ gradient, b_sizes + x.H.scale_columns(lengths).H.column_norms()
        error, x = float(xp.max(ratio(xp, in_range.column_norms(), scale))), x + s @ in_range
        if error <= ROUNDING * a.eps:
            return Outcome("cholqr", x, rank=filled(a, n, a.dtype), residual=error)
        if not error < last / 2:
            break
        gradient, last = residual_and_gradient(a, x, b)[1], error
    return None


@replaceable
def residual_and_gradient(a: QMatrix, x: QMatrix, b: QMatrix) -> tuple[QMatrix, QMatrix]:
    """``r = b - a x`` and ``a^H r``, which a kernel computes in one pass over `a`."""
    r = b - a @ x
    return r, a.H @ r
