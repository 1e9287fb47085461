"""Recordings of three or four channels, as columns of a table."""

import csv
import re
from collections.abc import Iterable, Sequence

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.io.files import PathLike, reading, replacing
from quatreg.io.numpy_files import load_npy
from quatreg.io.tables import Table

# A column that rises through this many rows is more likely a clock than a channel.
_RISING_ROWS = 8


def read_signal(
    path: PathLike, columns: str | None = None, *, flag: str = "columns"
) -> tuple[Array, list[str]]:
    """A recording ``(T, 3)`` or ``(T, 4)`` from a text table or ``.npy``, and its channels' names.

    :param columns: names, numbers from 1, or ranges such as ``2-4``, with commas between.
    :param flag: what messages call that argument.
    """
    with reading(path, "a recording") as file:
        if file.suffix.lower() == ".npy":
            values = load_npy(file)
            if values.ndim != 2 or (columns is None and values.shape[1] not in (3, 4)):
                raise InputError(f"Expected shape (T, 3) or (T, 4), or {flag}; got {values.shape}.")
            if columns is not None:
                values = values[:, _pick(columns, [""] * values.shape[1], flag)]
            return values, list("wxyz"[-values.shape[1] :])
        table = Table(file)
        if columns is None:
            chosen = _evident_channels(table, flag)
        else:
            chosen = _pick(columns, [table.name(c) for c in range(table.width)], flag)
        if columns is None or len(chosen) == 4:
            chosen = table.by_axis(chosen) or chosen
        names = [
            table.name(c) or axis for c, axis in zip(chosen, "wxyz"[-len(chosen) :], strict=True)
        ]
        return table.numbers(chosen), names


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV, or TSV by the suffix. Numbers keep every digit; text never becomes a formula."""
    with replacing(path) as file, file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, delimiter="\t" if file.suffix == ".tsv" else ",")
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or re.fullmatch(r"[+-]?\d+\.?\d*", cell):
        return cell
    # Where semicolons separate, a spreadsheet starts a new cell after one.
    return re.sub(r"(^|;)(?=\s*[=+\-@]|[\t\r])", r"\1'", cell)


def _pick(columns: str, names: list[str], flag: str) -> list[int]:
    folded, chosen = [name.casefold() for name in names], []
    for item in next(csv.reader([columns], skipinitialspace=True), []):
        item = item.strip()
        matches = [i for i, name in enumerate(names) if name and name == item]
        matches = matches or [
            i for i, name in enumerate(folded) if name and name == item.casefold()
        ]
        if len(matches) > 1:
            raise InputError(f"Several columns are named {item!r}; give {flag} by number.")
        if not matches and (span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item)):
            matches = list(range(int(span[1]) - 1, int(span[2] or span[1])))
        if not matches or matches[0] < 0 or matches[-1] >= len(names):
            raise InputError(f"{flag}: There is no column {item!r}. {_listing(names)}")
        chosen += matches
    if len(chosen) not in (3, 4):
        raise InputError(f"{flag} must pick 3 or 4 columns, not {len(chosen)}. {_listing(names)}")
    return chosen


def _evident_channels(table: Table, flag: str) -> list[int]:
    channels = [
        column
        for column in table.columns
        if table.axis(column) or not (table.is_text(column) or table.is_named_time(column))
    ]
    if len(channels) in (4, 5) and table.axis(channels[0]) is None:
        first = np.array([table.spelling.number(row[channels[0]]) for row in table.sample])
        rises = bool(np.all(np.diff(first) >= 0) and first[-1] > first[0])
        if rises and (len(channels) == 5 or table.by_axis(channels[1:])):
            return channels[1:]
        if rises and len(first) >= _RISING_ROWS:
            channels = []
    if len(channels) not in (3, 4):
        names = [table.name(column) for column in range(table.width)]
        raise InputError(
            f"It is not evident which 3 or 4 columns are the channels. {_listing(names)} "
            f"Pick them with {flag}, for example {flag} 2,3,4."
        )
    return channels


def _listing(names: list[str]) -> str:
    shown = ", ".join(f"{i} {name!r}" if name else str(i) for i, name in enumerate(names[:60], 1))
    return f"The columns, counted from 1, are: {shown}."
