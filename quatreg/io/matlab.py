"""MATLAB files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError, require
from quatreg.io.files import check_limit, check_matrix_bytes
from quatreg.io.variables import Variable

_HEADER_73 = b"MATLAB 7.3 MAT-file, written by quatreg. HDF5 schema 1.00 .".ljust(116)
_COMPRESSED = 15
_NUMERIC = ("double", "single", "logical", "int", "uint", "sparse")


@contextmanager
def mat_variables(file: Path) -> Iterator[Mapping[str, Variable]]:
    with file.open("rb") as stream:
        head = stream.read(520)
        stream.seek(0)
        if b"\x89HDF" in (head[:4], head[512:516]):
            with require("h5py", "apps").File(stream, "r") as root:
                yield _members(root)
        else:
            yield _classic(file, head)


def write_mat(file: Path, variables: Mapping[str, Any], version: str) -> None:
    if version == "7":
        from scipy.io import savemat

        savemat(file, variables, appendmat=False)
        return
    with file.open("r+b") as stream:
        with require("h5py", "apps").File(stream, "w", userblock_size=512) as root:
            _write_members(root, variables)
        stream.seek(0)
        stream.write(_HEADER_73 + bytes(8) + b"\x00\x02IM")


def _refuse_object(name: str) -> None:
    raise InputError(
        f"{name} is a MATLAB object, such as a QTFM quaternion. Export its parts: "
        f"[w, x, y, z] = deal(scalar({name}), part({name}, 2), part({name}, 3), "
        f"part({name}, 4)); save('parts.mat', 'w', 'x', 'y', 'z')"
    )


def _refuse_cell(name: str) -> NoReturn:
    raise InputError(
        f"{name} is a MATLAB cell array. Save one of its matrices: A = {name}{{1}}; save('A.mat', "
        f"'A')"
    )


def _classic(file: Path, head: bytes) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    if head[126:128] in (b"IM", b"MI"):
        _check_claims(file, "<" if head[126:128] == b"IM" else ">")

    def load(name: str, shape: tuple[int, ...]) -> Any:
        check_matrix_bytes(8 * math.prod(shape))
        read = partial(loadmat, file, appendmat=False, variable_names=[name])
        # MATLAB stores whole doubles as small integers. Asking for its own type drops complex
        # parts.
        with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
            try:
                return _unwrap(name, read(mat_dtype=True)[name])
            except np.exceptions.ComplexWarning:
                raise InputError(f"{name} is complex; expected real numbers.") from None

    try:
        listed = whosmat(file, appendmat=False)
    except TypeError:  # SciPy cannot list a file that holds a classdef object
        loaded = loadmat(file, appendmat=False)
        return _loaded({k if k != "None" else "A": v for k, v in loaded.items() if k[:2] != "__"})
    return {
        name: Variable(shape if kind.startswith(_NUMERIC) else None, partial(load, name, shape))
        for name, shape, kind in listed
        if kind != "char" and not name.startswith("__")
    }


def _loaded(values: Mapping[str, Any]) -> dict[str, Variable]:
    return {
        name: Variable(None if value.dtype.names else value.shape, partial(_unwrap, name, value))
        for name, value in values.items()
    }


def _unwrap(name: str, value: Any) -> Any:
    if hasattr(value, "toarray"):
        check_matrix_bytes(8 * math.prod(value.shape))
        return value.toarray()
    if type(value) is not np.ndarray:
        _refuse_object(name)
    if value.dtype == object:
        return _unwrap(name, value.item()) if value.size == 1 else _refuse_cell(name)
    if value.dtype.names is None:
        return value
    if value.size != 1:
        raise InputError(f"{name} is an array of structs; expected one, whose fields are matrices.")
    return _loaded({field: value[field].item() for field in value.dtype.names})


def _check_claims(file: Path, order: str) -> None:
    """Walk the top-level tags: SciPy would inflate a struct without asking its size."""
    size, unpacked = file.stat().st_size, 0
    with file.open("rb") as stream:
        at = 128
        while at + 8 <= size:
            stream.seek(at)
            kind, length = struct.unpack(order + "II", stream.read(8))
            at += 8 + length
            if at > size:
                raise InputError("It is truncated: a variable runs past the end of the file.")
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(stream.read(min(length, 1024)), 8)
                unpacked += struct.unpack(order + "II", tag)[1]
    check_limit("max_unpacked_bytes", unpacked, "It unpacks to")


def _members(group: Any) -> dict[str, Variable]:
    h5py, found = require("h5py", "apps"), {}
    for name in group:
        # A link or an external dataset would read some other file.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        kind = np.asarray(node.attrs.get("MATLAB_class", "double")).astype(str).item()
        if isinstance(node, h5py.Group) and "MATLAB_sparse" in node.attrs and "jc" in node:
            shape = (int(node.attrs["MATLAB_sparse"]), _own(node, "jc").size - 1)
            found[name] = Variable(shape, partial(_sparse, node, shape))
        elif isinstance(node, h5py.Group) and (
            kind == "struct" or "MATLAB_class" not in node.attrs
        ):
            found[name] = Variable(None, partial(_members, node))
        elif isinstance(node, h5py.Dataset) and kind.startswith(_NUMERIC):
            found[name] = Variable(node.shape[::-1], partial(_dataset, node))
        elif kind != "char":
            found[name] = Variable(
                None, partial(_refuse_cell if kind == "cell" else _refuse_object, name)
            )
    return found


def _own(group: Any, name: str) -> Any:
    if not isinstance(group.get(name, getlink=True), require("h5py", "apps").HardLink):
        raise InputError(f"{group.name} is stored in another file. Save it in this one.")
    return group[name]


def _sparse(group: Any, shape: tuple[int, int]) -> Array:
    from scipy.sparse import csc_array

    check_matrix_bytes(8 * math.prod(shape))
    if "data" not in group:
        return np.zeros(shape)
    data, rows, starts = (_dataset(_own(group, part)).ravel() for part in ("data", "ir", "jc"))
    matrix = csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)
    matrix.check_format(full_check=True)
    return matrix.toarray()


def _dataset(node: Any) -> Array:
    if node.is_virtual or node.external:
        raise InputError(f"{node.name} is stored in another file. Save it in this one.")
    claimed = math.prod(node.shape) * node.dtype.itemsize
    check_matrix_bytes(claimed)
    if node.id.get_storage_size() < claimed:
        check_limit("max_unpacked_bytes", claimed, "It unpacks to")
    if node.attrs.get("MATLAB_empty", 0):
        return np.zeros(tuple(node[()]) if 0 in node[()] else (0, 0))
    return node[()].T  # HDF5 lists MATLAB's axes in reverse


def _write_members(group: Any, variables: Mapping[str, Any]) -> None:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            node, kind = group.create_group(name), "struct"
            _write_members(node, value)
        else:
            node = group.create_dataset(name, data=value.T)
            kind = {"float64": "double", "float32": "single"}[value.dtype.name]
        node.attrs["MATLAB_class"] = np.bytes_(kind)
