"""Sums and scalings of arrays ``(..., m, n, components)``, which a kernel does in one pass."""

from typing import Any

from quatreg.backend import Array, Backend
from quatreg.backend.routines import replaceable


@replaceable
def affine(backend: Backend, a: Array, factor: float | Array, shift: float | Array) -> Array:
    """``factor * a + shift * I``. Each is a float, or an array with an entry for each matrix."""
    scaled = a * per_matrix(factor, 3)
    flat, (n, width) = flattened(backend.xp, scaled), a.shape[-2:]
    flat[..., :: (n + 1) * width] += per_matrix(shift, 1)
    return backend.xp.reshape(flat, scaled.shape)


@replaceable
def add_scaled(backend: Backend, a: Array, b: Array, factor: float) -> Array:
    """``a + factor * b``, for arrays of one shape and dtype."""
    return a + b * factor


@replaceable
def scale_columns(backend: Backend, a: Array | None, b: Array, factors: Array) -> Array:
    """``a + b diag(factors)``, where `a` has the shape of `b`. None is zero."""
    scaled = b * factors[..., None, :, None]
    return scaled if a is None else a + scaled


@replaceable
def dots(backend: Backend, a: Array, b: Array) -> Array:
    """The inner products along the last axis of two real arrays."""
    # CuPy has no vecdot of its own, and in float32 PyTorch's loses 1% on a flat picture.
    return backend.xp.sum(a * b, axis=-1)


@replaceable
def joined_columns(backend: Backend, arrays: list[Array]) -> Array:
    """Matrices with the same rows and stack, side by side."""
    return backend.xp.concat(arrays, axis=-2)


def flattened(xp: Any, a: Array) -> Array:
    """Each matrix as one row of numbers."""
    rows, columns, width = a.shape[-3:]
    return xp.reshape(a, (*a.shape[:-3], rows * columns * width))


def per_matrix(real: float | Array, axes: int) -> float | Array:
    """With that many axes of length 1 appended, unless it is a float."""
    return real if isinstance(real, float) else real[(..., *[None] * axes)]
