"""Gathering groups of patches from a picture, and averaging them back.

Patches move as their rows, the *strips*, whose pixels lie side by side. That takes an eighth of the
indexing of single pixels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from quatreg import Array, Backend

# About as many as stay in cache.
_GROUPS_AT_ONCE = 128


class Groups:
    def __init__(
        self, backend: Backend, corners: Array, shape: tuple[int, ...], patch: int, dtype: Any
    ) -> None:
        """`corners` ``(groups, members)`` are flat indices into planes of `shape` ``(T, H, W)``."""
        xp, self.backend, self.patch = backend.xp, backend, patch
        self.size, self.members = int(np.prod(shape)), corners.shape[1]
        starts = xp.reshape(
            corners[..., None] + backend.asarray(np.arange(patch) * shape[2]), (-1,)
        )
        step = starts.shape[0] if backend.is_gpu else _GROUPS_AT_ONCE * self.members * patch
        step = min(step, 32 * _GROUPS_AT_ONCE * self.members * patch)
        self.pieces = [
            _Strips(backend, starts[first : min(first + step, starts.shape[0])], dtype)
            for first in range(0, starts.shape[0], step)
        ]
        counts = backend.sum_by_index(starts, xp.ones_like(starts, dtype=dtype), self.size)
        covers = self._folded(xp.stack([counts[None, :]] * patch))
        self.shares = 1 / xp.where(covers > 0, covers, 1.0)

    def averaged(self, x: Array, change: Callable[[int, Array], Array]) -> Array:
        """For each pixel of x ``(C, T, H, W)``, the mean of `change` over its patches."""
        xp, channels = self.backend.xp, x.shape[0]
        pixels = xp.reshape(x, (channels, -1)).mT
        pixels = xp.concat([pixels, xp.zeros_like(pixels[: self.patch - 1, :])])
        strips = xp.concat([pixels[j : j + self.size, :] for j in range(self.patch)], axis=1)
        strips = self.backend.asarray(strips)
        sums = xp.zeros_like(strips)
        for index, piece in enumerate(self.pieces):
            rows = xp.take(strips, piece.starts, axis=0)
            changed = change(index, xp.reshape(rows, (-1, self.members, self.patch**2 * channels)))
            piece.add(xp.reshape(changed, rows.shape), sums)
        planar = xp.reshape(self.backend.asarray(sums.mT), (self.patch, channels, self.size))
        return xp.reshape(self._folded(planar) * self.shares, x.shape)

    def _folded(self, strips: Array) -> Array:
        """The sum for each pixel, from that for each strip ``(patch, C, size)``."""
        total = self.backend.xp.asarray(strips[0, ...], copy=True)
        for j in range(1, self.patch):
            total[:, j:] += strips[j, :, : self.size - j]
        return total


class _Strips:
    """Some strips, by their first pixels, and the sparse matrix that adds them to their places."""

    def __init__(self, backend: Backend, starts: Array, dtype: Any) -> None:
        from scipy.sparse import csc_array

        self.backend, self.starts, self.adder = backend, starts, None
        if backend.name == "numpy":
            self.places = slice(starts.min(), starts.max() + 1)
            rows, columns = starts - self.places.start, np.arange(len(starts) + 1)
            self.adder = csc_array((np.ones(len(starts), dtype), rows, columns))

    def add(self, rows: Array, sums: Array) -> None:
        if self.adder is not None:
            sums[self.places] += self.adder @ rows
            return
        for j in range(rows.shape[1]):
            sums[:, j] += self.backend.sum_by_index(self.starts, rows[:, j], sums.shape[0])
