"""The time column of a table, as numbers."""

import re

import numpy as np

from quatreg.backend import Array
from quatreg.io.names import is_clock
from quatreg.io.tables import Table

_STAMP = re.compile(r"\s*(\d{4}-\d\d-\d\d)?[ T]?(\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
# The share of its steps in which a clock must rise.
_MOSTLY = 0.8


def find_clock(table: Table) -> int | None:
    """The first column that is named as a time, and rises. A few stamps may repeat, or be wrong."""
    for column in table.columns:
        if table.is_named_time(column) and is_clock(table.name(column)):
            times = read_times(table, column, [row[column] for row in table.sample])
            steps = np.diff(times[np.isfinite(times)])
            if steps.size and np.mean(steps > 0) >= _MOSTLY:
                return column
    return None


def read_times(table: Table, column: int, cells: list[str]) -> Array:
    """Numbers as they stand, and ISO dates or times of day in seconds. Anything else is NaN."""
    if not table.is_text(column):
        return table.convert(cells)
    found = (_STAMP.match(cell) for cell in cells)
    stamps = [
        f"{m[1] or '1970-01-01'}T{m[2] or '00:00'}" if m and m.lastindex else "NaT" for m in found
    ]
    try:
        moments = np.array(stamps, "datetime64[us]")
    except ValueError:  # a month 13, or a minute 61
        return np.full(len(cells), np.nan)
    return (moments - np.datetime64(0, "us")) / np.timedelta64(1, "s")
