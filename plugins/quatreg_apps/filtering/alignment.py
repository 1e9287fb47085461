"""Dealing with the bad rows of recordings, so that sample t of each is still the same moment."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quatreg import Array, InputError
from quatreg.checks import warn

BAD_ROWS = ("refuse", "skip", "interpolate")


class Aligned(NamedTuple):
    signals: list[Array]
    bad_rows: int
    trimmed: int


def align(recordings: Sequence[Any], bad_rows: str, trim: bool) -> Aligned:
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
    count = sum(int(np.sum(~_is_good(each.values))) for each in recordings)
    if count:
        done = (
            "skipped, in all recordings alike" if bad_rows == "skip" else "interpolated or left out"
        )
        warn(f"Bad rows {done}: {count}.")
    return Aligned(signals, count, max(lengths) - min(lengths))


def _is_good(values: Array) -> Array:
    return np.isfinite(values).all(axis=1)


def _interpolated(values: Array) -> Array:
    if _is_good(values).all():
        return values
    at = np.arange(len(values))
    known = np.isfinite(values.T)
    return np.stack([np.interp(at, at[k], v[k]) for v, k in zip(values.T, known, strict=True)], 1)
