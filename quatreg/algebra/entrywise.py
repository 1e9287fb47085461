"""Arithmetic on the entries of real arrays ``(..., 4)``, unchecked.

An array library can differentiate these to any order: no branch that `where` leaves out divides by
zero, and near the real axis they are series.
"""

import math
from typing import Any

from quatreg.backend import Array

# Below this angle the series are used.
_SMALL_ANGLE = 0.05
# With this many terms, the first that is left out is below 1e-17.
_TERMS = 7
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(_TERMS)]
_SINE_OVER_ANGLE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(_TERMS)]
_ARCTANGENT_OVER_SLOPE = [(-1) ** k / (2 * k + 1) for k in range(_TERMS)]


def hamilton(xp: Any, p: Array, q: Array) -> Array:
    """The product of each pair of entries."""
    (w, x, y, z), (e, f, g, h) = ([each[..., c] for c in range(4)] for each in (p, q))
    parts = [
        w * e - x * f - y * g - z * h,
        w * f + x * e + y * h - z * g,
        w * g - x * h + y * e + z * f,
        w * h + x * g - y * f + z * e,
    ]
    return xp.stack(parts, axis=-1)


def conj(xp: Any, q: Array) -> Array:
    return xp.concat([q[..., :1], -q[..., 1:]], axis=-1)


def modulus(xp: Any, q: Array) -> Array:
    peak, length, _ = _polar(xp, q)
    return (peak * length)[..., 0]


def unit(xp: Any, q: Array) -> Array:
    return _polar(xp, q)[2]


def exp(xp: Any, q: Array) -> Array:
    """``e**w (cos |v| + v sin |v| / |v|)``."""
    w, v = q[..., :1], q[..., 1:]
    is_small = modulus(xp, v)[..., None] < _SMALL_ANGLE
    squares = xp.sum(xp.where(is_small, v, 0.0) ** 2, axis=-1, keepdims=True)
    angle = modulus(xp, xp.where(is_small, 1.0, v))[..., None]
    cosine = xp.where(is_small, _series(_COSINE, squares), xp.cos(angle))
    share = xp.where(is_small, _series(_SINE_OVER_ANGLE, squares), xp.sin(angle) / angle)
    root = xp.exp(w / 2)  # e**w itself may overflow where no component does
    return xp.concat([cosine, v * share], axis=-1) * root * root


def log(xp: Any, q: Array) -> Array:
    """``log |q| + v atan2(|v|, w) / |v|``. A negative real number has no axis, and takes i."""
    peak, length, turn = _polar(xp, q)
    w, v = turn[..., :1], turn[..., 1:]
    is_small = modulus(xp, v)[..., None] < _SMALL_ANGLE * w
    slopes = xp.where(is_small, v, 0.0) / xp.where(is_small, w, 1.0)
    near = slopes * _series(_ARCTANGENT_OVER_SLOPE, xp.sum(slopes**2, axis=-1, keepdims=True))
    angle = xp.atan2(modulus(xp, xp.where(is_small, 1.0, v))[..., None], w)
    is_real = xp.all(q[..., 1:] == 0, axis=-1, keepdims=True)
    i = xp.concat([xp.ones_like(w), xp.zeros_like(v[..., 1:])], axis=-1)
    far = unit(xp, xp.where(is_real | is_small, i, q[..., 1:])) * angle
    return xp.concat([xp.log(peak) + xp.log(length), xp.where(is_small, near, far)], axis=-1)


def _polar(xp: Any, q: Array) -> tuple[Array, Array, Array]:
    """The modulus as two factors that cannot overflow, and the direction, which is 0 for 0."""
    peak = xp.max(xp.abs(q), axis=-1, keepdims=True)
    is_zero = peak == 0
    scaled = xp.where(is_zero, 0.0, q) / xp.where(is_zero, 1.0, peak)
    length = xp.sqrt(xp.where(is_zero, 1.0, xp.sum(scaled * scaled, axis=-1, keepdims=True)))
    return peak, length, scaled / length


def _series(coefficients: list[float], x: Array) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]
