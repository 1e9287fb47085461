"""Filling a hole by diffusion that follows the edges around it.

The fill minimises the sum of ``grad(u)^T D grad(u)``. With D = I that is the harmonic fill. Here D
is large along the edges that run into the hole, and small across them (after Weickert, 1998).
"""

from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from quatreg import Array
from quatreg_apps.completion.smooth import from_coarse

# The standard deviation, in pixels, of the blur before edges are looked for.
_EDGE_SCALE = 1.0
# The directions of edges are averaged over these distances, the nearest with most weight.
_AVERAGING_SCALES = (3, 6, 12, 24)
# What still diffuses across the clearest edge.
_ACROSS = 0.0015
# A hole of more pixels than this takes its inside from a picture of half the size.
_MOST_DIRECT = 60_000
# The width of a hole's rim, in pixels, on either side of its edge.
_RIM = 7
# How firmly the rim holds the fill. Held exactly, its grain would be smeared into streaks.
_FIDELITY = 200.0
# The weight of the energy's square, which carries slopes on into the hole.
_BENDING = 6.0


def fill_along_edges(planes: Array, holes: Array) -> Array:
    """For one frame ``(C, H, W)`` on the host."""
    planes = np.where(holes, 0, planes).astype(np.float64)
    if holes.all() or not holes.any():
        return planes
    if min(holes.shape) == 1:  # cells lie between four pixels
        thick = fill_along_edges(planes.repeat(2, 1).repeat(2, 2), holes.repeat(2, 0).repeat(2, 1))
        return thick[:, ::2, ::2]
    if holes.sum() > _MOST_DIRECT:
        planes = np.where(holes, from_coarse(planes, holes, fill_along_edges), planes)
        holes = holes & _widened(~holes)
    cells = _Cells(holes)
    harmonic = cells.least(cells.energy(1.0, 0.0, 1.0), planes, 1e6)
    down, both, across = _structure(harmonic, holes)[:, *cells.corners]
    d = np.stack([across + _ACROSS, -both, down + _ACROSS])
    # With determinant 1, a clear edge carries its colours further than a vague one.
    energy = cells.energy(*d / np.sqrt(d[0] * d[2] - d[1] ** 2))
    energy = energy + (energy * (_BENDING / np.maximum(energy.diagonal(), 1e-9))) @ energy
    # Where a hole meets the border, diffusion towards it would level a sky's even slope.
    slope = _slope(planes, _widened(holes, 1) & ~holes)
    return slope + cells.least(energy, planes - slope, _FIDELITY)


def _widened(holes: Array, width: int = _RIM) -> Array:
    return binary_dilation(holes, iterations=width)


def _slope(planes: Array, ring: Array) -> Array:
    """For each colour, the plane that is nearest to it on the `ring`."""
    places = np.indices(ring.shape) - np.mean(np.nonzero(ring), axis=1)[:, None, None]
    return np.tensordot(np.linalg.lstsq(places[:, ring].T, planes[:, ring].T)[0].T, places, 1)


def _structure(planes: Array, holes: Array) -> Array:
    """The tensor J of the known gradients, as its three entries, carried into the holes."""
    dy, dx = np.gradient(gaussian_filter(planes, _EDGE_SCALE, axes=(1, 2)), axis=(1, 2))
    j = np.stack([dy * dy, dy * dx, dx * dx]).sum(axis=1)
    # An edge counts by its height, not by the square of it.
    j *= ~_widened(holes, 2) / np.sqrt(j[0] + j[2] + 1e-6)
    a, b, c = np.sum([gaussian_filter(j, r, axes=(1, 2)) / r for r in _AVERAGING_SCALES], axis=0)
    # Squaring J lets the stronger direction prevail. Where nothing is known, none does.
    squared = np.stack([a * a + b * b + 1e-20, b * (a + c), c * c + b * b + 1e-20])
    return squared / (squared[0] + squared[2])


class _Cells:
    """The squares of four pixels in the holes and their rim, and the differences over each."""

    def __init__(self, holes: Array) -> None:
        self.holes, free = holes, _widened(holes)
        self.free, width = np.flatnonzero(free), free.shape[1]
        self.corners = np.nonzero(free[:-1, :-1] | free[:-1, 1:] | free[1:, :-1] | free[1:, 1:])
        first = np.ravel_multi_index(self.corners, free.shape)
        pixels = np.add.outer(first, [0, 1, width, width + 1]).ravel()
        starts = np.arange(0, len(pixels) + 1, 4)
        self.down, self.across, self.twist = (
            csr_array((np.tile(signs, len(first)) / 2, pixels, starts), (len(first), free.size))
            for signs in ([-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1])
        )

    def energy(self, a: Any, b: Any, c: Any) -> Any:
        """Its matrix for D = [[a, b], [b, c]]. The twist is a chessboard, which has no gradient."""
        dy, dx, twist = self.down.T, self.across.T, self.twist.T
        return (dy * a + dx * b) @ dy.T + (dy * b + dx * c) @ dx.T + (twist * (a + c)) @ twist.T

    def least(self, k: Any, planes: Array, fidelity: float) -> Array:
        """`planes`, with the values in the holes that make the energy least."""
        pull, free = np.where(self.holes.ravel()[self.free], 0.0, fidelity), self.free
        rows, flat = k.tocsr()[free], planes.reshape(len(planes), -1).copy()
        rim, flat[:, free] = pull * flat[:, free], 0
        system = (rows[:, free] + diags_array(pull)).tocsc()
        factors = splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        flat[:, free] = factors.solve(rim.T - rows @ flat.T).T
        return np.where(self.holes, flat.reshape(planes.shape), planes)
