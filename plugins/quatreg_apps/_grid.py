"""Stencils over the last two axes of an array, on any backend."""

import math
from typing import Any

import numpy as np

from quatreg import Array, Backend


def along(array: Array, axis: int, start: int | None, stop: int | None) -> Array:
    return array[..., start:stop] if axis == -1 else array[..., start:stop, :]


def difference(xp: Any, x: Array, axis: int, periodic: bool = False) -> Array:
    """The forward difference. It wraps around, or is zero at the far edge."""
    beyond = along(x, axis, 0, 1) if periodic else along(x, axis, -1, None)
    return xp.concat([along(x, axis, 1, None), beyond], axis=axis) - x


def difference_adjoint(xp: Any, d: Array, axis: int) -> Array:
    """The adjoint of either `difference`, on its range."""
    return xp.roll(d, 1, axis=axis) - d


def laplacian(xp: Any, x: Array) -> Array:
    """The positive one, with reflecting edges."""
    total = xp.zeros_like(x)
    down, across = x[..., 1:, :] - x[..., :-1, :], x[..., 1:] - x[..., :-1]
    total[..., 1:, :] = down
    total[..., :-1, :] -= down
    total[..., 1:] += across
    total[..., :-1] -= across
    return total


def gaussian_blur(backend: Backend, x: Array, sigma: float) -> Array:
    """With the kernel size and the repeated edges of MATLAB's imgaussfilt, as in the paper."""
    radius = math.ceil(2 * sigma)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    for axis in (-2, -1):
        n = x.shape[axis]
        edges = backend.asarray(np.clip(np.arange(-radius, n + radius), 0, n - 1))
        padded = backend.xp.take(x, edges, axis=x.ndim + axis)
        x = sum(
            weight * along(padded, axis, shift, shift + n)
            for shift, weight in enumerate((weights / weights.sum()).tolist())
        )
    return x
