"""Pairing two recordings by their time columns."""

import numpy as np

from quatreg import Array, InputError
from quatreg.checks import warn

# Two sampling rates count as one if they differ by less than this share.
_SAME_RATE = 0.02
# A step longer than this many usual ones is a gap.
_GAP = 1.5
# The jitter of a logger's clock is smoothed over this many rows.
_JITTER_ROWS = 9
# A column with a larger share of repeated or wrong stamps is no clock.
_MOST_BAD_STAMPS = 0.2


def common_clock(first: Array | None, second: Array | None) -> tuple[Array, Array] | None:
    """Both in the first one's unit. Clocks that hardly overlap are taken to start together."""
    first, second = _rising(first), _rising(second)
    if first is None or second is None:
        return None
    # Seconds, milliseconds and nanoseconds are powers of 1000 apart.
    second = second * 1000.0 ** round(np.log10(_step(first) / _step(second)) / 3)
    starts, ends = ([end(each) for each in (first, second)] for end in (np.nanmin, np.nanmax))
    if min(ends) - max(starts) < min(np.subtract(ends, starts)) / 2:
        second = second - starts[1] + starts[0]
    return first, second


def rows_drift_apart(first: Array, second: Array) -> bool:
    """Whether one has lost samples, or has another rate. A mere later start gets a warning."""
    from scipy.ndimage import median_filter

    count, step = min(len(first), len(second)), min(_step(first), _step(second))
    lags = second[:count] - first[:count]
    lags = median_filter(lags[np.isfinite(lags)], _JITTER_ROWS, mode="mirror")
    if lags.size and np.ptp(lags) > 0.75 * step:
        return True
    if lags.size and abs(lags[0]) > 0.75 * step:
        warn(
            f"By the time columns, the target starts {abs(lags[0]) / step:.0f} samples "
            f"{'after' if lags[0] > 0 else 'before'} the input. Rows were paired by number. "
            "--pair time or --pair rows settles it."
        )
    return False


def at_common_moments(clocks: tuple[Array, Array], signals: list[Array]) -> list[Array]:
    """Both signals at the moments of the slower, less those where either has a gap."""
    usable = [
        np.isfinite(t) & np.isfinite(x).all(axis=1) for t, x in zip(clocks, signals, strict=True)
    ]
    steps = [_step(each) for each in clocks]
    slower = int(steps[1] > (1 + _SAME_RATE) * steps[0])
    if slower:
        warn(
            f"The input has {steps[1] / steps[0]:.3g} times the target's rate, and was sampled at "
            "the target's moments: the filter holds for that rate. --pair rows pairs by number."
        )
    moments, paired = clocks[slower][usable[slower]], []
    for clock, rows, step in zip(clocks, usable, steps, strict=True):
        moments = moments[_covers(clock[rows], step, moments)]
    if not moments.size:
        raise InputError("The recordings have no moment in common. --pair rows pairs by number.")
    for clock, rows, signal in zip(clocks, usable, signals, strict=True):
        paired.append(np.stack([np.interp(moments, clock[rows], x) for x in signal[rows].T], 1))
    return paired


def _covers(clock: Array, step: float, moments: Array) -> Array:
    padded = np.concatenate([[-np.inf], clock, [np.inf]])
    after = np.searchsorted(padded, moments)
    since, until = moments - padded[after - 1], padded[after] - moments
    return (since + until < _GAP * step) | (np.minimum(since, until) < step / 4)


def _rising(clock: Array | None) -> Array | None:
    """The clock with its few repeated or wrong stamps replaced. None if it has too many.

    Such a row gets the free moment between its neighbours. If there is none, it is a copy of
    another row, and gets NaN.
    """
    from scipy.ndimage import median_filter

    if clock is None or len(rows := np.flatnonzero(np.isfinite(clock))) < 2:
        return None
    stamps = clock[rows]
    # A rising sequence is its own running median, and a stamp that jumps away is not.
    stamps = np.where(stamps == median_filter(stamps, 5, mode="nearest"), stamps, -np.inf)
    is_good = stamps > np.maximum.accumulate(np.r_[-np.inf, stamps[:-1]])
    if is_good.all():
        return clock
    if is_good.sum() < max((1 - _MOST_BAD_STAMPS) * len(rows), 2):
        return None
    good, bad, mended = rows[is_good], rows[~is_good], clock.copy()
    paces = np.diff(clock[good]) / np.diff(good)
    has_room = np.r_[False, paces > 0.75 * np.median(paces), False][np.searchsorted(good, bad)]
    mended[bad] = np.where(has_room, np.interp(bad, good, clock[good]), np.nan)
    return mended


def _step(clock: Array) -> float:
    return float(np.median(np.diff(clock[np.isfinite(clock)])))
