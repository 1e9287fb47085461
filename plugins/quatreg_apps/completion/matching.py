"""Finding, for each patch of a grid, the patches near it that look most like it."""

import numpy as np

from quatreg import Array, Backend

# The search reaches this far in a still picture, and in each frame of a video.
_STILL_REACH, _VIDEO_REACH, _FRAMES_REACH = 12, 6, 2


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
            shifts, distances = _distances(backend, guide, t, rows, columns, patch)
            distances = backend.xp.take(distances, backend.asarray(wanted), axis=0)
            nearest = backend.xp.argsort(distances, axis=-1, stable=False)[:, :members]
            offsets = backend.asarray(shifts @ [height * width, width, 1])
            corners = ((t * height + rows[:, None]) * width + columns).ravel()[wanted]
            chosen = backend.xp.take(offsets, backend.xp.reshape(nearest, (-1,)))
            found.append(
                backend.xp.reshape(chosen, nearest.shape) + backend.asarray(corners[:, None])
            )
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
    backend: Backend, guide: Array, t: int, rows: Array, columns: Array, patch: int
) -> tuple[Array, Array]:
    """The shifts (dt, dy, dx) searched, and each grid patch's squared distance to each."""
    xp, (count, height, width) = backend.xp, guide.shape
    reach = _STILL_REACH if count == 1 else _VIDEO_REACH
    frames = range(max(0, t - _FRAMES_REACH), min(count, t + _FRAMES_REACH + 1))
    # The margin is so far from any colour that no patch reaching into it is chosen.
    framed = xp.full(
        (height + 2 * reach, width + 2 * reach), 1e6, dtype=guide.dtype, device=backend.device
    )
    down, across = (
        backend.asarray((at >= corners[:, None]) & (at < corners[:, None] + patch), guide.dtype)
        for corners, at in ((rows, np.arange(height)), (columns, np.arange(width)))
    )
    shifts, distances = [], []
    for other in frames:
        framed[reach:-reach, reach:-reach] = guide[other, ...]
        for dy, dx in np.ndindex(2 * reach + 1, 2 * reach + 1):
            gap = framed[dy : dy + height, dx : dx + width] - guide[t, ...]
            shifts.append((other - t, dy - reach, dx - reach))
            # A patch always belongs to its own group, also where many are equal.
            bonus = 0.0 if any(shifts[-1]) else 1.0
            distances.append(xp.reshape(down @ (gap * gap) @ across.mT, (-1,)) - bonus)
    return np.array(shifts), xp.stack(distances).mT
