"""Text tables as arrays. A cell that is not a number is reported, never dropped."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.io.cells import Spelling, find_spelling
from quatreg.io.files import PathLike, check_matrix_bytes, reading, unpacked
from quatreg.io.layout import Layout
from quatreg.io.names import is_clock_or_counter, parts
from quatreg.text import decode

# Rows are converted this many cells at a time, so that their strings never pile up.
_BATCH_CELLS = 100_000
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average):?")
Row = tuple[int, list[str]]


class Table:
    def __init__(self, file: Path, is_tolerant: bool = False) -> None:
        """If `is_tolerant`, a row of the wrong length counts as empty, for the caller to judge."""
        self.is_tolerant = is_tolerant
        check_matrix_bytes(file.stat().st_size)
        text = decode(file)
        self.layout = layout = Layout(text)
        self.names, self.width = layout.names, layout.width
        self.parts = parts([self.name(column) for column in range(self.width)])
        self.spelling = Spelling()
        if "," in text and (layout.separator != "," or '"' in text):
            cells = ((line, cell) for line, row in layout.rows() for cell in row)
            self.spelling = find_spelling(cells, layout.separator, text)
        self.sample = [row for _, row in islice(self._rows(), 200)]
        if not any(map(any, self.sample)):
            raise InputError("It holds no rows of numbers.")
        self._refuse_numbered_header()
        self._refuse_summary_row()
        # A table that starts in a later column of its sheet has empty ones before it.
        self.columns = list(range(self.width))
        while len(self.columns) > 1 and self._is_padding(self.columns[0]):
            self.columns.pop(0)

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def is_text(self, column: int) -> bool:
        """Whether a column holds labels or dates, and no numbers."""
        cells = [row[column] for row in self.sample]
        return any(map(str.strip, cells)) and not any(map(self.spelling.quaternion, cells))

    def is_named_time(self, column: int) -> bool:
        is_plain = bool(self.names) and self.axis(column) is None
        return is_plain and is_clock_or_counter(self.name(column))

    def axis(self, column: int) -> str | None:
        """Which of w, x, y, z a column's name says that it is."""
        part = self.parts[column]
        return part.axis if part else None

    def sampled(self, columns: Sequence[int]) -> Array:
        """The numbers of the first rows, less any row with a bad cell."""
        values = self.convert([row[column] for row in self.sample for column in columns])
        values = values.reshape(-1, len(columns))
        return values[np.isfinite(values).all(axis=1)]

    def by_axis(self, columns: Sequence[int]) -> list[int] | None:
        """Three or four columns in the order w, x, y, z, if their names say which is which."""
        named = {self.axis(column): column for column in columns}
        axes = "wxyz"[-len(columns) :]
        return [named[axis] for axis in axes] if named.keys() == set(axes) else None

    def numbers(self, columns: Sequence[int]) -> Array:
        blocks = []
        for batch, values in self.batches(columns):
            if not np.isfinite(values).all():
                row, at = np.argwhere(~np.isfinite(values))[0].tolist()
                raise self.bad_cell(batch[row][0], batch[row][1], columns[at], "a finite number")
            blocks.append(values)
        return np.concatenate(blocks)

    def batches(self, columns: Sequence[int]) -> Iterator[tuple[list[Row], Array]]:
        """Rows with their line numbers, and their values, which are NaN for a bad cell."""
        rows = self._rows()
        while batch := list(islice(rows, max(1, _BATCH_CELLS // self.width))):
            cells = [row[column] for _, row in batch for column in columns]
            yield batch, self.convert(cells).reshape(len(batch), len(columns))

    def quaternions(self, columns: Sequence[int]) -> Array:
        def parse(line: int, row: list[str], column: int) -> list[float]:
            if (parts := self.spelling.quaternion(row[column])) is None:
                raise self.bad_cell(line, row, column, "a quaternion such as 1+2i-3j+0.5k")
            return parts

        return np.array([np.array([parse(*row, c) for c in columns]) for row in self._rows()])

    def has_quaternion_cells(self, columns: Sequence[int]) -> bool:
        return any(
            re.search("[ijkIJK]", row[c]) and self.spelling.quaternion(row[c])
            for _, row in self._rows()
            if re.search("[ijkIJK]", "".join(row))
            for c in columns
        )

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        for line, row in self.layout.rows():
            if len(row) > self.width or (len(row) < self.width and self.layout.separator is None):
                if not self.is_tolerant:
                    raise self.bad_length(line)
                row = []
            yield line, row + [""] * (self.width - len(row))

    def bad_length(self, line: int) -> InputError:
        count = len(next(self.layout.rows(line - 1))[1])
        return InputError(f"Line {line} has {count} columns where the others have {self.width}.")

    def convert(self, cells: list[str]) -> Array:
        joined, has_commas = "\n".join(cells), self.spelling.decimal == ","
        if cells and "_" not in joined and not (has_commas and "." in joined):
            try:
                return np.array(
                    joined.replace(",", ".").split("\n") if has_commas else cells, float
                )
            except ValueError:
                pass
        return np.array([self.spelling.number(cell) for cell in cells])

    def bad_cell(self, line: int, row: list[str], column: int, wanted: str) -> InputError:
        cell, name = row[column].strip(), self.name(column)
        place = f"Line {line}, column {column + 1}" + (f" ({name})" if name else "")
        if not cell:
            return InputError(f"{place} is empty. Fill it in, or delete the row.")
        hint = ""
        if re.fullmatch(r"[+-]?\d*[.,][\d.,]+", cell):
            hint = f" Elsewhere the decimal mark is {self.spelling.decimal!r}."
        return InputError(f"{place}: {cell[:40]!r} is not {wanted}.{hint}")

    def _is_padding(self, column: int) -> bool:
        return not self.name(column) and not any(row[column].strip() for _, row in self._rows())

    def _refuse_summary_row(self) -> None:
        for line, row in self.layout.rows(len(self.layout.lines) - 10):
            if label := next(filter(_SUMMARY.fullmatch, map(str.strip, row)), None):
                raise InputError(f"Line {line} ({label!r}) sums the table up. Delete that row.")

    def _refuse_numbered_header(self) -> None:
        first, *rest = self.sample
        is_numbered = self.width > 2 and first == list(map(str, range(self.width)))
        decimals = len(rest) > 1 and all(re.search("[.,]", cell) for row in rest for cell in row)
        if is_numbered and decimals and not self.names:
            raise InputError(
                f"Line {self.layout.start + 1} (0, 1, 2, ...) may be column numbers or data. "
                "Delete it if it is a header, or write its first cell as 0.0."
            )


def read_numbers(path: PathLike) -> Array:
    """Every cell of a text table, as a 2-D float array.

    :param path: the file.
    :returns: ``(rows, columns)``.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `read_signal`

    >>> from quatreg import io
    >>> io.write_table("t.csv", ["x", "y", "z"], [[1, 2, 3], [4, 5, 6]])
    >>> io.read_numbers("t.csv")
    array([[1., 2., 3.],
           [4., 5., 6.]])
    """
    with reading(path, "a table") as given, unpacked(given) as file:
        table = Table(file)
        return table.numbers([c for c in table.columns if not table.is_named_time(c)])
