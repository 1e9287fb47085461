"""Finds the separator, the header and the data rows of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, repeat, takewhile

from quatreg.errors import InputError
from quatreg.io.cells import looks_numeric

# None is any run of white space.
_SEPARATORS = ("\t", ";", "|", ",", None)
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?]|#{3,}\s*[,;\t])|%|//|```)+')
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|#.+", re.IGNORECASE)
_OPEN_CELL = re.compile(r'(^|[,;\t|])"([^"]|"")*$')
# A file's layout is guessed from this many lines.
_SAMPLE_LINES = 40
# A line is preamble if the column names follow it within this many rows.
_PREAMBLE = 8
# Three or four numbers in one cell.
_PARTS = re.compile(r"(?i)[~\[ ]*(?:(?:[-+.\de]+|-?nan), ?){2,3}(?:[-+.\de]+|-?nan)[\] ]*")
_TWO_POINTS = re.compile(r"\.[^\t]*,[^\t]*\.")
# Between white space, a cell is quoted, or a date with its time, or terms joined by " + ".
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d+:[\d:.,]+(?: [AP]M)?(?=\s|$)|\S+(?: [+-] \S+)*)'
)


def is_missing(cell: str) -> bool:
    """Whether it is one of the words for "no value"."""
    return bool(_MISSING.fullmatch(cell.strip()))


def split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    cells = line.split(separator)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


class Layout:
    """`width` columns, their `names` (empty without a header), and the data `rows`."""

    def __init__(self, text: str) -> None:
        self.lines = _with_parts_apart(_without_terminators(_lines(text)))
        content = (x for x in reversed(self.lines) if x.strip(' \t,;|"') and not _COMMENT.match(x))
        sample = list(islice(content, _SAMPLE_LINES))
        self.separator = max(_SEPARATORS, key=lambda each: _merit(sample, each))
        rows = [row for row in (split(x, self.separator) for x in sample) if _count(row)]
        if not rows:
            raise InputError("It holds no rows of numbers.")
        widths = Counter(len(row) for row in rows if 2 * _count(row) >= len(row))
        widths = widths or Counter(map(len, rows))
        self.width = max(widths, key=lambda width: (widths[width], width))
        self.start = 0
        self.start = next((line for line, row in self.rows() if self._starts(line, row)), 1) - 1
        self.names = self._header()
        self.width = max(self.width, len(self.names))

    def rows(self, first: int = 0) -> Iterator[tuple[int, list[str]]]:
        """The line number and cells of each row that is neither empty nor a comment."""
        for index in range(max(first, self.start), len(self.lines)):
            line = self.lines[index]
            if not _COMMENT.match(line) and (row := split(line, self.separator)):
                yield index + 1, row

    def _starts(self, line: int, row: list[str]) -> bool:
        """A logger's first line has a serial number or two among words, and the names below it."""
        if not self._is_data(row):
            return False
        if 2 * _count(row) >= len(row):
            return True
        below = [cells for _, cells in islice(self.rows(line), _PREAMBLE)]
        above_data = takewhile(lambda cells: 2 * _count(cells) < len(cells), below)
        return not any(len(cells) == self.width and _is_words(cells) for cells in above_data)

    def _is_data(self, row: list[str]) -> bool:
        """A faulty first row must count as data, so that it is reported and not skipped."""
        cells = [cell.strip() for cell in row if cell.strip()]
        if all(_MISSING.fullmatch(cell) for cell in cells):
            return bool(cells)
        numbers = _count(cells)
        if row[1:] == list(map(str, range(len(row) - 1))) and not row[0].strip():
            return False  # pandas heads unnamed columns with their numbers
        if numbers == len(cells) or (looks_numeric(cells[0]) and 2 * numbers > len(cells)):
            # i, j and k are quaternions, and also the usual names of columns.
            return bool(re.search(r"\d", "".join(cells))) or self._has_units_below(row)
        digits = [cell for cell in cells if looks_numeric(cell) and re.search(r"\d", cell)]
        if self.separator is None:
            return len(row) == self.width and 2 * len(digits) >= len(cells)
        return bool(digits) and (len(row) >= self.width or looks_numeric(cells[0]))

    def _has_units_below(self, row: list[str]) -> bool:
        others = [cells for _, cells in islice(self.rows(), _SAMPLE_LINES) if cells != row]
        return not others or any(re.search("[ijk]", "".join(cells)) for cells in others)

    def _header(self) -> list[str]:
        above = []
        for line in self.lines[max(0, self.start - _SAMPLE_LINES) : self.start]:
            is_comment = bool(_COMMENT.match(line))
            line = _COMMENT.sub("", line, count=1) if is_comment else line
            names = split(line, self.separator) if self.separator else self._spaced_names(line)
            fits = len(names) == self.width
            if fits or (len(names) > self.width and self.separator and not is_comment):
                above.append((is_comment, [name.strip().strip("'") for name in names]))
        rows = [names for is_comment, names in above if not is_comment] or [n for _, n in above]
        # A row of units under the names repeats itself: g, g, g.
        rows = [
            names for names in rows if not _count([n for n in names if re.search(r"\d", n)])
        ] or rows
        distinct = [names for names in rows if len(set(names)) == len(names)]
        return (distinct or rows or [[]])[-1]

    def _spaced_names(self, line: str) -> list[str]:
        line = line.strip().strip("|")  # a header may be drawn as a box
        names = split(line, None)
        if len(names) == self.width + 1:  # a date with its time is one cell, under two names
            _, first = next(self.rows(), (0, []))
            for at in [i for i, cell in enumerate(first) if re.search(r"\d \d+:", cell)][:1]:
                names[at : at + 2] = [" ".join(names[at : at + 2])]
        return names if len(names) == self.width else re.split(r"\s{2,}|\t", line.strip())


