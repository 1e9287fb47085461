"""Quaternion matrices in NumPy, MATLAB and text files, and images as matrices."""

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
from quatreg.io.files import PathLike, check_matrix_bytes, check_suffix, reading, replacing
from quatreg.io.image_writing import IMAGE_SUFFIXES, write_image
from quatreg.io.matlab import write_mat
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

    :param variable: which one, where a ``.npz`` or ``.mat`` file holds several.
    :param components: ``"xyzw"`` where the file has SciPy's order. Names in the file win.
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

    :param style: ``"array"``; ``"parts"``, four arrays w, x, y, z (``.npz``, ``.mat``);
        ``"struct"`` (``.mat``); or ``"cells"``, as ``1+2i-3j+0.5k`` (text).
    :param components: the order in the ``"array"`` style.
    :param mat_version: ``"7"`` or ``"7.3"``. A matrix too large for 7 is written as 7.3.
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
            np.save(file, array)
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
    return (
        (image_as_matrix(found.array), True) if found.is_picture else (found.array, found.is_named)
    )


def image_as_matrix(image: Array) -> Array:
    check_matrix_bytes(image.shape[0] * image.shape[1] * 32)
    pixels = np.atleast_3d(image)
    if pixels.shape[-1] in (2, 4):
        warn("The alpha channel is no part of the matrix.")
        pixels = pixels[..., :-1]
    matrix = np.zeros((*pixels.shape[:2], 4))
    matrix[..., 1:] = pixels
    if image.dtype.kind in "iu":
        matrix /= np.iinfo(image.dtype).max
    return matrix


def _from_table(table: Table) -> tuple[Array, bool]:
    columns = table.columns
    first = columns[0]
    is_label = table.is_text(first) and len(table.sample) > 1 and not table.axis(first)
    if table.has_quaternion_cells(columns):
        return table.quaternions(columns[is_label or table.is_named_time(first) :]), True
    if len(columns) % 4 == 1 and len(columns) > 1 and (is_label or table.is_named_time(first)):
        columns = columns[1:]
    groups = [columns[i : i + 4] for i in range(0, len(columns), 4)]
    named = [table.by_axis(group) for group in groups]
    if len(columns) % 4 or (table.name(columns[0]) and table.is_named_time(columns[0])):
        table.numbers(columns)  # a bad cell is the more useful message
        raise InputError(
            f"Its {len(columns)} columns are not w, x, y, z for each entry. A row holds 4n "
            "numbers, or cells such as 1+2i-3j+0.5k."
        )
    if all(named):
        columns = [column for group in named for column in group or ()]
    elif len(groups) > 1 and (planes := _grouped_by_axis(table, columns)):
        columns, named = planes, [planes]
    return table.numbers(columns).reshape(-1, len(columns) // 4, 4), all(named)


def _grouped_by_axis(table: Table, columns: list[int]) -> list[int]:
    """For headers such as w1, w2, x1, x2, ...: the columns entry by entry."""
    planes = [[c for c in columns if table.axis(c) == axis] for axis in "wxyz"]
    if any(4 * len(plane) != len(columns) for plane in planes):
        return []
    return [column for entry in zip(*planes, strict=True) for column in entry]


def _write_picture(path: PathLike, array: Array, suffix: str) -> None:
    if np.abs(array[..., 0]).max(initial=0) > _VISIBLE:
        message = "A picture holds x, y and z alone. The real part w was dropped."
        warn(message)
    if (
        not suffix.startswith(".tif")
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
