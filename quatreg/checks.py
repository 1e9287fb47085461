"""Checks of scalar arguments and options, and warnings, worded alike everywhere."""

import math
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from quatreg.errors import ConfigError, QuatregWarning, require, unknown

__all__ = ["check_choice", "check_integer", "check_number", "require", "warn"]

# The packages through which a call of ours may pass on its way from the caller's line.
_BETWEEN = {"quatreg", "quatreg_apps", "quatreg_backends", "quatreg_solvers"}
_BETWEEN |= {"contextlib", "dask", "functools", "sklearn", "torch"}


def check_integer(name: str, value: object, least: int) -> None:
    """Raise `ConfigError` unless `value` is an integer of at least `least`."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ConfigError(f"{name} must be an integer of at least {least}, not {value!r}.")


def check_number(
    name: str, value: object, low: float = 0, high: float = math.inf, ends: str = "[)"
) -> None:
    """Raise `ConfigError` unless `value` lies in the interval, whose `ends` are brackets."""
    value = _scalar(value)
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (
        low < number < high or (number, ends[0]) == (low, "[") or (number, ends[1]) == (high, "]")
    ):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ConfigError(f"{name} must be a number in {interval}, not {value!r}.")


def check_choice(name: str, value: object, valid: Iterable[object]) -> None:
    """Raise `ConfigError` unless `value` is one of `valid`."""
    choices = list(valid)
    if not any(
        value is choice or (isinstance(value, str) and value == choice) for choice in choices
    ):
        raise ConfigError(unknown(name, value, map(str, choices)))


def warn(message: str, category: type[Warning] = QuatregWarning) -> None:
    """Warn, naming the line that called quatreg, however far up that is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _scalar(value: Any) -> object:
    """The number in a 0-d array of any library."""
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
