"""Finding, for each patch of a grid, the patches near it that look most like it."""

from itertools import product

import numpy as np

from quatreg import Array, Backend

# How many pixels away similar patches are looked for in a still picture.
_STILL_REACH = 12
# The same in each frame of a video.
_VIDEO_REACH = 6
# How many frames before and after are searched.
_FRAMES_REACH = 2
# About as many as stay in a CPU's cache.
_PATCHES_AT_ONCE = 64


def find_groups(
    backend: Backend, guide: Array, holes: Array, patch: int, members: int, stride: int, turn: int
) -> Array:
    """The flat indices ``(groups, members)`` of the patches' corners in `guide` ``(H, T, W)``.

    Only patches that touch a hole start a group. The grid moves with `turn` and with the frame.
    The groups come from the top down, so that those of a batch are close in memory.
    """
    search, xp = _Search(backend, guide, patch), backend.xp
    step = _PATCHES_AT_ONCE * backend._tuning.batch_factor
    corners = _touching_holes(holes, patch, stride, turn)
    found = []
    for first in range(0, len(corners), step):
        some = corners[first : first + step]
        distances = search.distances(*np.unravel_index(some, holes.shape))
        if hasattr(xp, "argpartition"):  # it is not in the array API, but much quicker
            nearest = xp.argpartition(distances, members - 1, axis=-1)[:, :members]
        else:
            nearest = xp.argsort(distances, axis=-1, stable=False)[:, :members]
        offsets = xp.reshape(xp.take(search.offsets, xp.reshape(nearest, (-1,))), nearest.shape)
        found.append(offsets + backend.asarray(some[:, None]))
    return xp.concat(found)


def candidates(shape: tuple[int, ...], patch: int) -> int:
    """The fewest patches that any search finds."""
    height, count, width = shape
    reach = _STILL_REACH if count == 1 else _VIDEO_REACH
    frames = min(count, _FRAMES_REACH + 1)
    return frames * (min(reach, height - patch) + 1) * (min(reach, width - patch) + 1)


def _touching_holes(holes: Array, patch: int, stride: int, turn: int) -> Array:
    height, count, width = holes.shape
    starts_a_group = np.zeros_like(holes)
    for t in range(count):
        rows = _grid(height - patch, stride, (turn + t) * 2)
        columns = _grid(width - patch, stride, (turn + t) * 3 + (turn + t) // stride)
        grid = np.ix_(rows, columns)
        windows = np.lib.stride_tricks.sliding_window_view(holes[:, t], (patch, patch))
        starts_a_group[:, t][grid] = windows[grid].any(axis=(2, 3))
    return np.flatnonzero(starts_a_group)


def _grid(last: int, stride: int, phase: int) -> Array:
    return np.unique([0, *range(phase % stride, last, stride), last])


class _Search:
    """Compares a patch p with each candidate c around it, by |c - p|^2 = |c|^2 - 2 c.p + |p|^2."""

    def __init__(self, backend: Backend, guide: Array, patch: int) -> None:
        self.backend, self.guide, self.patch = backend, guide, patch
        _, count, width = guide.shape
        self.reach = _STILL_REACH if count == 1 else _VIDEO_REACH
        frames_reach = min(_FRAMES_REACH, count - 1)
        self.steps = np.arange(-self.reach, self.reach + 1)
        self.frame_steps = np.arange(-frames_reach, frames_reach + 1)
        shifts = np.array(list(product(self.steps, self.frame_steps, self.steps)))
        self.offsets = backend.asarray(shifts @ [count * width, width, 1])
        """From a patch to each of its candidates, as flat indices."""
        # place[j, x, s] is 1 where pixel j of a patch's row, shifted by s, lands on column x.
        pixel, column, shift = np.ogrid[:patch, : patch + 2 * self.reach, : len(self.steps)]
        self.place = backend.asarray(pixel + shift == column, guide.dtype)
        self.window = backend.xp.sum(self.place, axis=0)

    def distances(self, tops: Array, frames: Array, lefts: Array) -> Array:
        """``(patches, candidates)``, less |p|^2. One that is outside the picture is infinite."""
        xp, patch, reach, shifts = self.backend.xp, self.patch, self.reach, len(self.steps)
        count, depth = len(tops), len(self.frame_steps)
        around = self._surroundings(tops, frames, lefts)
        side, own = around.shape[1], slice(reach, reach + patch)
        level = xp.mean(around[:, own, depth // 2, own], axis=(1, 2))
        around = around - level[:, None, None, None]  # or float32 would cancel

        # Each row of p becomes a Toeplitz matrix, whose columns are that row at every shift.
        rows = xp.reshape(-2 * around[:, own, depth // 2, own], (count, patch, patch))
        toeplitz = rows @ xp.reshape(self.place, (patch, -1))
        toeplitz = xp.reshape(toeplitz, (count, patch, side, shifts))
        down = self.window.mT @ xp.reshape(around * around, (count, side, -1))
        distances = xp.reshape(down, (count, -1, side)) @ self.window
        lines = xp.reshape(around, (count, -1, side))
        for i in range(patch):
            distances += lines[:, i * depth : (i + shifts) * depth, :] @ toeplitz[:, i, ...]

        distances = xp.reshape(distances, (count, shifts, depth, shifts))
        # A patch always belongs to its own group, also where many are equal.
        distances[:, reach, depth // 2, reach] = -xp.inf
        fits = self.backend.asarray(self._fits(tops, frames, lefts))
        return xp.reshape(xp.where(fits, distances, xp.inf), (count, -1))

    def _surroundings(self, tops: Array, frames: Array, lefts: Array) -> Array:
        """``(patches, side, frames, side)``. The edges of the picture are repeated."""
        xp, (height, count, width) = self.backend.xp, self.guide.shape
        span = np.arange(-self.reach, self.reach + self.patch)
        down = (tops[:, None] + span).clip(0, height - 1)
        when = (frames[:, None] + self.frame_steps).clip(0, count - 1)
        across = (lefts[:, None] + span).clip(0, width - 1)
        lines = (down[:, :, None] * count + when[:, None, :]) * width
        flat = lines[..., None] + across[:, None, None, :]
        taken = xp.take(xp.reshape(self.guide, (-1,)), self.backend.asarray(flat.ravel()))
        return xp.reshape(taken, flat.shape)

    def _fits(self, tops: Array, frames: Array, lefts: Array) -> Array:
        def within(starts: Array, steps: Array, last: int) -> Array:
            return (starts[:, None] + steps >= 0) & (starts[:, None] + steps <= last)

        height, count, width = self.guide.shape
        down = within(tops, self.steps, height - self.patch)
        when = within(frames, self.frame_steps, count - 1)
        across = within(lefts, self.steps, width - self.patch)
        return (down[:, :, None] & when[:, None, :])[..., None] & across[:, None, None, :]
