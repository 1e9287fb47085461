"""Numbers and quaternions as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from quatreg.errors import InputError

_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_PLAIN = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_PLAIN}", re.IGNORECASE | re.ASCII)
_TERM = re.compile(rf"\s*([+-]?)\s*({_PLAIN})?\s*(?:\*?\s*([ijk]))?\s*", re.IGNORECASE | re.ASCII)
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:[%s]\d{3})+(?:[%s]\d*)?"


class Spelling(NamedTuple):
    """A file's decimal mark, and whether the other mark groups thousands in it."""

    decimal: str = "."
    grouped: bool = False

    def normalise(self, cell: str) -> str:
        cell = cell.translate(_TIDY).strip().strip("'").strip()
        other = "," if self.decimal == "." else "."
        marks = " '" + other * self.grouped
        if re.fullmatch(_GROUPED % (marks, self.decimal), cell):
            cell = re.sub(f"[{marks}]", "", cell)
        if other in cell:
            return "?"
        # Fortran writes 1.0D+00.
        return re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", cell.replace(",", "."))

    def number(self, cell: str) -> float:
        """NaN where the cell is not a number."""
        text = self.normalise(cell)
        return float(text) if _REAL.fullmatch(text) else math.nan

    def quaternion(self, cell: str) -> list[float] | None:
        """The components of a cell such as ``1+2i-3j+0.5k``."""
        text, at = self.normalise(cell).removeprefix("(").removesuffix(")"), 0
        parts: dict[str, float] = {}
        while at < len(text) and (term := _TERM.match(text, at)):
            sign, size, unit = term[1], term[2], (term[3] or "w").lower()
            if not (size or term[3]) or (parts and not sign) or unit in parts:
                return None
            parts[unit], at = float(sign + (size or "1")), term.end()
        finite = parts and all(map(math.isfinite, parts.values()))
        return [parts.get(unit, 0.0) for unit in "wijk"] if finite else None


_POINT = Spelling(".", True)
_COMMA = Spelling(",", True)


def looks_numeric(cell: str) -> bool:
    return _POINT.quaternion(cell) is not None or _COMMA.quaternion(cell) is not None


def find_spelling(cells: Iterable[tuple[int, str]], separator: str | None, text: str) -> Spelling:
    """Decide by the first cell that only one decimal mark explains."""
    doubtful = None
    for line, cell in cells:
        if "," not in cell and "." not in cell:
            continue
        readings = [each for each in (_POINT, _COMMA) if each.quaternion(cell) is not None]
        if len(readings) == 1:
            decimal = readings[0].decimal
            other = "," if decimal == "." else "."
            # "1.234" beside "1,5" may be a slip. Only "1.234,5" shows that points are grouping.
            proof = rf"(?<![\d.,])\d{{1,3}}[{other}]\d{{3}}(?:[{decimal}]\d|[{other}]\d{{3}}(?!\d))"
            quote = '"[+-]?' if separator == "," else ""
            return Spelling(decimal, re.search(quote + proof, text) is not None)
        if readings and "," in cell:
            doubtful = doubtful or (line, cell)
    if doubtful and separator != ";":
        raise InputError(
            f"Line {doubtful[0]}: {doubtful[1]!r} may have a decimal comma or a thousands "
            "separator. Save the file with decimal points and no grouping."
        )
    return Spelling("," if doubtful else ".")
