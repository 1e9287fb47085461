"""Matrix Market files. SciPy's reader would take ``1,5`` for 1, and pad a truncated file."""

import re
from pathlib import Path

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.io.files import check_matrix_bytes
from quatreg.text import decode

_BANNER = re.compile(
    r"%%matrixmarket\s+matrix\s+(coordinate|array)\s+(\S+)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)\s*"
)
_WHOLE = r"\+?\d+"
_REAL = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf|infinity)"
_NUMBERS_OF_AN_ENTRY = {
    "real": [_REAL],
    "double": [_REAL],
    "complex": [_REAL, _REAL],
    "integer": [r"[+-]?\d+(?:\.0*)?"],
    "unsigned-integer": [_WHOLE],
    "pattern": [],
}
_MIRRORED = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}
_Lines = list[tuple[int, str]]


def load_matrix_market(file: Path) -> Array:
    """A dense array, real or complex."""
    check_matrix_bytes(file.stat().st_size)
    first, *others = decode(file).lower().split("\n")
    if not (banner := _BANNER.fullmatch(first)) or banner[2] not in _NUMBERS_OF_AN_ENTRY:
        raise InputError(f"Line 1 ({first[:80]!r}) does not describe a Matrix Market matrix.")
    layout, field, symmetry = banner.groups()
    stripped = ((number, line.partition("%")[0].strip()) for number, line in enumerate(others, 2))
    if not (lines := [(number, line) for number, line in stripped if line]):
        raise InputError("It is truncated: no line gives the size of the matrix.")
    indices = [_WHOLE] * (2 if layout == "coordinate" else 0)
    m, n, *claimed = map(int, _numbers(lines[:1], [_WHOLE] * (3 if indices else 2))[0])
    check_matrix_bytes(16 * m * n)
    is_form = indices or field != "pattern"
    if not m * n or (symmetry != "general" and m != n) or not is_form:
        raise InputError(f"Its header, a {symmetry} {field} {layout} of {m} x {n}, makes no sense.")

    numbers = _numbers(lines[1:], indices + _NUMBERS_OF_AN_ENTRY[field])
    parts = numbers[:, len(indices) :]
    values = parts @ np.array([1, 1j]) if field == "complex" else parts.prod(axis=1)
    rows, columns = _listed(numbers, m, n, lines[1:]) if indices else _by_columns(m, n, symmetry)
    if len(values) != (count := claimed[0] if claimed else len(rows)):
        cause = "It is truncated" if len(values) < count else "It is too long"
        raise InputError(f"{cause}: it has {len(values):,} entries, and its header says {count:,}.")
    matrix = np.zeros((m, n), values.dtype)
    np.add.at(matrix, (rows, columns), values)
    return matrix if symmetry == "general" else _with_other_half(matrix, symmetry)


def _numbers(lines: _Lines, patterns: list[str]) -> Array:
    """A row for each line."""
    form = re.compile(r"\s+".join(patterns), re.ASCII)
    for number, line in lines:
        if not form.fullmatch(line):
            raise InputError(
                f"Line {number} ({line[:60]!r}) is not the {len(patterns)} plain numbers that the "
                "header calls for."
            )
    # Fortran writes 1.5D+03.
    cells = " ".join(line for _, line in lines).replace("d", "e").split()
    return np.array(cells, float).reshape(len(lines), len(patterns))


def _listed(numbers: Array, m: int, n: int, lines: _Lines) -> tuple[Array, Array]:
    indices = numbers[:, :2] - 1
    if (is_outside := ((indices < 0) | (indices >= (m, n))).any(axis=1)).any():
        number = lines[is_outside.argmax()][0]
        raise InputError(f"Line {number} lies outside the {m} x {n} matrix. Indices count from 1.")
    rows, columns = indices.T.astype(np.intp)
    return rows, columns


def _by_columns(m: int, n: int, symmetry: str) -> tuple[Array, Array]:
    first_diagonal = {"general": -n, "skew-symmetric": 1}.get(symmetry, 0)
    columns, rows = np.triu_indices(n, first_diagonal, m)
    return rows, columns


def _with_other_half(half: Array, symmetry: str) -> Array:
    other = _MIRRORED[symmetry](half.T)
    np.fill_diagonal(other, 0)
    if (both := np.argwhere((half != 0) & (other != 0))).size:
        row, column = both[0] + 1
        raise InputError(
            f"It lists both ({row}, {column}) and ({column}, {row}), but a {symmetry} file holds "
            f"one half. If it holds the whole matrix, change {symmetry!r} in line 1 to 'general'."
        )
    return half + other
