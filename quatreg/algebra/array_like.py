"""What makes a `QMatrix` an array: its storage, indexing, comparison and printing."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, Self, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from quatreg.algebra import products
from quatreg.algebra.arrays import as_float_array, as_float_entries, on_the_host
from quatreg.algebra.operand import Operand
from quatreg.backend import Array, Backend, backend_of, move
from quatreg.errors import InputError

_new = object.__new__


class ArrayLike:
    __slots__ = ("_operand", "backend", "shape", "xp")
    # Keeps NumPy from treating this as an element in ``array * matrix``.
    __array_ufunc__ = None

    _operand: Operand
    backend: Backend
    """Where the matrix is."""
    shape: tuple[int, ...]
    """``(..., m, n)``."""
    xp: Any
    """The array API namespace."""

    def _of(self, operand: Operand) -> Self:
        matrix = _new(type(self))
        matrix._operand, matrix.shape = operand, operand.shape
        matrix.backend, matrix.xp = self.backend, self.xp
        return matrix

    def to_array(self) -> Array:
        """The real array ``(..., m, n, 4)``. It may share memory with this matrix."""
        operand = self._operand
        return products.plain(self.backend, operand) if operand.adjoint else operand.data

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.backend.to_numpy(self.to_array()), dtype, copy=copy)

    def like(self, data: Array) -> Self:
        """Wrap another array of this backend."""
        return self._of(Operand(data))

    def __repr__(self) -> str:
        try:
            entries = _entries_as_text(np.asarray(self), "QMatrix(")
        except InputError:  # its values are being traced
            entries = "..."
        kind = f"dtype={self.dtype}, backend={self.backend.name!r}"
        return f"QMatrix({entries}, shape={tuple(self.shape)}, {kind})"

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __eq__(self, other: object) -> Any:
        return self._compare(other, is_equality=True)

    def __ne__(self, other: object) -> Any:
        return self._compare(other, is_equality=False)

    __hash__ = object.__hash__

    def _compare(self, other: Any, is_equality: bool) -> Any:
        try:
            array = other if isinstance(other, ArrayLike) else as_float_array(other, "other")[0]
        except InputError:
            return NotImplemented
        a, b = (_all_components(each) for each in (self, array))
        try:
            flags = ((a == b).all(axis=-1) == is_equality).view(Comparison)
        except ValueError:  # the shapes differ
            return not is_equality
        flags.is_equality = is_equality
        return flags if a.shape[-3:] == b.shape[-3:] else not is_equality

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    @property
    def dtype(self) -> Any:
        """The type of the components."""
        return self._operand.data.dtype

    @property
    def H(self) -> Self:
        """The conjugate transpose. It is free: products read the same memory."""
        return self._of(self._operand.H)

    @property
    def components(self) -> int:
        """4, or 1 for a real matrix."""
        return int(self._operand.data.shape[-1])

    def __getitem__(self, key: Any) -> Self:
        """Slice as NumPy would a ``(..., m, n)`` array, but an integer keeps a row or column.

        A boolean mask of the entries gives those that it marks, as a plain array ``(count, 4)``.
        """
        if type(key) is int and self._operand.data.ndim > 3:
            return self._map(self._operand.data[key, ...])
        if (mask := self._mask(key)) is not None:
            return cast(Self, self.to_array()[mask])
        stack, rows, columns = self._split(key)
        if not stack and type(rows) is type(columns) is slice:
            return self._of(self._operand.block(rows, columns))
        data, adjoint = self._operand.data, self._operand.adjoint
        if stack:
            data = data[(*stack, ...)]
        for axis, index in ((-2, rows), (-3, columns)) if adjoint else ((-3, rows), (-2, columns)):
            if isinstance(index, slice):
                data = data[..., index, :] if axis == -2 else data[..., index, :, :]
            else:
                data = self.xp.take(data, self.backend.asarray(index), axis=data.ndim + axis)
        return self._map(data)

    def __setitem__(self, key: Any, value: Any) -> None:
        """Write a block in place, and so into the array that is wrapped."""
        self._check_mutable()
        if (mask := self._mask(key)) is not None:
            self._set_entries(mask, value)
            return
        if not isinstance(value, ArrayLike):
            value = self._as_block(value, key)
        stack, rows, columns = self._split(key)
        data, adjoint = self._operand.data, self._operand.adjoint
        if adjoint:
            rows, columns, value = columns, rows, value.H
        if isinstance(rows, slice) and isinstance(columns, slice):
            index = (*stack, ..., rows, columns)
        else:
            outer = _outer_index(data.shape[:-1], (*stack, rows, columns))
            index = tuple(map(self.backend.asarray, outer))
        data[(*index, slice(None))] = value.to_array()

    def _mask(self, key: Any) -> Array | None:
        """`key` on this backend, if it is a boolean array over the entries."""
        if type(key) is tuple or getattr(key, "ndim", 0) != self.ndim:
            return None
        if not (home := backend_of(key)).xp.isdtype(key.dtype, "bool"):
            return None
        if tuple(key.shape) != self.shape:
            raise IndexError(f"The mask has shape {tuple(key.shape)}, the matrix {self.shape}.")
        return move(key, home, self.backend)

    def _set_entries(self, mask: Array, value: Any) -> None:
        value = [value, 0, 0, 0] if isinstance(value, Real) else value
        value = value.to_array() if isinstance(value, ArrayLike) else value
        array, home, _ = as_float_entries(value, "The value")
        data = self.to_array()
        entries = self.xp.astype(move(array, home, self.backend), self.dtype)
        data[mask] = self.xp.reshape(entries, (-1, 4))
        if self._operand.adjoint:  # then `data` is a copy
            self[...] = self.like(data)

    def _axes(self, axis: int | tuple[int, ...] | None) -> tuple[int, ...]:
        return normalize_axis_tuple(tuple(range(self.ndim)) if axis is None else axis, self.ndim)

    def _reduced(self, function: Any, axis: int | tuple[int, ...] | None, keepdims: bool) -> Any:
        axes = self._axes(axis)
        data = function(self.to_array(), axis=axes, keepdims=keepdims)
        return self.like(data) if keepdims or all(i < self.ndim - 2 for i in axes) else data

    def _check_mutable(self) -> None:
        if not self.backend.is_mutable:
            raise InputError("These arrays are immutable. Wrap numpy.array(a) for this method.")

    def _map(self, data: Array) -> Self:
        return self._of(Operand(data, self._operand.adjoint))

    def _as_block(self, value: Any, key: Any) -> Self:
        """One quaternion fills the block, and a vector fills a row or a column."""
        array, home, _ = as_float_entries(value, "The value")
        array = move(array, home, self.backend)
        if array.ndim == 2 and self[key].shape[-1] == 1:
            return self.like(array[:, None, :])
        return self.like(array[(*[None] * (3 - array.ndim), ...)])

    def _split(self, key: Any) -> tuple[tuple[Any, ...], Any, Any]:
        key = key if isinstance(key, tuple) else (key,)
        if len(key) == 3 and key[0] is ... and type(key[1]) is type(key[2]) is slice:
            return (), key[1], key[2]
        shape = self.shape
        gap = next((i for i, index in enumerate(key) if index is ...), len(key))
        before, after = key[:gap], key[gap + 1 :]
        if len(before) + len(after) > len(shape):
            raise IndexError(f"Too many indices for shape {shape}.")
        full = (*before, *[slice(None)] * (len(shape) - len(before) - len(after)), *after)
        return full[:-2], _keep_axis(full[-2], shape[-2]), _keep_axis(full[-1], shape[-1])


class Comparison(np.ndarray[Any, np.dtype[np.bool_]]):
    """A flag for each entry. In an `if`, it says whether the matrices are equal, or differ."""

    is_equality = True

    def __bool__(self) -> bool:
        return bool(np.asarray(self).all() if self.is_equality else np.asarray(self).any())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar or array.ndim == 0 else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _all_components(value: Any) -> Array:
    """On the host. A real matrix gets three zero components."""
    array = on_the_host(value)
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, 4 - array.shape[-1])])


def _entries_as_text(components: Array, indent: str) -> str:
    """With NumPy's layout, precision and ellipses."""
    flat = components.reshape(-1, components.shape[-1])
    digits = min(np.get_printoptions()["precision"], 4)

    def entry(index: Any) -> str:
        parts = zip(flat[index], ("", "i", "j", "k"), strict=False)
        return "".join(f"{part + 0:+.{digits}g}{unit}" for part, unit in parts).lstrip("+")

    places = np.arange(math.prod(components.shape[:-1])).reshape(components.shape[:-1])
    return np.array2string(places, 100, separator=", ", prefix=indent, formatter={"int": entry})


def _keep_axis(index: Any, length: int) -> Any:
    if isinstance(index, int | np.integer):
        start = range(length)[index]
        return slice(start, start + 1)
    if isinstance(index, list | np.ndarray):
        return np.arange(length)[index]
    return index


def _outer_index(shape: tuple[int, ...], index: tuple[Any, ...]) -> tuple[Array, ...]:
    """Index arrays for every chosen row with every chosen column. NumPy would pair them instead."""
    *stack, rows, columns = (
        each if isinstance(each, slice | int) else on_the_host(each) for each in index
    )
    members = (each[tuple(stack)][..., None, None] for each in np.indices(shape[:-2]))
    return *members, np.arange(shape[-2])[rows][:, None], np.arange(shape[-1])[columns]
