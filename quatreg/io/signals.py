"""Recordings of three or four channels."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.errors import InputError
from quatreg.io.array_files import find_array, load, real_numbers, split_variable
from quatreg.io.channels import choose_by_name, choose_channels, pick
from quatreg.io.clocks import find_clock, read_times
from quatreg.io.files import PathLike, reading, replacing
from quatreg.io.layout import is_missing
from quatreg.io.tables import Row, Table
from quatreg.io.variables import Variable

_WAY_THROUGH = "To get past such rows, pass --bad-rows skip or --bad-rows interpolate."
# What loggers write where they have no sample.
_FILL_VALUES: tuple[float, ...] = (
    99.99,
    999,
    999.9,
    9999,
    9999.9,
    99999,
    999999,
    6999,
    7999,
    32767,
    32768,
)
_FILL_VALUES += (999.99, 9999.99, 99999.9, 99999.99, 88888)  # of OMNI and IAGA-2002
# A value this many spreads from its channel's median is suspect.
_FAR_OUT = 200
# A known fill value is suspect from this many on.
_FILL_OUT = 10
_FEWEST_TO_JUDGE = 10


@runtime_checkable
class DataFrame(Protocol):
    columns: Any

    def __getitem__(self, name: Any) -> Any: ...


class _Samples(NamedTuple):
    values: Array
    """``(T, 3)`` or ``(T, 4)``, with NaN where a sample is bad."""
    names: list[str]
    """Of the channels."""
    is_extra: Array
    """For each row, whether it is bad and seems no sample: an event, a header, a cut last line."""


class Recording(_Samples):
    """What `read_recording` returns. It unpacks as ``values, names, is_extra``."""

    times: Array | None = None
    """For each row, what the time column shows, if there is one. Dates are in seconds."""


def read_signal(
    path: PathLike | DataFrame, columns: str | None = None, *, flag: str = "columns"
) -> tuple[Array, list[str]]:
    """A recording ``(T, 3)`` or ``(T, 4)`` in any format, and its channels' names.

    :param path: a file, or a data frame of pandas or Polars.
    :param columns: names, numbers from 1, or ranges such as ``2-4``, with commas between.
    :param flag: what messages call that argument.
    :returns: the array, and a list of names.
    :raises InputError: if the file cannot be read, or it is unclear which columns are the channels.

    .. seealso:: `read_recording`

    >>> from quatreg import io
    >>> io.write_table("t.csv", ["x", "y", "z"], [[1, 2, 3], [4, 5, 6]])
    >>> io.read_signal("t.csv")[1]
    ['x', 'y', 'z']
    """
    if isinstance(path, DataFrame):
        names = [str(name) for name in path.columns]
        chosen = choose_by_name(names, columns, flag)
        values = np.column_stack([np.asarray(path[path.columns[c]]) for c in chosen])
        return real_numbers(values), [names[c] for c in chosen]
    return read_recording(path, columns, flag=flag)[:2]


def read_recording(
    path: PathLike,
    columns: str | None = None,
    *,
    flag: str = "columns",
    keep_bad_rows: bool = False,
) -> Recording:
    """`read_signal`, which can keep bad rows as NaN, so that two recordings stay aligned.

    :param path: a file, or a data frame.
    :param columns: as for `read_signal`.
    :param flag: as for `read_signal`.
    :param keep_bad_rows: give NaN for a row that is not all numbers, and do not refuse it.
    :returns: a named tuple that starts with the samples and their names.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `read_signal`

    >>> from quatreg import io
    >>> io.write_table("t.csv", ["x", "y", "z"], [[1, 2, 3], [4, 5, 6]])
    >>> io.read_recording("t.csv")[0].shape
    (2, 3)
    """
    path, name = split_variable(path)
    with reading(path, "a recording") as file:
        found = load(file, lambda variables: _find(variables, name, file), is_tolerant=True)
        if isinstance(found, Table):
            recording, lines = _from_table(found, columns, flag, keep_bad_rows)
        else:
            recording = _from_array(real_numbers(found.array), columns, flag)
            lines = np.arange(1, len(recording.values) + 1)
            if (
                not keep_bad_rows
                and (bad := lines[~np.isfinite(recording.values).all(axis=1)]).size
            ):
                raise InputError(f"Row {bad[0]} holds NaN or infinity. Fill it in. {_WAY_THROUGH}")
    cleaned = _without_fills(recording, lines, path, keep_bad_rows)
    cleaned.times = recording.times
    return cleaned


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV, or TSV by the suffix. Numbers keep every digit; text never becomes a formula.

    :param path: the file.
    :param header: the names of the columns.
    :param rows: the cells of each row.
    :raises InputError: if the file cannot be written.

    .. seealso:: `read_numbers`

    >>> from quatreg import io
    >>> io.write_table("t.csv", ["x", "y", "z"], [[1, 2, 3], [4, 5, 6]])
    >>> io.read_numbers("t.csv").shape
    (2, 3)
    """
    with replacing(path) as file, file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, delimiter="\t" if file.suffix == ".tsv" else ",")
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or re.fullmatch(r"[+-]?\d+\.?\d*", cell):
        return cell
    # Where semicolons separate, a spreadsheet starts a new cell after one.
    return re.sub(r"(^|;)(?=\s*[=+\-@]|[\t\r])", r"\1'", cell)


