"""Dynamic mode decomposition: a colour clip as a linear system of low order (Schmid, 2010)."""

import numpy as np

import quatreg
from quatreg import QMatrix


def forecast(clip, rank=7, frames=10):
    """The frames that follow a clip (time, height, width, 3)."""
    snapshots = QMatrix(quatreg.from_rgb(clip.reshape(len(clip), -1, 3).swapaxes(0, 1)))
    before, after = snapshots[:, :-1], snapshots[:, 1:]
    u, s, vh = quatreg.svd(before, rank=rank)
    modes = (after @ vh.H).scale_columns(1 / s)
    dynamics = u.H @ modes
    states = [u.H @ snapshots[:, -1]]
    for _ in range(frames - 1):
        states.append(dynamics @ states[-1])
    following = modes @ np.concatenate(states, axis=1)
    return quatreg.to_rgb(following).swapaxes(0, 1).reshape(frames, *clip.shape[1:])
