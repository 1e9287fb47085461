"""Taking what a hole hides from pictures that show it: other frames, or a repeating pattern.

The ring around the hole is looked for in each such donor. Those in which it is found are shifted
onto the hole and averaged, each weighted by how well it fits.
"""

import numpy as np
from scipy.fft import irfft2, next_fast_len, rfft2
from scipy.ndimage import distance_transform_edt, map_coordinates

from quatreg import Array

# The furthest shift, in pixels.
REACH = 40
# A shift must compare this share of the ring.
_LEAST_OVERLAP = 0.4
# Each pixel of shift adds this share to the misfit, so that a flat ring stays where it is.
_SHIFT_COST = 0.01


def borrow(
    own: Array,
    lost: Array,
    hole: Array,
    ring: Array,
    donors: Array,
    allowed: Array,
    least_shift: int = 0,
) -> None:
    """Fill what the `donors` ``(N, C, H, W)`` show of the `hole` in `own`, and clear it in `lost`.

    The donors are NaN where unknown. One counts if its squared misfit on the `ring` is, on
    average, below the `allowed` of those pixels.
    """

    def colours(donor: Array, pixels: Array) -> Array:
        """By cubic splines, which would spread NaN everywhere. So the holes are covered first."""
        covered = donor[:, *distance_transform_edt(np.isnan(donor[0]), return_indices=True)[1]]
        values = [map_coordinates(np.nan_to_num(each), pixels, mode="mirror") for each in covered]
        return values + 0 * map_coordinates(donor[0], pixels, order=1, cval=np.nan)

    inside = np.argwhere(hole).T
    pixels = np.hstack([np.argwhere(ring).T, inside])
    sums, weights = np.zeros((len(own), hole.sum())), np.zeros(hole.sum())
    shifts = _shifts(donors.mean(axis=1), own.mean(axis=0), ring, least_shift)
    for donor, shift in zip(donors, shifts[..., None], strict=True):
        shown, seen = np.split(colours(donor, pixels + shift), [ring.sum()], axis=1)
        misses = own[:, ring] - shown
        misses = misses[:, (compared := np.isfinite(misses[0]))]
        if compared.mean() > _LEAST_OVERLAP / 2 and np.mean(misses**2) < allowed[compared].mean():
            seen = seen + misses.mean(axis=1, keepdims=True)
            weight = np.isfinite(seen[0]) / (float(np.mean(misses**2)) + 1e-8) ** 2
            sums, weights = sums + weight * np.nan_to_num(seen), weights + weight
    found = weights > 0
    own[:, *inside[:, found]], lost[*inside[:, found]] = sums[:, found] / weights[found], False


def _shifts(frames: Array, own: Array, ring: Array, least: int) -> Array:
    """For each of the `frames`, the shift at which it fits `own` best on the `ring`."""
    shape = [next_fast_len(side + REACH + 1, real=True) for side in ring.shape]
    known, frames = np.isfinite(frames), np.nan_to_num(frames).astype(np.float64)
    own = np.where(ring, own, 0).astype(np.float64)
    r, a, aa = np.conj(rfft2(np.stack([ring, own, own**2]), shape))
    k, b, bb = rfft2(np.stack([known, frames, frames**2]), shape)
    steps = np.arange(-REACH - 1, REACH + 2)
    rows, columns = np.ix_(steps % shape[0], steps % shape[1])
    pairs, squares = irfft2(np.stack([r * k, aa * k - 2 * a * b + r * bb]), shape)[
        ..., rows, columns
    ]
    lengths = np.hypot.outer(steps, steps)
    counts = (pairs > _LEAST_OVERLAP * ring.sum()) & (lengths >= least)
    misfits = np.where(counts, squares / pairs.clip(1), 1).clip(1e-9)
    costs = (misfits * (1 + _SHIFT_COST * lengths))[:, 1:-1, 1:-1]
    best = np.array([np.unravel_index(each.argmin(), each.shape) for each in costs]).T + 1
    # A parabola through three misfits finds the fraction of a pixel.
    frame, shifts = np.arange(len(frames)), steps[best].astype(float)
    for axis, step in enumerate(np.eye(2, dtype=int)[..., None]):
        before, at, after = (misfits[frame, *best + k * step] for k in (-1, 0, 1))
        fraction = (before - after) / (2 * (before - 2 * at + after)).clip(1e-12)
        shifts[axis] += np.where((at > 1e-9) & (abs(fraction) < 1), np.round(8 * fraction) / 8, 0)
    return shifts.T
