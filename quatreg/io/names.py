"""What the names of a table's columns say: an axis, an entry of a matrix, a clock."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_CLOCKS = (
    "t|ts|time|timestamp|date|datetime|zeit|datum|temps|tiempo|fecha|epoch|elapsed|sec|seconds|ms"
)
_COUNTERS = "index|idx|sample|frame|row|record|id|unnamed"
_AXIS = re.compile(r"(?:^|[^a-z]|^[a-z]|acc|accel|gyr|gyro|mag|quat)([wxyz])(?![a-z])")
_UNIT = re.compile(r"(?<![a-z])q?(real|re|scalar|[ijk])(?![a-z])")
_UNITS = {"i": "x", "j": "y", "k": "z"}


class Part(NamedTuple):
    axis: str
    """One of w, x, y, z."""
    whole: str
    """The rest of the name, which the parts of one quaternion share."""


def words(name: str) -> str:
    """A name in lower case, less its unit, with camel case split."""
    name = re.sub(r"\s*(\(.*\)|\[.*\])\s*$", "", name)
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().strip()


def is_clock(name: str) -> bool:
    return _has_word(name, _CLOCKS)


def is_clock_or_counter(name: str) -> bool:
    return not words(name) or _has_word(name, f"{_CLOCKS}|{_COUNTERS}")


def parts(names: Sequence[str]) -> list[Part | None]:
    """For each name, which part of which quaternion it says that it is."""
    plain = [words(name) for name in names]
    known = set(plain)
    return [_by_unit(name, known) or _by_axis(name, known) for name in plain]


def _by_unit(name: str, known: set[str]) -> Part | None:
    """As in ``a_real, a_i, a_j, a_k``. Without j and k beside it, i is an index."""
    for found in reversed(list(_UNIT.finditer(name))):
        before, after = name[: found.start(1)], name[found.end(1) :]
        is_alone = found[1] not in _UNITS and before.strip("_ ") + after in ("", "q")
        if is_alone or _has_siblings(before, "ijk", after, known):
            return Part(_UNITS.get(found[1], "w"), before + after)
    return None


def _by_axis(name: str, known: set[str]) -> Part | None:
    """As in ``acc_x``. Beside its siblings, any name that ends in x counts, and so does ``q0``."""
    stem, last = name[:-1], name[-1:]
    if last and _has_siblings(stem, "xyz", "", known):
        if last in "wxyz":
            return Part(last, stem)
        if last in "0sr" and "q" in stem:
            return Part("w", stem)
    found = next(reversed(list(_AXIS.finditer(name))), None)
    return Part(found[1], name[: found.start(1)] + name[found.end(1) :]) if found else None


def _has_siblings(before: str, letters: str, after: str, known: set[str]) -> bool:
    return all(before + letter + after in known for letter in letters)


def _has_word(name: str, choices: str) -> bool:
    return bool(re.search(rf"(^|[\W\d_])({choices})([\W\d_]|$)", words(name)))
