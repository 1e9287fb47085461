"""A fitted filter: applying it, saving it and loading it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from quatreg import Array, Backend, Capability, InputError, io, matmul
from quatreg_apps._host import like, to_host
from quatreg_apps.filtering.signals import admit_signal, lagged
from quatreg_apps.plugin import FILTER

# Version 2 added the offset.
_FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class Filter:
    """``y[t] = sum_s x[t - s] * taps[s] + offset``, with x zero before its start.

    .. seealso:: `fit_filter`

    >>> from quatreg_apps import fit_filter
    >>> x = np.random.default_rng(0).standard_normal((200, 3))
    >>> np.allclose(fit_filter(x, 2 * x, taps=2).apply(x), 2 * x)
    True
    """

    taps: Array
    """``(taps, 4)``, lag 0 first. A widely linear filter has a quaternion for each channel of x:
    ``(taps, channels, 4)``, and ``y[t] = sum_s sum_c x[t - s, c] * taps[s, c]``."""
    input_channels: int
    """3 or 4."""
    output_channels: int
    """3 or 4. With 3, the real part of y is dropped."""
    holdout_error: float | None = None
    """The relative error on the last samples, of a fit to the others. It is None where those others
    are fewer than twice the unknowns, or the last samples of y are zero."""
    offset: Array | None = None
    """The constant term, one number for each channel of y, if one was fitted."""

    @property
    def widely_linear(self) -> bool:
        """Whether each channel has taps of its own."""
        return bool(self.taps.ndim == 3)

    def apply(self, x: Any, *, backend: str | Backend | None = None) -> Array:
        """Filter a signal. The result has the channels of the target that was fitted."""
        signal = admit_signal(x, "x")
        if signal.shape[1] != self.input_channels:
            raise InputError(
                f"x has {signal.shape[1]} channels; the filter takes {self.input_channels}."
            )
        where = FILTER.engine(None, backend, needs=Capability(0), beside=x).backend
        y = np.empty((len(signal), self.output_channels), signal.dtype)
        with where.scope():
            weights = where.asarray(self._weights().astype(signal.dtype))
            for rows, block in lagged(where, signal, self.taps.shape[0], 0, len(signal)):
                y[rows] = where.to_numpy(block @ weights)
        if self.offset is not None:
            y += to_host(self.offset, "offset")
        return like(y, x)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a ``.npz`` file that every later release reads."""
        check_filter_name(path)
        error = np.nan if self.holdout_error is None else self.holdout_error
        with io.replacing(path) as file:
            np.savez(
                file,
                format_version=_FORMAT_VERSION,
                taps=to_host(self.taps, "taps"),
                input_channels=self.input_channels,
                output_channels=self.output_channels,
                holdout_error=error,
                offset=np.zeros(0) if self.offset is None else to_host(self.offset, "offset"),
            )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Filter:
        """Read what `save` wrote."""
        saved = io.read_arrays(path)
        with io.reading(path, "a saved filter"):
            names = ("format_version", "taps", "input_channels", "output_channels", "holdout_error")
            if "format_version" in saved and saved["format_version"] not in (1, _FORMAT_VERSION):
                raise InputError(
                    f"It has format version {saved['format_version']}, and this quatreg reads "
                    f"up to {_FORMAT_VERSION}. Upgrade quatreg."
                )
            if absent := [name for name in names if name not in saved]:
                raise InputError(f"It is not a saved filter: it has no {', '.join(absent)}.")
            _, taps, inputs, outputs, error = (saved[name] for name in names)
            fits = taps.shape[1:] in ((4,), (int(inputs), 4)) and {int(inputs), int(outputs)} <= {
                3,
                4,
            }
            if not (fits and taps.size and np.isfinite(taps).all()):
                raise InputError("Its taps are damaged.")
            offset = saved.get("offset", np.zeros(0) if saved["format_version"] == 1 else None)
            if (
                offset is None
                or offset.shape not in ((0,), (int(outputs),))
                or not np.isfinite(offset).all()
            ):
                raise InputError("Its offset is damaged.")
            holdout_error = None if np.isnan(error) else float(error)
            return cls(
                taps, int(inputs), int(outputs), holdout_error, offset if offset.size else None
            )

    def _weights(self) -> Array:
        """The real matrix that takes a row of lagged channels to a row of y."""
        taps = to_host(self.taps, "taps")
        if not self.widely_linear:
            units = np.eye(4)[-self.input_channels :, None]
            taps = matmul(units, taps[None]).swapaxes(0, 1)
        return taps.reshape(-1, 4)[:, -self.output_channels :]


def check_filter_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: The name of a saved filter must end in .npz.")
