"""Which columns of a table are a recording's channels."""

import csv
import re

import numpy as np

from quatreg.checks import warn
from quatreg.errors import InputError
from quatreg.io.names import is_clock_or_counter, parts, words
from quatreg.io.tables import Table

# A column that rises, or stands still, through this many rows is likely a clock or an id.
_TELLING_ROWS = 8
# What a logger that keeps two decimals may be off by.
_ROUNDED = 0.02


def choose_channels(table: Table, columns: str | None, flag: str) -> list[int]:
    names = [table.name(column) for column in range(table.width)]
    chosen = _evident(table, names, flag) if columns is None else pick(columns, names, flag)
    by_name = table.by_axis(chosen)
    if by_name and (columns is None or len(chosen) == 4):
        return by_name
    if by_name and by_name != chosen:
        listed = ", ".join(names[column] for column in chosen)
        warn(f"{flag} gives the channels in the order {listed}, and they are read in that order.")
    return chosen


def choose_by_name(names: list[str], columns: str | None, flag: str) -> list[int]:
    """Likewise for a data frame, of which only the names are looked at."""
    if columns is not None:
        return pick(columns, names, flag)
    axes = [part.axis if part else "" for part in parts(names)]
    if (found := "".join(sorted(axes))) in ("xyz", "wxyz"):
        others = [n for n, axis in zip(names, axes, strict=True) if not (axis or _is_label(n))]
        if len(found) == 3 and len(names) == 4 and others:
            warn(f"The column {others[0]} was left out. If it is the real part, name it w.")
        return [axes.index(axis) for axis in found]
    chosen = [i for i, name in enumerate(names) if axes[i] or not _is_label(name)]
    if len(chosen) not in (3, 4):
        raise InputError(f"It is not evident which 3 or 4 are the channels. {_listing(names)}")
    return chosen


def _is_label(name: str) -> bool:
    return bool(name) and is_clock_or_counter(name)


def pick(columns: str, names: list[str], flag: str) -> list[int]:
    folded, chosen = [name.casefold() for name in names], []
    for item in next(csv.reader([columns], skipinitialspace=True), []):
        item = item.strip()
        matches = [i for i, name in enumerate(names) if name and name == item]
        matches = matches or [
            i for i, name in enumerate(folded) if name and name == item.casefold()
        ]
        matches = matches or [
            i for i, name in enumerate(names) if name and words(name) == words(item)
        ]
        if len(matches) > 1:
            raise InputError(f"Several columns are named {item!r}; give {flag} by number.")
        matches = matches or _parts_of(item, names)
        if not matches and (span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item)):
            matches = list(range(int(span[1]) - 1, int(span[2] or span[1])))
        if not matches or min(matches) < 0 or max(matches) >= len(names):
            raise InputError(f"{flag}: There is no column {item!r}. {_listing(names)}")
        chosen += matches
    if len(chosen) not in (3, 4):
        raise InputError(f"{flag} must pick 3 or 4 columns, not {len(chosen)}. {_listing(names)}")
    return chosen


def _parts_of(sensor: str, names: list[str]) -> list[int]:
    """For ``acc``, the columns ``acc_x``, ``acc_y`` and ``acc_z``, in the order of the axes."""
    found = sorted(
        (part.axis, column)
        for column, part in enumerate(parts(names))
        if part and part.whole.strip("_ .-") == words(sensor)
    )
    return [column for _, column in found]


def _evident(table: Table, names: list[str], flag: str) -> list[int]:
    numeric = [
        column
        for column in table.columns
        if any(row[column].strip() for row in table.sample) and not table.is_text(column)
    ]
    named = [column for column in table.columns if table.axis(column)]
    if len(named) in (3, 4) and (in_order := table.by_axis(named)):
        others = [c for c in numeric if len(named) == 3 and c not in named]
        return [c for c in others if _is_real_part(table, c, named)][:1] + in_order
    channels = [c for c in numeric if table.axis(c) or not table.is_named_time(c)]
    if len(channels) in (4, 5) and table.axis(channels[0]) is None:
        first = np.array([table.spelling.number(row[channels[0]]) for row in table.sample])
        steps = np.diff(first[np.isfinite(first)])
        if len(channels) == 5 and steps.any() and np.all(steps >= 0):
            channels = channels[1:]
        elif len(first) >= _TELLING_ROWS and np.all(steps >= 0) and first.any():
            channels = []
    if len(channels) not in (3, 4):
        raise InputError(
            f"It is not evident which 3 or 4 columns are the channels. {_listing(names)} "
            f"Pick them with {flag}, for example {flag} 2,3,4."
        )
    if len(channels) == 4 and _is_total(table, channels[3], channels[:3]):
        channels = channels[:3]
    given = [names[column] for column in channels]
    if len(channels) == 4 and all(given) and "".join(name[-1] for name in given) not in "01234":
        warn(f"The columns {', '.join(given)} were taken as w, x, y, z. {flag} picks others.")
    if len(channels) == 3 and _counts_the_rows(table, channels[0]):
        warn(f"Column {channels[0] + 1} counts the rows, but was read as x. Is a channel missing?")
    return channels


def _is_real_part(table: Table, column: int, vector: list[int]) -> bool:
    """Whether it makes each row of norm 1, as an orientation has. Neither part may do so alone."""
    with np.errstate(over="ignore"):
        squares = table.sampled([column, *vector]) ** 2
        real, imaginary = squares[:, 0], squares[:, 1:].sum(axis=1)
        misses = np.abs(real + imaginary - 1)
        is_needed = misses.sum() < 0.1 * min(real.sum(), imaginary.sum())
    return bool(is_needed and misses.max() < _ROUNDED)


def _is_total(table: Table, column: int, vector: list[int]) -> bool:
    """Whether it is the length of the vector, which loggers of phones and magnetometers add."""
    values = table.sampled([column, *vector])
    total, length = values[:, 0], np.hypot.reduce(values[:, 1:], axis=1)
    if len(values) < _TELLING_ROWS or table.axis(column):
        return False
    return bool(np.abs(total - length).max() < _ROUNDED * min(length.mean(), 5 * np.ptp(length)))


def _counts_the_rows(table: Table, column: int) -> bool:
    values = [table.spelling.number(row[column]) for row in table.sample]
    return len(values) >= _TELLING_ROWS and values == [values[0] + i for i in range(len(values))]


def _listing(names: list[str]) -> str:
    shown = ", ".join(f"{i} {name!r}" if name else str(i) for i, name in enumerate(names[:60], 1))
    return f"The columns, counted from 1, are: {shown}."
