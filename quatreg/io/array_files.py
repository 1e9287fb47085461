"""Loads a file of numbers in any format: a matrix, a mask, a PSF or a recording."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.io.files import PathLike, reading, unpacked
from quatreg.io.fits import fits_white
from quatreg.io.image_reading import load_image, sniff_image
from quatreg.io.matlab import mat_variables
from quatreg.io.matrix_market import load_matrix_market
from quatreg.io.numpy_files import load_npy, npz_variables
from quatreg.io.tables import Table
from quatreg.io.variables import Variable, load_variable

Choose = Callable[[Mapping[str, Variable]], tuple[Array, bool]]


class Contents(NamedTuple):
    array: Array
    is_picture: bool = False
    is_named: bool = False
    """Whether its components were placed by their names."""
    holds_entries: bool = False
    """Whether each number, real or complex, is a whole entry of a matrix."""
    white: float | None = None
    """The full scale of a picture, where its dtype does not show that."""


def load(file: Path, choose: Choose, is_tolerant: bool = False) -> Contents | Table:
    """By what the file holds, whatever its name. `choose` picks among several variables."""
    with unpacked(file) as plain:
        return _load(plain, choose, is_tolerant)


def _load(file: Path, choose: Choose, is_tolerant: bool) -> Contents | Table:
    with file.open("rb") as stream:
        head = stream.read(32)
    suffix = file.suffix.lower()
    if head.startswith(b"\x93NUMPY") or (suffix == ".npy" and not head.startswith(b"PK")):
        return Contents(load_npy(file))
    is_mat = suffix == ".mat" or head.startswith(b"MATLAB ")
    if is_mat or suffix in (".npz", ".npy"):
        with (mat_variables if is_mat else npz_variables)(file) as variables:
            array, is_named = choose(variables)
            return Contents(array, is_named=is_named)
    if head.lower().startswith(b"%%matrixmarket"):
        return Contents(load_matrix_market(file), holds_entries=True)
    if kind := sniff_image(head):
        white = fits_white(file) if kind == "FITS" else None
        return Contents(load_image(file), is_picture=True, white=white)
    return Table(file, is_tolerant)


def read_grid(path: PathLike) -> tuple[Array, bool]:
    """The numbers of a mask or a PSF, in any format, and whether they are an image's pixels.

    ``FILE:NAME`` picks a variable of a ``.npz`` or ``.mat`` file, and ``FILE:NAME.FIELD`` a field.

    :param path: the file.
    :returns: the array, and True if it is from an image.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `read_image`, `read_numbers`

    >>> np.save("psf.npy", np.ones((1, 2)))
    >>> quatreg.io.read_grid("psf.npy")
    (array([[1., 1.]]), False)
    """
    path, name = split_variable(path)
    with reading(path, "a picture or an array") as file:
        found = load(file, lambda variables: (find_array(variables, name, file), False))
        if isinstance(found, Table):
            return found.numbers([c for c in found.columns if not found.is_named_time(c)]), False
        return real_numbers(found.array), found.is_picture


def split_variable(path: PathLike) -> tuple[PathLike, str | None]:
    file, colon, name = str(path).rpartition(":")
    is_container = Path(file).suffix.lower() in (".mat", ".npz")
    return (file, name) if colon and is_container and not Path(path).exists() else (path, None)


def find_array(variables: Mapping[str, Variable], name: str | None, file: Path) -> Array:
    """The named variable, or else the only one that is more than a number or a list."""
    if name is None:
        shapes = {key: each.shape for key, each in variables.items()}
        grids = [key for key, shape in shapes.items() if shape and sum(n > 1 for n in shape) > 1]
        choices = grids or list(variables)
        if len(choices) != 1:
            raise InputError(
                f"Name the array, as in {file.name}:NAME. It holds: {'; '.join(choices) or 'none'}."
            )
        name = choices[0]
    value = load_variable(variables, name)
    return find_array(value, None, file) if isinstance(value, Mapping) else value


def real_numbers(array: Array) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"It holds {array.dtype}; expected real numbers.")
    return np.asanyarray(array, array.dtype.newbyteorder("="))
