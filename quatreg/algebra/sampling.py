"""Random matrices, and the norm estimates made with them."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array, Backend

# Fixed, so that results repeat and the caller's random state is never touched.
_PROBE_SEED = 0x51A7_E6E5_90BE
_LARGEST_CACHED = 2**16


def gaussian(like: QMatrix, shape: tuple[int, ...], rng: np.random.Generator) -> QMatrix:
    """Normal entries of unit variance, drawn on the host: a seed means the same on any backend."""
    values = rng.standard_normal((*shape, like.components)) / like.components**0.5
    return like.like(like.backend.asarray(values, like.dtype))


def probes(like: QMatrix, rows: int, columns: int = 2) -> QMatrix:
    """Fixed random vectors whose entries have a mean square of 1, for checks and estimates."""
    # A real column has a quarter of a quaternion column's degrees of freedom.
    shape = (rows, columns * 4 // like.components, like.components)
    if rows * columns > _LARGEST_CACHED:
        return like.like(_probes(like.backend, like.dtype, shape))
    # A copy, so that no plugin can spoil the checks of later calls.
    return like.like(like.xp.asarray(_cached_probes(like.backend, like.dtype, shape), copy=True))


def _probes(backend: Backend, dtype: Any, shape: tuple[int, ...]) -> Array:
    values = np.random.default_rng(_PROBE_SEED).uniform(-1, 1, shape)
    squares = np.einsum("ijk,ijk", values, values)  # BLAS would wake its threads
    return backend.asarray(values * (shape[0] * shape[1] / squares) ** 0.5, dtype)


_cached_probes = lru_cache(maxsize=32)(_probes)


def perturbed(a: QMatrix) -> QMatrix:
    """`a` with each component changed by up to 8 eps of itself, always in the same way.

    How far that moves a result shows how much of the result is rounding.
    """
    changes = np.random.default_rng(_PROBE_SEED).uniform(-8, 8, (*a.shape[-2:], a.components))
    return a.like(a.to_array() * a.backend.asarray(1 + a.eps * changes, a.dtype))


def ratio(xp: Any, top: Array, bottom: Array) -> Array:
    """``top / bottom``, and zero where `bottom` is."""
    if isinstance(bottom, np.floating):  # `where` would take ten times as long
        return top / (bottom or type(bottom)(np.inf))
    return top / xp.where(bottom == 0, xp.inf, bottom)


def bounded(xp: Any, values: Array, low: float, high: float | None = None) -> Array:
    """``clip``, which on CuPy would wait for the device."""
    if isinstance(values, np.floating) and type(low) is float:
        return type(values)(min(max(float(values), low), np.inf if high is None else high))
    values = xp.where(values < low, low, values)
    return values if high is None else xp.where(values > high, high, values)


def largest_eigenvalue(apply: Callable[[QMatrix], QMatrix], start: QMatrix, steps: int) -> Array:
    """The power method for a Hermitian map. The estimate is a lower bound."""
    v, size = start, start.norm()
    for _ in range(steps):
        v = apply(v.scale(ratio(v.xp, 1.0, size)))
        size = v.norm()
    return size


def spectral_norm(a: Any, like: QMatrix, steps: int = 3) -> Array:
    """A lower bound on the 2-norm of anything with ``@`` and ``.H``, by the power method."""
    start = probes(like, a.shape[-1], 1)
    return like.xp.sqrt(largest_eigenvalue(lambda v: a.H @ (a @ v), start, steps))
