"""Features of 3-axis series from random dilated quaternion filters, after ROCKET."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from quatreg import Array, Backend, QMatrix
from quatreg_apps._host import Progress

_TAPS = 9
_DILATIONS = 12
_RESPONSE_ENTRIES = 2**21


@dataclass(frozen=True)
class Bank:
    """Filters that share a dilation and a sensor: a group of three channels."""

    sensor: int
    dilation: int
    taps: Array
    """``(9, filters, 4)``."""
    thresholds: Array
    """``(filters, 4)``."""


def draw_banks(
    backend: Backend, series: Array, filters: int, rng: np.random.Generator
) -> list[Bank]:
    """Each threshold is a random quantile of the filter's response to one training series."""
    count, sensors, length, _ = series.shape
    dilations = np.geomspace(1, max(1, (length - 1) // (_TAPS - 1)), _DILATIONS).round().astype(int)
    size, banks = -(-filters // (_DILATIONS * sensors)), []
    for sensor, dilation in ((s, int(d)) for s in range(sensors) for d in dilations):
        taps = rng.standard_normal((_TAPS, size, 4))
        taps -= taps.mean(axis=0)
        examples = series[rng.integers(count, size=size), sensor]
        responses = [
            backend.to_numpy(_respond(backend, examples[f : f + 1], taps[:, f : f + 1], dilation))
            for f in range(size)
        ]
        ordered = np.sort(np.concatenate(responses)[:, :, 0], axis=1)
        chosen = rng.integers(length, size=(size, 1, 4))
        # Between two samples, so that rounding cannot decide a comparison with the sample itself.
        around = [np.take_along_axis(ordered, np.maximum(chosen - i, 0), axis=1) for i in (0, 1)]
        margin = 1e-9 * np.abs(series).max()
        banks.append(Bank(sensor, dilation, taps, (around[0] + around[1])[:, 0] / 2 + margin))
    return banks


def features(backend: Backend, series: Array, banks: list[Bank], progress: Progress) -> Array:
    """For each filter and half of the series, the share of samples above each threshold.

    The four shares of a filter's four components make one quaternion: ``(n, features, 4)``.
    """
    columns = []
    for done, bank in enumerate(banks, 1):
        columns.append(backend.xp.concat(list(_shares(backend, series[:, bank.sensor], bank))))
        progress(done / len(banks))
    return backend.xp.concat(columns, axis=1)


def _shares(backend: Backend, series: Array, bank: Bank) -> Iterator[Array]:
    xp, length = backend.xp, series.shape[1]
    thresholds, step = (
        backend.asarray(bank.thresholds),
        max(1, _RESPONSE_ENTRIES // (length * bank.thresholds.size)),
    )
    for first in range(0, len(series), step):
        above = (
            _respond(backend, series[first : first + step], bank.taps, bank.dilation) > thresholds
        )
        halves = above[:, : length // 2, ...], above[:, length // 2 :, ...]
        counts = [xp.astype(xp.count_nonzero(half, axis=1), thresholds.dtype) for half in halves]
        yield xp.concat(counts, axis=1) / (length / 2)


def _respond(backend: Backend, series: Array, taps: Array, dilation: int) -> Array:
    """The quaternion convolution ``(n, length, filters, 4)``, with zeros beyond both ends."""
    xp, (count, length, _) = backend.xp, series.shape
    reach = _TAPS // 2 * dilation
    padded = backend.asarray(np.pad(series, [(0, 0), (reach, reach), (1, 0)]))
    lags = xp.stack(
        [padded[:, s * dilation : s * dilation + length, :] for s in range(_TAPS)], axis=2
    )
    windows = QMatrix.wrap(xp.reshape(lags, (-1, _TAPS, 4)), backend)
    response = windows @ QMatrix.wrap(backend.asarray(taps), backend)
    return xp.reshape(response.to_array(), (count, length, -1, 4))