def _lines(text: str) -> list[str]:
    """A quoted cell that spans lines is put on its first, and the others keep their numbers."""
    lines = text.split("\n")
    for first in range(len(lines) if '"' in text else 0):
        line = lines[first]
        if line.count('"') % 2 and _OPEN_CELL.search(line) and not _COMMENT.match(line):
            following = range(first + 1, min(first + _SAMPLE_LINES, len(lines)))
            if last := next((i for i in following if lines[i].count('"') % 2), None):
                joined = " ".join(lines[first : last + 1])
                lines[first : last + 1] = [joined] + [""] * (last - first)
    return lines


def _without_terminators(lines: list[str]) -> list[str]:
    """Some loggers end each line with a semicolon, and separate its cells with something else."""
    sample = [line.rstrip() for line in lines[-_SAMPLE_LINES:] if line.strip()]
    ended = [line for line in sample if line.endswith(";") and line.count(";") == 1]
    if 2 * len(ended) <= len(sample) or not all(re.search(r"[\t ,|]", x.strip()) for x in ended):
        return lines
    return [line.rstrip().removesuffix(";") for line in lines]


def _with_parts_apart(lines: list[str]) -> list[str]:
    """OpenSim puts tabs between sensors, and commas between the parts of each sensor's value.

    The parts become columns, with names such as ``pelvis_w``.
    """
    last = next((line for line in reversed(lines) if line.strip()), "").split("\t")
    counts = [cell.count(",") + 1 if _PARTS.fullmatch(cell) else 1 for cell in last]
    is_opensim = any(line.strip().lower() == "endheader" for line in lines[:_SAMPLE_LINES])
    # Without that line, 1,234,567 could be one number.
    if (
        max(counts) == 1
        or len(last) == 1
        or not (is_opensim or _TWO_POINTS.search("\t".join(last)))
    ):
        return lines

    def apart(cell: str, count: int) -> str:
        if count == 1:
            return cell
        if "," not in cell and cell.strip() and not is_missing(cell) and not looks_numeric(cell):
            return "\t".join(f"{cell.strip()}_{axis}" for axis in "wxyz"[-count:])
        parts = cell.strip("~[] ").split(",")
        return "\t".join(parts + [""] * (count - len(parts)))

    rows = (line.split("\t") for line in lines)
    return ["\t".join(map(apart, row, chain(counts, repeat(1)))) for row in rows]


def _is_words(row: list[str]) -> bool:
    return all(
        cell.strip() and not _MISSING.fullmatch(cell.strip()) for cell in row
    ) and not _count(row)


def _count(row: list[str]) -> int:
    """How many cells are numbers, going by the first 200."""
    return sum(map(looks_numeric, row[:200])) * max(len(row), 200) // 200


def _merit(sample: list[str], separator: str | None) -> tuple[bool, float]:
    """Whether the separator splits most rows, then the share of cells that are numbers."""
    rows = [split(line[:4000], separator) for line in sample]
    data = [row for row in rows if _count(row)]
    splits = 2 * sum(len(row) > 1 for row in data) > len(data)
    cells = [cell for row in rows for cell in row[:200] if cell.strip()]
    return splits, sum(map(looks_numeric, cells)) / max(len(cells), 1)
