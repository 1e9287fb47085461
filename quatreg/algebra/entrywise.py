"""Arithmetic on the entries of real arrays ``(..., 4)``, unchecked."""

from typing import Any

from quatreg.backend import Array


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
