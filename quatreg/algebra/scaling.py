"""Scaling by powers of two, which is exact and keeps squares from overflowing."""

from typing import NamedTuple

from quatreg.algebra.conversion import check_finite, is_finite
from quatreg.algebra.qmatrix import QMatrix, total_norm
from quatreg.backend import Array
from quatreg.errors import InputError

# Norms in this range are left alone, which saves a copy. Fourth powers still fit in float32.
_MODERATE = (2.0**-8, 2.0**16)


class Balanced(NamedTuple):
    matrix: QMatrix
    """The given matrix times ``2 ** exponent``."""
    exponent: Array | None = None
    is_zero: Array | None = None
    """Which matrices of the stack are zero, if any is."""


def balance(a: QMatrix, name: str, floor: float = 0.0) -> Balanced:
    """Bring each matrix, taken as at least `floor` in size, to a moderate norm."""
    xp = a.xp
    if _is_moderate(a, floor):
        return Balanced(a)
    check_finite(a, name)
    if 0 in a.shape:
        return Balanced(a)
    peak = xp.max(xp.abs(a.to_array()), axis=(-3, -2, -1))
    peak = xp.where(peak < floor, floor, peak)
    exponent = _exponent(a, peak)
    return Balanced(shift(a, exponent), exponent, peak == 0 if xp.any(peak == 0) else None)


def moderated(a: QMatrix, name: str = "a") -> tuple[QMatrix, Array | None]:
    """``(scaled, e)`` with ``a = scaled * 2**e`` and a moderate norm. None stands for e = 0."""
    scaled, exponent, _ = balance(a, name)
    return scaled, None if exponent is None else -exponent


def unscaled(x: QMatrix, exponent: Array | None) -> QMatrix:
    """``x * 2**exponent``, which must not overflow."""
    return x if exponent is None else check_representable(shift(x, exponent))


def balance_columns(b: QMatrix, name: str) -> tuple[QMatrix, Array]:
    """Each column with its largest component near 1, and the exponents that did it."""
    check_finite(b, name)
    exponent = _exponent(b, _column_peaks(b))
    return shift_columns(b, exponent), exponent


def shift(a: QMatrix, exponent: Array | None) -> QMatrix:
    if exponent is None:
        return a
    first, second = _halves(a, exponent)
    return a.scale(first).scale(second)


def shift_columns(a: QMatrix, exponent: Array) -> QMatrix:
    first, second = _halves(a, exponent)
    return a.scale_columns(first).scale_columns(second)


def shift_real(like: QMatrix, value: float | Array, exponent: Array | None) -> float | Array:
    if exponent is None:
        return value
    first, second = _halves(like, exponent)
    return value * first * second


def check_representable(x: QMatrix) -> QMatrix:
    if not is_finite(x):
        raise InputError(f"The result overflows {x.dtype}. Rescale the input, or use float64.")
    return x


def _column_peaks(b: QMatrix) -> Array:
    xp, sizes = b.xp, b.xp.abs(b.to_array())
    if b.shape[-1] == 1:  # one long run, where NumPy would take four numbers at a time
        return xp.max(sizes, axis=(-3, -1))
    return xp.max(xp.max(sizes, axis=-3), axis=-1)


def _is_moderate(a: QMatrix, floor: float) -> bool:
    low, high = _MODERATE
    if len(a.shape) == 2:
        return low < total_norm(a) + floor < high
    size = a._fetched(a.norm())[0] + floor
    return bool(((size > low) & (size < high)).all())


def _exponent(like: QMatrix, peak: Array) -> Array:
    xp = like.xp
    return -xp.floor(xp.log2(xp.where(peak == 0, 1.0, peak)))


def _halves(like: QMatrix, exponent: Array) -> tuple[Array, Array]:
    # The whole factor for a subnormal matrix would itself overflow.
    half = like.xp.floor(exponent / 2)
    return 2.0**half, 2.0 ** (exponent - half)