def _find(variables: Mapping[str, Variable], name: str | None, file: Path) -> tuple[Array, bool]:
    by_axis = {key.lower(): value for key, value in variables.items()}
    if name is None and by_axis.keys() >= set("xyz"):
        parts = [np.squeeze(by_axis[axis].load()) for axis in "wxyz" if axis in by_axis]
        if {part.shape for part in parts} == {(parts[0].size,)}:
            return np.stack(parts, axis=1), True
    return find_array(variables, name, file), False


def _from_array(values: Array, columns: str | None, flag: str) -> Recording:
    if values.ndim == 2 and len(values) in (3, 4) and values.shape[1] > 4 and columns is None:
        message = (
            f"The array is {values.shape[0]} x {values.shape[1]}, so its rows are the channels."
        )
        warn(message)
        values = values.T
    if values.ndim != 2 or (columns is None and values.shape[1] not in (3, 4)):
        raise InputError(f"Expected shape (T, 3) or (T, 4), or {flag}; got {values.shape}.")
    if columns is not None:
        values = values[:, pick(columns, [""] * values.shape[1], flag)]
    return Recording(values, list("wxyz"[-values.shape[1] :]), np.zeros(len(values), bool))


def _from_table(
    table: Table, columns: str | None, flag: str, keep_bad_rows: bool
) -> tuple[Recording, Array]:
    chosen = choose_channels(table, columns, flag)
    clock = find_clock(table)
    blocks, lines, extras, times = [], [], [], []
    last_line = max(line for line, _ in table.layout.rows(_last_lines(table)))
    for batch, values in table.batches(chosen):
        is_extra = np.zeros(len(batch), bool)
        for index in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            line, row = batch[index]
            if not keep_bad_rows:
                column = chosen[int(np.argmin(np.isfinite(values[index])))]
                error = (
                    table.bad_cell(line, row, column, "a finite number")
                    if any(row)
                    else table.bad_length(line)
                )
                raise InputError(f"{error} {_WAY_THROUGH}")
            is_extra[index] = line == last_line or _is_no_sample(table, batch[index], chosen)
        blocks.append(values)
        lines.append([line for line, _ in batch])
        extras.append(is_extra)
        if clock is not None:
            times.append(read_times(table, clock, [row[clock] for _, row in batch]))
    names = [table.name(c) or axis for c, axis in zip(chosen, "wxyz"[-len(chosen) :], strict=True)]
    recording = Recording(np.concatenate(blocks), names, np.concatenate(extras))
    recording.times = np.concatenate(times) if times else None
    return recording, np.concatenate(lines)


def _last_lines(table: Table) -> int:
    """An index from which on there is at least one row."""
    first = len(table.layout.lines)
    while first > 0 and next(table.layout.rows(first), None) is None:
        first = max(2 * first - len(table.layout.lines) - 1, 0)
    return first


def _is_no_sample(table: Table, row: Row, chosen: list[int]) -> bool:
    """A lost sample has gaps or NaN. A header or an event has words, and no channel at all."""
    cells = [cell.strip() for cell in row[1]]
    if any(table.spelling.quaternion(cells[c]) and re.search(r"\d", cells[c]) for c in chosen):
        return False
    worded = (re.fullmatch(r"[^\W\d].*", cell) and not is_missing(cell) for cell in cells)
    return any(is_word and not (table.is_text(c) and c == 0) for c, is_word in enumerate(worded))


def _without_fills(recording: Recording, lines: Array, path: PathLike, are_bad: bool) -> Recording:
    """Warn of values that are no samples: a logger's fill value, or a start time and a rate."""
    values = recording.values
    good = values[np.isfinite(values).all(axis=1)].astype(float)
    if len(good) < _FEWEST_TO_JUDGE:
        return recording
    with np.errstate(all="ignore"):
        is_listed = np.isin(np.abs(values), _FILL_VALUES) | (np.abs(values) > 1e29)
        usual = good[~np.isin(np.abs(good), _FILL_VALUES).any(axis=1)]
        low, middle, high = np.quantile(usual if len(usual) else good, [0.1, 0.5, 0.9], axis=0)
        spreads = np.abs(values - middle) / ((high - low).max() or np.inf)
    is_fill = (is_listed & (spreads > _FILL_OUT)).any(axis=1)
    is_far = (spreads > _FAR_OUT).any(axis=1)
    is_level = (values[:2] == values[:2, :1]).all(axis=1)
    leading = int(is_level.sum()) if is_level[0] and is_far[0] and not is_fill[0] else 0
    if are_bad and (leading or is_fill.any()):
        is_leading = np.arange(len(values)) < leading
        values = np.where((is_fill | is_leading)[:, None], np.nan, values)
        recording = Recording(values, recording.names, recording.is_extra | is_leading)
        is_far, is_fill, leading = is_far & ~is_fill & ~is_leading, is_fill & False, 0
    suspects = np.flatnonzero(is_fill | is_far)
    if len(suspects):
        row = suspects[0]
        what = (
            "a start time" + " with a sample rate under it" * (leading - 1)
            if leading
            else "a fill value"
        )
        more = f", as do {len(suspects) - 1} more lines" if len(suspects) > 1 else ""
        way = " --bad-rows skip leaves it out." if leading or is_fill[row] else ""
        message = (
            f"{path}: Line {lines[row]} holds {values[row, np.nanargmax(spreads[row])]:g}, far "
            f"from "
            f"the other samples{more}. It may be {what}, but was read as a sample.{way}"
        )
        warn(message)
    return recording
