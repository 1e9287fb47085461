"""``.npy`` and ``.npz``: the header is checked first, and nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.io.files import PathLike, check_limit, check_matrix_bytes, reading
from quatreg.io.variables import Variable


def read_array(path: PathLike) -> Array:
    """The array of a ``.npy`` file, within the limits.

    :param path: the file.
    :returns: a NumPy array.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `read_arrays`, `read_matrix`

    >>> np.save("a.npy", np.arange(3))
    >>> quatreg.io.read_array("a.npy")
    array([0, 1, 2])
    """
    with reading(path, "a .npy file") as file:
        return load_npy(file)


def read_arrays(path: PathLike) -> dict[str, Array]:
    """Every array of a ``.npz`` file, within the limits.

    :param path: the file.
    :returns: a dictionary from names to arrays.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `read_array`

    >>> np.savez("a.npz", b=np.arange(3))
    >>> quatreg.io.read_arrays("a.npz")
    {'b': array([0, 1, 2])}
    """
    with reading(path, "a .npz file") as file, npz_variables(file) as variables:
        return {name: variable.load() for name, variable in variables.items()}


def load_npy(file: Path) -> Array:
    with file.open("rb") as stream:
        return _load(stream, file.stat().st_size)


@contextmanager
def npz_variables(file: Path) -> Iterator[Mapping[str, Variable]]:
    with zipfile.ZipFile(file) as archive:
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
        check_limit("max_unpacked_bytes", sum(m.file_size for m in members), "It unpacks to")

        def variable(member: zipfile.ZipInfo) -> Variable:
            def load() -> Array:
                with archive.open(member) as stream:
                    return _load(stream, member.file_size)

            with archive.open(member) as stream:
                return Variable(_header(stream)[0], load)

        yield {member.filename.removesuffix(".npy"): variable(member) for member in members}


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    major, _ = npy.read_magic(stream)
    shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(
        stream
    )
    return shape, dtype


def _load(stream: IO[bytes], size: int) -> Array:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError(
            "It holds pickled objects, which are never loaded. Save a float array; "
            "for numpy-quaternion, numpy.save(path, quaternion.as_float_array(a))."
        )
    claimed = math.prod(shape) * dtype.itemsize
    check_limit("max_matrix_bytes", claimed, "Its header claims")
    if claimed > size - stream.tell():
        raise InputError(f"It is truncated: its header claims {claimed:,} bytes of data.")
    check_matrix_bytes(claimed)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
