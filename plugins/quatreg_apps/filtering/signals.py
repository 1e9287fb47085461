"""Signals and their lagged copies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from quatreg import Array, Backend, InputError, io
from quatreg_apps._host import to_host

_BLOCK_ENTRIES = 2**21


def admit_signal(value: Any, name: str) -> Array:
    if hasattr(value, "columns"):  # a data frame, whose names say which column is which
        try:
            value = io.read_signal(value)[0]
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    signal = to_host(value, name)
    if signal.ndim != 2 or signal.shape[1] not in (3, 4) or not len(signal):
        raise InputError(f"{name} has shape {signal.shape}; expected (T, 3) or (T, 4).")
    if not np.isfinite(signal).all():
        first = int(np.argmin(np.isfinite(signal).all(axis=1)))
        raise InputError(f"{name} holds NaN or infinity, first at sample {first}.")
    is_single = signal.dtype.kind == "f" and signal.itemsize <= 4
    return np.asarray(signal, np.float32 if is_single else np.float64)


def lagged(
    backend: Backend, x: Array, taps: int, start: int, stop: int
) -> Iterator[tuple[slice, Array]]:
    """Blocks of the real matrix whose row t is x[t], x[t - 1], ..., with their rows."""
    xp, width = backend.xp, taps * x.shape[1]
    size = max(_BLOCK_ENTRIES // width, 4 * width)
    for first in range(start, stop, size):
        count = min(size, stop - first)
        past = x[max(0, first - taps + 1) : first + count]
        past = backend.asarray(np.pad(past, [(count + taps - 1 - len(past), 0), (0, 0)]))
        lags = [past[taps - 1 - s : taps - 1 - s + count, :] for s in range(taps)]
        yield slice(first, first + count), xp.concat(lags, axis=1)
