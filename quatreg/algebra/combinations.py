"""Sums and scalings of arrays ``(..., m, n, components)``, which a kernel does in one pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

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
def add_scaled(backend: Backend, a: Array, b: Array, factor: float | Array) -> Array:
    """``a + factor * b``, for arrays of one shape and dtype."""
    return a + b * per_matrix(factor, 3)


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
def norms(backend: Backend, a: Array, axes: tuple[int, ...]) -> Array:
    """The 2-norms over the last three axes, or over the rows and components, ``(-3, -1)``."""
    xp = backend.xp
    if len(axes) == 3:
        return xp.sqrt(dots(backend, flat := flattened(xp, a), flat))
    return xp.sqrt(xp.sum(xp.sum(a * a, axis=-3), axis=-1))


@replaceable
def joined_columns(backend: Backend, arrays: list[Array]) -> Array:
    """Matrices with the same rows and stack, side by side."""
    return backend.xp.concat(arrays, axis=-2)


def fetched(backend: Backend, *arrays: Array) -> Sequence[Array]:
    """Small arrays of one dtype as NumPy's, in one transfer. A GPU waits for each one."""
    if backend.xp is np and not backend.is_gpu:
        return arrays
    if len(arrays) == 1:
        return [backend.to_numpy(arrays[0])[()]]
    rows = [backend.xp.reshape(each, (1, -1, 1)) for each in arrays]
    numbers = backend.to_numpy(joined_columns(backend, rows)).ravel()
    parts = np.split(numbers, np.cumsum([row.shape[1] for row in rows[:-1]]))
    return [part.reshape(each.shape)[()] for part, each in zip(parts, arrays, strict=True)]


def flattened(xp: Any, a: Array) -> Array:
    """Each matrix as one row of numbers."""
    rows, columns, width = a.shape[-3:]
    return xp.reshape(a, (*a.shape[:-3], rows * columns * width))


def per_matrix(real: float | Array, axes: int) -> float | Array:
    """With that many axes of length 1 appended, unless it is a float."""
    return real if isinstance(real, float) else real[(..., *[None] * axes)]
