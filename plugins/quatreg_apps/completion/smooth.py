"""A smooth fill: the surface of least bending energy through the known pixels."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from quatreg import Array, Backend
from quatreg_apps._grid import laplacian

Energy: TypeAlias = tuple[float, ...]
"""The weights of the Laplacian, its square and so on. (0, 1) is the biharmonic fill."""

UNDER_TENSION = (0.5, 1.0)
# Conjugate gradients stop when the squared residual has fallen by this factor: scattered holes need
# only a start for the patches.
_ROUGHLY = 1e-4
# They take at most this many steps.
_CG_STEPS = 150


def smooth_fill(
    backend: Backend, planes: Array, holes: Array, energy: Energy, start: Array | None = None
) -> Array:
    """Fill host `planes` ``(C, T, H, W)``, which are zero in the `holes`, from coarse to fine."""
    known, (height, width) = ~holes, holes.shape[1:]
    if known.all():
        return planes
    if max(height, width) == 1:  # whole frames are missing: take the nearest
        present = np.flatnonzero(known)
        return planes[:, present[np.abs(np.arange(len(known))[:, None] - present).argmin(axis=1)]]
    if start is None:
        start = from_coarse(planes, holes, partial(smooth_fill, backend, energy=energy))
    return backend.to_numpy(relax(backend, np.where(known, planes, start), holes, energy, _ROUGHLY))


def from_coarse(planes: Array, holes: Array, fill: Callable[[Array, Array], Array]) -> Array:
    counts = _pooled((~holes).astype(planes.dtype))
    coarse = fill(_pooled(planes) / np.maximum(counts, 1), counts == 0)
    return coarse.repeat(2, axis=-2).repeat(2, axis=-1)[..., : holes.shape[-2], : holes.shape[-1]]


def _pooled(array: Array) -> Array:
    *lead, height, width = array.shape
    even = np.pad(array, [*[(0, 0)] * len(lead), (0, height % 2), (0, width % 2)])
    return even[..., ::2, ::2] + even[..., 1::2, ::2] + even[..., ::2, 1::2] + even[..., 1::2, 1::2]


def relax(
    backend: Backend,
    start: Array,
    holes: Array,
    energy: Energy,
    fall: float,
    colour_weight: float = 1.0,
) -> Array:
    """Conjugate gradients on the energy, over the pixels in the holes.

    The differences between the colours count `colour_weight` times as much as their mean.
    """
    xp, x = backend.xp, backend.asarray(start)
    free = backend.asarray(holes.astype(start.dtype))

    def stiffness(v: Array) -> Array:
        if colour_weight != 1:
            v = colour_weight * v - (colour_weight - 1) * xp.mean(v, axis=0, keepdims=True)
        total = 0.0
        for weight in reversed(energy):
            total = laplacian(xp, total + weight * v)
        return free * total

    r = d = -stiffness(x)
    size = xp.sum(r * r)
    enough = max(fall * float(size), 1e-20)
    for _ in range(_CG_STEPS):
        if float(size) <= enough:
            break
        w = stiffness(d)
        alpha = size / xp.sum(d * w)
        x, r = x + alpha * d, r - alpha * w
        size, before = xp.sum(r * r), size
        d = r + size / before * d
    return x
