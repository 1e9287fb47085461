"""Gathering groups of patches from a picture, and averaging them back.

The picture is ``(H, T, W, C)``: the frames of a video stand side by side, so that similar patches
are close in memory. A patch moves as its rows, the *strips*, each one run of numbers.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quatreg import Array, Backend

# About as many as stay in a CPU's cache.
_GROUPS_AT_ONCE = 128


class Groups:
    def __init__(
        self, backend: Backend, corners: Array, shape: tuple[int, ...], patch: int, dtype: Any
    ) -> None:
        """`corners` ``(groups, members)`` are flat indices into pixels of `shape` ``(H, T, W)``."""
        xp, self.backend, self.patch = backend.xp, backend, patch
        self.size, (count, self.members) = int(np.prod(shape)), corners.shape
        starts = corners[..., None] + backend.asarray(np.arange(patch) * shape[1] * shape[2])
        step = _GROUPS_AT_ONCE * backend._tuning.batch_factor
        self.batches = [
            _Strips(backend, xp.reshape(starts[i : min(i + step, count), ...], (-1,)), patch, dtype)
            for i in range(0, count, step)
        ]
        ones = xp.ones((*shape, 1), dtype=dtype, device=backend.device)
        covers = self._summed(ones, lambda _, patches: patches)
        self.shares = 1 / xp.where(covers > 0, covers, 1.0)

    def averaged(self, x: Array, change: Callable[[int, Array], Array]) -> Array:
        """For each pixel, the mean of ``change(number of the batch, its groups)`` over its patches.

        Groups are ``(count, members, patch * patch * C)``.
        """
        return self._summed(x, change) * self.shares

    def gathered(self, x: Array) -> Iterator[Array]:
        """The groups of each batch."""
        xp, channels = self.backend.xp, x.shape[-1]
        room = xp.zeros((2 * self.patch, channels), dtype=x.dtype, device=self.backend.device)
        pixels = xp.concat([xp.reshape(x, (-1, channels)), room])
        for batch in self.batches:
            yield xp.reshape(batch.taken(pixels), (-1, self.members, self.patch**2 * channels))

    def _summed(self, x: Array, change: Callable[[int, Array], Array]) -> Array:
        xp, channels = self.backend.xp, x.shape[-1]
        shape = (self.size + 2 * self.patch, channels)
        sums = xp.zeros(shape, dtype=x.dtype, device=self.backend.device)
        for number, groups in enumerate(self.gathered(x)):
            strips = xp.reshape(change(number, groups), (-1, self.patch * channels))
            self.batches[number].add(strips, sums)
        return xp.reshape(sums[: self.size, :], x.shape)


class _Strips:
    """The strips of `length` pixels that begin at the flat indices `starts`.

    Strips that begin `length` apart follow one another without a gap. So `length` copies of the
    pixels, each shifted by one more, hold every strip as one row of a table.
    """

    def __init__(self, backend: Backend, starts: Array, length: int, dtype: Any) -> None:
        from scipy.sparse import csc_array

        first, last = int(backend.xp.min(starts)), int(backend.xp.max(starts))
        in_a_copy = (last - first) // length + 1
        self.backend, self.table_length = backend, length * in_a_copy
        self.copies = [slice(first + j, first + j + self.table_length) for j in range(length)]
        self.rows = (starts - first) % length * in_a_copy + (starts - first) // length
        self.adder = None
        if backend.name == "numpy":  # one sparse product is far quicker than a sum for each column
            self.adder = csc_array(
                (np.ones(len(starts), dtype), self.rows, np.arange(len(starts) + 1)),
                (self.table_length, len(starts)),
            )

    def taken(self, pixels: Array) -> Array:
        xp = self.backend.xp
        table = xp.concat([pixels[copy, :] for copy in self.copies])
        return xp.take(xp.reshape(table, (self.table_length, -1)), self.rows, axis=0)

    def add(self, strips: Array, sums: Array) -> None:
        xp = self.backend.xp
        if self.adder is not None:
            table = self.adder @ strips
        else:
            columns = (strips[:, j] for j in range(strips.shape[1]))
            totals = [self.backend.sum_by_index(self.rows, c, self.table_length) for c in columns]
            table = xp.stack(totals, axis=1)
        table = xp.reshape(table, (len(self.copies), self.table_length, -1))
        for j, copy in enumerate(self.copies):
            sums[copy, :] += table[j, ...]
