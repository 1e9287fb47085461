"""Labelled series in the UEA archive's formats: ``.ts`` and ``.arff``."""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from quatreg import Array, InputError, io
from quatreg_apps.gestures.arff import read_arff


def resample(series: Array, length: int) -> Array:
    """Stretch the last axis to `length` by linear interpolation."""
    if series.shape[-1] == length:
        return series
    at = np.linspace(0, series.shape[-1] - 1, length)
    return np.apply_along_axis(lambda row: np.interp(at, np.arange(len(row)), row), -1, series)


def read_series(path: Path) -> tuple[Array, list[str] | None]:
    """Series ``(n, channels, length)``, stretched to one length, and their labels if any."""
    text = io.read_text(path)
    is_arff = re.search(r"(?im)^\s*@attribute\s", text)
    with io.reading(path, "an .arff file" if is_arff else "a .ts file"):
        cases, labels = read_arff(text) if is_arff else _from_ts(text)
        if not cases:
            raise InputError("It has no series after @data.")
    cases = [[channel[np.isfinite(channel)] for channel in case] for case in cases]
    length = int(np.median([len(channel) for case in cases for channel in case]))
    return np.array([[resample(channel, length) for channel in case] for case in cases]), labels


def _from_ts(text: str) -> tuple[list[list[Array]], list[str] | None]:
    lines, header = enumerate(text.split("\n"), 1), {}
    for _, line in lines:
        key, *values = line.split() or [""]
        if key.lower() == "@data":
            break
        header[key.lower()] = values
    else:
        raise InputError("It has no @data line, so it is not in the UEA .ts format.")
    for key in ("@timestamps", "@targetlabel"):
        if _is_true(header, key):
            raise InputError(f"Files with {key} true are not read: give plain, classed series.")
    is_labelled = _is_true(header, "@classlabel") or "@classlabel" not in header
    declared = header.get("@classlabel", [])[1:]
    cases: list[list[Array]] = []
    labels = []
    for number, line in lines:
        if not line.strip() or line.lstrip()[0] in "#%":
            continue
        channels = line.split(":")
        if is_labelled:
            labels.append(_label(channels.pop().strip(), declared, number))
        cases.append([_values(text, number, c) for c, text in enumerate(channels, 1)])
        _check_case(cases, number, _is_true(header, "@equallength"))
    return cases, labels if is_labelled else None


def _is_true(header: dict[str, list[str]], key: str) -> bool:
    return [value.lower() for value in header.get(key, [])[:1]] == ["true"]


def _label(text: str, declared: list[str], line: int) -> str:
    if not text or "," in text or (declared and text.lower() not in map(str.lower, declared)):
        raise InputError(f"Line {line} ends in {text[:30]!r}, not in a class of @classLabel.")
    return (
        text if text in declared else next((d for d in declared if d.lower() == text.lower()), text)
    )


def _values(text: str, line: int, channel: int) -> Array:
    """A series that is padded to the common length ends in "?" or NaN, which stay as NaN."""
    cells = text.split(",")
    values, length = np.full(len(cells), np.nan), len(cells)
    while length > 1 and cells[length - 1].strip().lower() in ("?", "nan"):
        length -= 1
    for place, cell in enumerate(cells[:length]):
        with suppress(ValueError):
            values[place] = float(cell)
        if not math.isfinite(values[place]):
            raise InputError(
                f"Line {line}, channel {channel}, value {place + 1}: {cell[:30]!r} is not a number."
            )
    return values


def _check_case(cases: list[list[Array]], line: int, equal_length: bool) -> None:
    first, last = cases[0], cases[-1]
    if not last or len(last) != len(first):
        raise InputError(
            f"Line {line} has {len(last)} channels, and the first series {len(first)}."
        )
    if equal_length and any(len(channel) != len(first[0]) for channel in last):
        raise InputError(
            f"Line {line} is not {len(first[0])} values long, though @equalLength is true."
        )
