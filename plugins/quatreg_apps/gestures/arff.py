"""Series in Weka's ARFF format. SciPy's reader takes ASCII alone, and guesses at the quoting."""

import re
from typing import NamedTuple

import numpy as np

from quatreg import Array, InputError

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_BEFORE_A_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*")
_CELL = re.compile(rf" *({_QUOTED}|[^,\t]*?) *(?:[,\t]\s*|$)")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_NUMERIC = ("numeric", "real", "integer")
_NAME_OF_A_CLASS = re.compile(r"(?i)class|target|label|^y$")


class _Attribute(NamedTuple):
    name: str
    kind: str
    """``"numeric"``, ``"nominal"``, ``"relational"``, ``"string"`` or ``"date"``."""
    values: list[str]
    """Those that a nominal attribute may have."""


def read_arff(text: str) -> tuple[list[list[Array]], list[str] | None]:
    """The channels of each series, and the labels if there are any.

    A relational attribute has a row for each channel. Plain attributes make one channel.
    """
    lines = [(number, _uncommented(line)) for number, line in enumerate(text.split("\n"), 1)]
    start = next((number for number, line in lines if line.lower() == "@data"), len(lines))
    attributes = _attributes([line for _, line in lines[:start]])
    last, is_relational = attributes[-1], attributes[0].kind == "relational"
    is_labelled = len(attributes) > 1 and bool(
        is_relational or last.kind != "numeric" or _NAME_OF_A_CLASS.search(last.name)
    )
    kinds = [each.kind for each in attributes[: len(attributes) - is_labelled]]
    if kinds != ["relational"] and set(kinds) != {"numeric"}:
        raise InputError("Expected one relational attribute, or numeric ones, and then the class.")
    cases: list[list[Array]] = []
    labels = []
    for number, line in ((number, line) for number, line in lines[start:] if line):
        if len(cells := _cells(line)) != len(attributes):
            raise InputError(f"Line {number} has {len(cells)} values, not {len(attributes)}.")
        labels.append(cells.pop() if is_labelled else "?")
        if is_labelled and last.values and labels[-1] not in (*last.values, "?"):
            raise InputError(f"Line {number} ends in {labels[-1][:30]!r}, not in a listed class.")
        rows = map(_cells, cells[0].strip().split("\n")) if is_relational else [cells]
        cases.append([_numbers(row, number) for row in rows])
        if len(cases[-1]) != len(cases[0]) or not all(map(_has_no_gap, cases[-1])):
            raise InputError(f"Series {len(cases)} lacks a channel, or a value before its end.")
        if len({len(channel) for channel in (*cases[-1], *cases[0])}) > 1:
            raise InputError(f"Line {number} has a channel of another length. Pad it with '?'.")
    if "?" in labels and set(labels) != {"?"}:
        raise InputError(f"Series {labels.index('?') + 1} has no class, and others have one.")
    return cases, None if "?" in labels else labels


def _attributes(header: list[str]) -> list[_Attribute]:
    """Those of a row. The ones inside a relational attribute are left out."""
    attributes, is_inside = [], False
    for line in header:
        if (found := _ATTRIBUTE.fullmatch(line)) and not is_inside:
            values = _cells(found[2].strip("{} ")) if found[2].startswith("{") else []
            kind = "nominal" if values else found[2].split()[0].lower()
            kind = "numeric" if kind in _NUMERIC else kind
            attributes.append(_Attribute(_unquoted(found[1]), kind, values))
            is_inside = kind == "relational"
        is_inside = is_inside and not line.lower().startswith("@end")
    if not attributes:
        raise InputError("It declares no @attribute before @data.")
    return attributes


def _uncommented(line: str) -> str:
    found = _BEFORE_A_COMMENT.match(line) if "%" in line else None
    return (found[0] if found else line).strip()


def _cells(line: str) -> list[str]:
    return [_unquoted(found[1]) for found in _CELL.finditer(line) if found[0]]


def _unquoted(cell: str) -> str:
    if len(cell) < 2 or cell[0] not in "'\"" or cell[-1] != cell[0]:
        return cell
    escapes = {"n": "\n", "t": "\t", "r": ""}
    return re.sub(r"\\(.)", lambda found: escapes.get(found[1], found[1]), cell[1:-1])


def _numbers(cells: list[str], line: int) -> Array:
    try:
        return np.array([np.nan if cell == "?" else float(cell) for cell in cells])
    except ValueError as error:
        raise InputError(f"Line {line} has a value that is not a number: {error}.") from None


def _has_no_gap(channel: Array) -> bool:
    length = int(np.sum(~np.isnan(channel)))
    return length > 0 and bool(np.isfinite(channel[:length]).all())
