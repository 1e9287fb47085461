"""Quaternion matrices in NumPy, MATLAB, Matrix Market and text files, and images as matrices."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from quatreg.algebra.arrays import check_form
from quatreg.algebra.conversion import admit
from quatreg.backend import Array
from quatreg.checks import check_choice, warn
from quatreg.errors import InputError
from quatreg.io.array_files import load, split_variable
from quatreg.io.files import (
    PathLike,
    check_matrix_bytes,
    check_suffix,
    checked_stream,
    reading,
    replacing,
)
from quatreg.io.image_writing import IMAGE_SUFFIXES, write_image
from quatreg.io.matlab import write_mat
from quatreg.io.names import words
from quatreg.io.tables import Table
from quatreg.io.variables import find_matrix, from_parts

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_STYLES = {".npy": (), ".npz": ("parts",), ".mat": ("parts", "struct")}
_STYLES |= dict.fromkeys(_SEPARATORS, ("cells",)) | dict.fromkeys(IMAGE_SUFFIXES, ())
_VISIBLE = 1 / 255
# Version 7 cannot hold a variable of 2 GB.
_LARGEST_MAT_7 = 2**31 - 2**10


def read_matrix(path: PathLike, *, variable: str | None = None, components: str = "wxyz") -> Array:
    """A matrix ``(..., m, n, 4)``, or a vector ``(m, 4)``, with components w, x, y, z.

    An image becomes the pure matrix ``R i + G j + B k``, with integers scaled to [0, 1].
    An entry of a Matrix Market file is ``w``, or ``w + x i``.

    :param path: the file.
    :param variable: which one, where a ``.npz`` or ``.mat`` file holds several.
    :param components: ``"xyzw"`` where the file has SciPy's order. Names in the file win.
    :returns: a NumPy array.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `write_matrix`

    >>> from quatreg import io
    >>> io.write_matrix("a.mat", quatreg.eye(3))
    >>> io.read_matrix("a.mat").shape
    (3, 3, 4)
    """
    check_choice("components", components, ("wxyz", "xyzw"))
    path, named = split_variable(path)
    with reading(path, "a matrix") as file:
        array, is_named = _load(file, variable or named)
        if array.dtype.names and set(array.dtype.names) == set("wxyz"):
            array, is_named = from_parts({axis: array[axis] for axis in "wxyz"}), True
        if array.dtype.kind not in "biuf":
            raise InputError(f"It holds {array.dtype}; expected real numbers, (m, n, 4).")
        check_form(array.shape, array.dtype, np, "The array", vector=True)
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("="))
        return array if is_named or components == "wxyz" else np.roll(array, 1, axis=-1)


def write_matrix(
    path: PathLike,
    a: Any,
    *,
    variable: str = "A",
    components: str = "wxyz",
    style: str = "array",
    mat_version: str = "7",
) -> None:
    """Write a matrix without losing a digit, in the format that the suffix names.

    An image is the exception: it takes ``R i + G j + B k``, with a warning for what does not fit.

    :param path: the file.
    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param variable: its name in a ``.npz`` or ``.mat`` file.
    :param components: the order in the ``"array"`` style.
    :param style: ``"array"``; ``"parts"``, four arrays w, x, y, z (``.npz``, ``.mat``);
        ``"struct"`` (``.mat``); or ``"cells"``, as ``1+2i-3j+0.5k`` (text).
    :param mat_version: ``"7"`` or ``"7.3"``. A matrix too large for 7 is written as 7.3.
    :raises InputError: if the file cannot be written, or its suffix names no such format.

    .. seealso:: `read_matrix`

    >>> from quatreg import io
    >>> io.write_matrix("a.npz", quatreg.eye(3), style="parts")
    >>> io.read_matrix("a.npz").shape
    (3, 3, 4)
    """
    given = admit(a, "a", vector=True)
    array = given.matrix.backend.to_numpy(given.matrix.to_array())
    suffix = check_matrix_output(path, array.ndim, style, mat_version)
    check_choice("components", components, ("wxyz", "xyzw"))
    if not re.fullmatch(r"[A-Za-z]\w{0,62}", variable, re.ASCII):
        raise InputError(f"variable must be a name such as A, not {variable!r}.")
    if suffix in IMAGE_SUFFIXES:
        _write_picture(path, array, suffix)
        return
    if given.is_vector and suffix in (".npy", ".npz"):
        array = array[:, 0]
    if style == "array" and components == "xyzw":
        array = np.roll(array, -1, axis=-1)
    parts = dict(zip("wxyz", np.moveaxis(array, -1, 0), strict=True))
    variables: Any = {"parts": parts, "struct": {variable: parts}}.get(style, {variable: array})
    with replacing(path) as file:
        if suffix == ".npy":
            with checked_stream(file) as stream:
                np.save(stream, array)
        elif suffix == ".npz":
            np.savez(file, **variables)
        elif suffix == ".mat":
            write_mat(file, variables, "7.3" if array.nbytes > _LARGEST_MAT_7 else mat_version)
        else:
            _write_text(file, array, _SEPARATORS[suffix], style)


def check_matrix_output(path: PathLike, ndim: int, style: str, mat_version: str) -> str:
    suffix = check_suffix(path, _STYLES, "a matrix file")
    check_choice(f"style for {suffix}:", style, ("array", *_STYLES[suffix]))
    check_choice("MATLAB version", mat_version, ("7", "7.3"))
    if suffix in (*_SEPARATORS, *IMAGE_SUFFIXES) and ndim > 3:
        raise InputError(f"{path}: That holds one matrix, not a stack. Write .npy, .npz or .mat.")
    return suffix


def _load(file: Path, variable: str | None) -> tuple[Array, bool]:
    found = load(file, lambda variables: find_matrix(variables, variable))
    if isinstance(found, Table):
        return _from_table(found)
    if found.is_picture:
        return image_as_matrix(found.array, found.white), True
    if found.holds_entries:
        check_matrix_bytes(32 * found.array.size)
        zero = np.zeros(found.array.shape)
        return np.stack([found.array.real, found.array.imag, zero, zero], axis=-1), True
    return found.array, found.is_named


def image_as_matrix(image: Array, white: float | None = None) -> Array:
    check_matrix_bytes(image.shape[0] * image.shape[1] * 32)
    pixels = np.atleast_3d(image)
    if pixels.shape[-1] in (2, 4):
        warn("The alpha channel is no part of the matrix.")
        pixels = pixels[..., :-1]
    matrix = np.zeros((*pixels.shape[:2], 4))
    matrix[..., 1:] = pixels
    if white or image.dtype.kind in "iu":
        matrix /= white or np.iinfo(image.dtype).max
    return matrix


def _from_table(table: Table) -> tuple[Array, bool]:
    columns = table.columns
    first = columns[0]
    is_label = table.is_text(first) and len(table.sample) > 1 and not table.axis(first)
    if table.has_quaternion_cells(columns):
        return table.quaternions(columns[is_label or table.is_named_time(first) :]), True
    if len(columns) % 4 == 1 and len(columns) > 1 and (is_label or table.is_named_time(first)):
        columns = columns[1:]
    if len(columns) % 4 or (table.name(columns[0]) and table.is_named_time(columns[0])):
        table.numbers(columns)  # a bad cell is the more useful message
        raise InputError(
            f"Its {len(columns)} columns are not w, x, y, z for each entry. A row holds 4n "
            "numbers, or cells such as 1+2i-3j+0.5k."
        )
    by_name = _placed_by_name(table, columns) or _placed_by_number(table, columns)
    if not by_name and any(
        table.axis(column) not in (None, "wxyz"[place % 4], "xyzw"[place % 4])
        for place, column in enumerate(columns)
    ):
        warn(
            "The columns' names do not make whole entries of w, x, y, z, so they were read by "
            "position, four to an entry. Name them as in w1, x1, y1, z1."
        )
    return table.numbers(by_name or columns).reshape(-1, len(columns) // 4, 4), bool(by_name)


def _placed_by_name(table: Table, columns: list[int]) -> list[int]:
    """The columns entry by entry, each as w, x, y, z, if the names give every one its place."""
    entries: dict[str, list[int]] = {}
    for column in columns:
        if (part := table.parts[column]) is None:
            return []
        entries.setdefault(part.whole, []).append(column)
    count = len(columns) // 4
    # Where the names do not tell the entries apart: four at a time, or all w and then all x.
    in_fours = [columns[4 * i : 4 * i + 4] for i in range(count)]
    in_planes = [columns[i::count] for i in range(count)]
    for groups in (list(entries.values()), in_fours, in_planes):
        placed = [table.by_axis(group) if len(group) == 4 else None for group in groups]
        if all(placed):
            return [column for group in placed for column in group or ()]
    return []


def _placed_by_number(table: Table, columns: list[int]) -> list[int]:
    """Likewise where each entry's names end in 0, 1, 2 and 3, as in ``q1, q2, q3, q0``."""
    entries: dict[str, dict[str, int]] = {}
    for column in columns:
        name = words(table.name(column))
        entries.setdefault(name[:-1], {})[name[-1:]] = column
    if 4 * len(entries) != len(columns) or any(e.keys() != set("0123") for e in entries.values()):
        return []
    placed = [entry[digit] for entry in entries.values() for digit in "0123"]
    # Names in the columns' own order may only count them, and leave the choice to `components`.
    return [] if placed == columns else placed


def _write_picture(path: PathLike, array: Array, suffix: str) -> None:
    if np.abs(array[..., 0]).max(initial=0) > _VISIBLE:
        message = "A picture holds x, y and z alone. The real part w was dropped."
        warn(message)
    if (
        not suffix.startswith((".tif", ".f"))
        and np.abs(array[..., 1:] - 0.5).max(initial=0) > 0.5 + _VISIBLE
    ):
        message = "Values outside [0, 1] were clipped. TIFF and .npy keep them."
        warn(message)
    write_image(path, array[..., 1:])


def _write_text(file: Path, array: Array, separator: str, style: str) -> None:
    if not array.size:
        raise InputError("Text cannot hold an empty matrix. Write .npy, .npz or .mat.")
    with file.open("w", encoding="ascii") as stream:
        for row in array:
            if style == "cells":
                cells = [f"{w!r}{x:+}i{y:+}j{z:+}k" for w, x, y, z in row.tolist()]
            else:
                cells = [repr(number) for number in row.ravel().tolist()]
            stream.write(separator.join(cells) + "\n")
