"""A smooth fill: the surface of least bending energy through the known pixels."""

from typing import TypeAlias

import numpy as np

from quatreg import Array, Backend
from quatreg_apps._grid import laplacian

Energy: TypeAlias = tuple[float, ...]
"""The weights of the Laplacian, its square and so on. (0, 1) is the biharmonic fill."""

_CG_STEPS = 100


def smooth_fill(backend: Backend, planes: Array, holes: Array, energy: Energy) -> Array:
    """Fill host `planes` ``(C, T, H, W)``, which are zero in the `holes`, from coarse to fine."""
    known, (height, width) = ~holes, holes.shape[1:]
    if known.all():
        return planes
    if max(height, width) == 1:  # whole frames are missing: take the nearest
        present = np.flatnonzero(known)
        return planes[:, present[np.abs(np.arange(len(known))[:, None] - present).argmin(axis=1)]]
    counts = _pooled(known.astype(planes.dtype))
    coarse = smooth_fill(backend, _pooled(planes) / np.maximum(counts, 1), counts == 0, energy)
    guess = coarse.repeat(2, axis=-2).repeat(2, axis=-1)[..., :height, :width]
    x = _relax(backend, np.where(known, planes, guess), holes, energy)
    return backend.to_numpy(x)


def _pooled(array: Array) -> Array:
    *lead, height, width = array.shape
    even = np.pad(array, [*[(0, 0)] * len(lead), (0, height % 2), (0, width % 2)])
    return even[..., ::2, ::2] + even[..., 1::2, ::2] + even[..., ::2, 1::2] + even[..., 1::2, 1::2]


def _relax(backend: Backend, start: Array, holes: Array, energy: Energy) -> Array:
    """Conjugate gradients on the energy, over the pixels in the holes."""
    xp, x = backend.xp, backend.asarray(start)
    free = backend.asarray(holes.astype(start.dtype))

    def stiffness(v: Array) -> Array:
        total = 0.0
        for weight in reversed(energy):
            total = laplacian(xp, total + weight * v)
        return free * total

    r = d = -stiffness(x)
    size = xp.sum(r * r)
    enough = max(1e-8 * float(size), 1e-20)
    for _ in range(_CG_STEPS):
        if float(size) <= enough:
            break
        w = stiffness(d)
        alpha = size / xp.sum(d * w)
        x, r = x + alpha * d, r - alpha * w
        size, before = xp.sum(r * r), size
        d = r + size / before * d
    return x
