"""Dealing with bad and lost rows, so that sample t of each recording is the same moment."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quatreg import Array, InputError
from quatreg.checks import warn
from quatreg_apps.filtering.timing import at_common_moments, common_clock, rows_drift_apart

BAD_ROWS = ("refuse", "skip", "interpolate")
PAIRINGS = ("auto", "rows", "time")


class Aligned(NamedTuple):
    signals: list[Array]
    bad_rows: int
    trimmed: int
    is_by_time: bool


def align(recordings: Sequence[Any], bad_rows: str, trim: bool, pair: str) -> Aligned:
    clocks = _clocks(recordings, pair)
    if clocks:
        signals = [each.values[~each.is_extra] for each in recordings]
        longest = max(map(len, signals))
        if bad_rows == "interpolate":
            signals = [_interpolated(each) for each in signals]
        signals = at_common_moments(clocks, signals)
        trimmed = longest - len(signals[0])
    else:
        signals, trimmed = _by_rows(recordings, bad_rows, trim)
    count = sum(int(np.sum(~_is_good(each.values))) for each in recordings)
    if count:
        done = (
            "skipped, in all recordings alike" if bad_rows == "skip" else "interpolated or left out"
        )
        warn(f"Bad rows {done}: {count}.")
    return Aligned(signals, count, trimmed, bool(clocks))


def _clocks(recordings: Sequence[Any], pair: str) -> tuple[Array, Array] | None:
    """The two time columns, where the rows are to be paired by them."""
    if pair == "rows" or len(recordings) < 2:
        return None
    clocks = common_clock(
        *(None if each.times is None else each.times[~each.is_extra] for each in recordings)
    )
    if pair == "time" and not clocks:
        raise InputError("--pair time needs a column in each file that is named time, and rises.")
    return clocks if clocks and (pair == "time" or rows_drift_apart(*clocks)) else None


def _by_rows(recordings: Sequence[Any], bad_rows: str, trim: bool) -> tuple[list[Array], int]:
    """A bad row is either a lost sample, which the others have, or no sample at all."""
    readings: list[Callable[[Any], Array]] = [
        lambda each: each.values[~each.is_extra],
        lambda each: each.values,
        lambda each: each.values[_is_good(each.values)],
    ]
    # The rows' own look decides, unless only another reading makes the lengths agree.
    choices = [[reading(each) for each in recordings] for reading in readings]
    signals = next((each for each in choices if len(set(map(len, each))) == 1), choices[0])
    lengths = [len(each) for each in signals]
    if len(set(lengths)) > 1 and not trim:
        raise InputError(
            f"The input has {lengths[0]} samples and the target has {lengths[1]}. They must be "
            "equally long. If they start together, --trim cuts the end of the longer."
        )
    signals = [each[: min(lengths)] for each in signals]
    is_good = np.all([_is_good(each) for each in signals], axis=0)
    if not is_good.any():
        raise InputError("No row is good in all recordings.")
    signals = [each[is_good] if bad_rows == "skip" else _interpolated(each) for each in signals]
    return signals, max(lengths) - min(lengths)


def _is_good(values: Array) -> Array:
    return np.isfinite(values).all(axis=1)


def _interpolated(values: Array) -> Array:
    is_good = _is_good(values)
    if is_good.all() or not is_good.any():
        return values
    at = np.arange(len(values))
    known = np.isfinite(values.T)
    return np.stack([np.interp(at, at[k], v[k]) for v, k in zip(values.T, known, strict=True)], 1)
