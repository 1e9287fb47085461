"""The one rule for which singular values count as zero."""

from collections.abc import Sequence

from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array

_FLOAT64_EPS = 2.0**-52
# What the SVD of a small matrix may get a value wrong by, in eps times the largest.
_SVD_ROUNDING = 16
# Values this close to the cutoff, in the same units, count as equal to it.
_TIE = 32


def default_rtol(sides: Sequence[int], eps: float) -> float:
    """NumPy's ``max(m, n) eps``, as far as the precision can afford it.

    Rounding grows only as the square root of the long side. In float64 the rest of that margin
    costs nothing, but in float32 it would drop values that are far above rounding.
    """
    long_side = max(sides[-2:])
    rounding = min(long_side, _SVD_ROUNDING + long_side**0.5) * eps
    return float(max(long_side * _FLOAT64_EPS, rounding))


def is_kept(s: Array, largest: Array, rtol: float, eps: float) -> Array:
    """A repeated value at the cutoff is dropped whole, however its copies were rounded."""
    return s > (rtol + min(_TIE * eps, rtol / 100)) * largest


def is_in_doubt(s: Array, a: QMatrix, rtol: float) -> bool:
    """Whether float32 has kept a value that its own rounding could have made.

    Sums of equal terms, as in a constant matrix, round the same way each time, and that error does
    grow with the long side. Such a rank is settled in float64.
    """
    if a.dtype != a.xp.float32 or rtol < a.eps:
        return False
    worst_rounding = min(max(a.shape[-2:]) * a.eps, a.eps**0.5)
    return bool(a.xp.any(is_kept(s, s[..., :1], rtol, a.eps) & (s < worst_rounding * s[..., :1])))
