"""Finding, for each patch of a grid, the patches near it that look most like it."""

from itertools import product

import numpy as np

from quatreg import Array, Backend

# The search reaches this far in a still picture, and in each frame of a video.
_STILL_REACH, _VIDEO_REACH, _FRAMES_REACH = 12, 6, 2
_PATCHES_AT_ONCE = 256


def find_groups(
    backend: Backend, guide: Array, holes: Array, patch: int, members: int, stride: int, turn: int
) -> Array:
    """The flat indices ``(groups, members)`` of the patches' corners in `guide` ``(T, H, W)``.

    Only patches that touch a hole start a group. The grid moves with `turn` and with the frame.
    """
    count, height, width = guide.shape
    found = []
    for t in range(count):
        rows = _grid(height - patch, stride, (turn + t) * 2)
        columns = _grid(width - patch, stride, (turn + t) * 3 + (turn + t) // stride)
        windows = np.lib.stride_tricks.sliding_window_view(holes[t], (patch, patch))
        wanted = np.flatnonzero(windows[np.ix_(rows, columns)].any(axis=(2, 3)))
        if wanted.size:
            tops, lefts = rows[wanted // len(columns)], columns[wanted % len(columns)]
            for first in range(0, len(wanted), _PATCHES_AT_ONCE):
                some = slice(first, first + _PATCHES_AT_ONCE)
                shifts, distances = _distances(backend, guide, t, tops[some], lefts[some], patch)
                nearest = backend.xp.argsort(distances, axis=-1, stable=False)[:, :members]
                offsets = backend.asarray(shifts @ [height * width, width, 1])
                corners = backend.asarray(
                    (t * height + tops[some, None]) * width + lefts[some, None]
                )
                chosen = backend.xp.take(offsets, backend.xp.reshape(nearest, (-1,)))
                found.append(backend.xp.reshape(chosen, nearest.shape) + corners)
    return backend.xp.concat(found)


def candidates(shape: tuple[int, ...], patch: int) -> int:
    """The fewest patches that any search finds."""
    count, height, width = shape
    reach = _STILL_REACH if count == 1 else _VIDEO_REACH
    frames = min(count, _FRAMES_REACH + 1)
    return frames * (min(reach, height - patch) + 1) * (min(reach, width - patch) + 1)


def _grid(last: int, stride: int, phase: int) -> Array:
    return np.unique([0, *range(phase % stride, last, stride), last])


def _distances(
    backend: Backend, guide: Array, t: int, tops: Array, lefts: Array, patch: int
) -> tuple[Array, Array]:
    """The shifts (dt, dy, dx) searched, and each patch's distance to each, less a constant.

    |c - p|^2 is |c|^2 - 2 c.p + |p|^2, and one FFT of its surroundings gives c.p for all shifts c.
    """
    xp, (count, height, width) = backend.xp, guide.shape
    reach = _STILL_REACH if count == 1 else _VIDEO_REACH
    frames = range(max(0, t - _FRAMES_REACH), min(count, t + _FRAMES_REACH + 1))
    side, steps = patch + 2 * reach, np.arange(-reach, reach + 1)
    down, across = (corners[:, None] + np.arange(side) - reach for corners in (tops, lefts))
    flat = down.clip(0, height - 1)[:, :, None] * width + across.clip(0, width - 1)[:, None, :]
    index = backend.asarray(flat.ravel())

    def surroundings(frame: int) -> Array:
        return xp.reshape(xp.take(xp.reshape(guide[frame, ...], (-1,)), index), flat.shape)

    own = surroundings(t)[:, reach : reach + patch, reach : reach + patch]
    level = xp.mean(own, axis=(1, 2), keepdims=True)  # without it, float32 would cancel
    spectrum = xp.conj(xp.fft.rfftn(own - level, s=(side, side), axes=(1, 2)))
    box = np.arange(side) - np.arange(len(steps))[:, None]
    box = backend.asarray((box >= 0) & (box < patch), guide.dtype)
    fits_down, fits_across = (
        (corners[:, None] + steps >= 0) & (corners[:, None] + steps <= length - patch)
        for corners, length in ((tops, height), (lefts, width))
    )
    fits = backend.asarray(fits_down[:, :, None] & fits_across[:, None, :])
    distances = []
    for frame in frames:
        around = surroundings(frame) - level
        products = xp.fft.irfftn(
            xp.fft.rfftn(around, axes=(1, 2)) * spectrum, s=(side, side), axes=(1, 2)
        )
        distance = box @ (around * around) @ box.mT - 2 * products[:, : len(steps), : len(steps)]
        if frame == t:  # a patch always belongs to its own group, also where many are equal
            distance[:, reach, reach] = -xp.inf
        distances.append(xp.reshape(xp.where(fits, distance, xp.inf), (len(tops), -1)))
    shifts = np.array(list(product([frame - t for frame in frames], steps, steps)))
    return shifts, xp.concat(distances, axis=1)
