"""Checks of scalar arguments and options, worded alike everywhere."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from quatreg.errors import ConfigError, require, unknown

__all__ = ["check_choice", "check_integer", "check_number", "require"]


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


def _scalar(value: Any) -> object:
    """The number in a 0-d array of any library."""
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
