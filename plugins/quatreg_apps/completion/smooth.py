"""A smooth fill: the surface of least bending energy through the known pixels."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from quatreg import Array, Backend
from quatreg_apps._grid import laplacian

Energy: TypeAlias = tuple[float, ...]
"""The weights of the Laplacian, its square and so on. (0, 1) is the biharmonic fill."""

_BIHARMONIC = (0.0, 1.0)
# Conjugate gradients stop when the squared residual has fallen by this factor. Scattered holes need
# only a start for the patches. A wide hole keeps its fill.
_ROUGHLY, _CLOSELY, _CG_STEPS = 1e-4, 1e-10, 150
# Up to this many pixels, a hole is solved for directly.
_MOST_DIRECT = 60_000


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
        start = _from_coarse(planes, holes, partial(smooth_fill, backend, energy=energy))
    return backend.to_numpy(
        _relax(backend, np.where(known, planes, start), holes, energy, _ROUGHLY)
    )


def biharmonic_fill(backend: Backend, planes: Array, holes: Array) -> Array:
    """The same for one frame ``(C, H, W)`` and the plain bending energy, solved closely."""
    from scipy.sparse import diags_array, kronsum
    from scipy.sparse.linalg import splu

    planes = np.where(holes, 0, planes)
    if holes.sum() > _MOST_DIRECT:
        start = _from_coarse(planes, holes, partial(biharmonic_fill, backend))
        filled = _relax(backend, np.where(holes, start, planes), holes, _BIHARMONIC, _CLOSELY)
        return backend.to_numpy(filled)
    differences = (
        diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)) for n in holes.shape[::-1]
    )
    laplace = kronsum(*(each.T @ each for each in differences), format="csr")
    free, flat = np.flatnonzero(holes), planes.reshape(len(planes), -1)
    rows = laplace[free] @ laplace
    factors = splu(rows[:, free].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    flat[:, free] = factors.solve(-(rows @ flat.T)).T
    return flat.reshape(planes.shape)


def _from_coarse(planes: Array, holes: Array, fill: Callable[[Array, Array], Array]) -> Array:
    counts = _pooled((~holes).astype(planes.dtype))
    coarse = fill(_pooled(planes) / np.maximum(counts, 1), counts == 0)
    return coarse.repeat(2, axis=-2).repeat(2, axis=-1)[..., : holes.shape[-2], : holes.shape[-1]]


def _pooled(array: Array) -> Array:
    *lead, height, width = array.shape
    even = np.pad(array, [*[(0, 0)] * len(lead), (0, height % 2), (0, width % 2)])
    return even[..., ::2, ::2] + even[..., 1::2, ::2] + even[..., ::2, 1::2] + even[..., 1::2, 1::2]


def _relax(backend: Backend, start: Array, holes: Array, energy: Energy, fall: float) -> Array:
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
