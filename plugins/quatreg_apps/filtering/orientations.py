"""q and -q are one orientation, so a logger may jump between them. A filter sees a step."""

import numpy as np

from quatreg import Array

# Stored orientations have norm 1 to within this.
_ROUNDED = 0.02
# Two orientations with this cosine are a turn of 90 degrees apart.
_CLOSE = 0.7
# In a recording, this share of the steps is smaller. Of unrelated orientations, a fifth is.
_NEARLY_ALWAYS = 0.95


def sign_flips(signal: Array) -> Array:
    """The samples at which a series of orientations jumps from q to -q."""
    none = np.zeros(0, int)
    if signal.shape[1] != 4:
        return none
    good = np.flatnonzero(np.isfinite(signal).all(axis=1))
    q = signal[good].astype(np.float64)
    if len(q) < 2 or np.abs(np.hypot.reduce(q, axis=1) - 1).max() > _ROUNDED:
        return none
    cosines = np.sum(q[1:] * q[:-1], axis=1)
    is_smooth = np.mean(np.abs(cosines) > _CLOSE) >= _NEARLY_ALWAYS
    return good[1:][cosines < 0] if is_smooth else none


def without_flips(signal: Array) -> tuple[Array, int]:
    flips = sign_flips(signal)
    if not flips.size:
        return signal, 0
    is_flipped = np.searchsorted(flips, np.arange(len(signal)), side="right") % 2 == 1
    return np.where(is_flipped[:, None], -signal, signal), len(flips)
