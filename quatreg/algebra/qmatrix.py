"""The quaternion matrix that solvers compute with."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from numbers import Real
from typing import Any, overload

import numpy as np

from quatreg.algebra import entrywise, products
from quatreg.algebra.array_like import PUBLIC, compare, entries_as_text, numpy_function
from quatreg.algebra.arrays import (
    as_float_array,
    as_float_entries,
    check_form,
    on_the_host,
    unchanged,
)
from quatreg.algebra.operand import Operand
from quatreg.algebra.scoped import with_scoped_methods
from quatreg.backend import Array, Backend, backend_of, computing_on, move
from quatreg.backend.protocol import IN_SCOPE
from quatreg.errors import InputError

# For a longer inner product BLAS wakes its threads, which then spin on the cores of the kernels.
_LONGEST_SERIAL_DOT = 8192
_NUMBERS = (float, int, np.floating)
_ANY_NUMBER = (*_NUMBERS, np.integer, np.bool_, Fraction)
_new = object.__new__


class QMatrix:
    """A quaternion matrix, or a stack of them: an array whose entries are quaternions.

    It wraps a real array ``(..., m, n, 4)``, without a copy where it can. ``@``, ``+``, ``-`` and
    ``==`` take plain arrays too, ``@`` also vectors, and ``*`` and ``/`` real numbers. Functions
    of `numpy.linalg` go to quatreg's, and other NumPy functions see the components. A tensor keeps
    its gradients.

    >>> one, i, j, k = np.eye(4)
    >>> a = quatreg.QMatrix([[one, i], [j, 2 * k]])
    >>> a.H @ a
    QMatrix([[2+0i+0j+0k, 0-1i+0j+0k],
             [0+1i+0j+0k, 5+0i+0j+0k]], shape=(2, 2), dtype=float64, backend='numpy')
    >>> a @ np.array([one, i])
    array([[0., 0., 0., 0.],
           [0., 0., 3., 0.]])

    The methods from `wrap` on are for solvers. There a *real number* is a float, or an array with
    one entry for each matrix of the stack.
    """

    __slots__ = ("_operand", "backend", "shape", "xp")
    # Keeps NumPy from treating this as an element in ``array * matrix``.
    __array_ufunc__ = None
    _is_in_memory = True

    _operand: Operand
    backend: Backend
    """Where the matrix is."""
    shape: tuple[int, ...]
    """``(..., m, n)``."""
    xp: Any
    """The array API namespace."""

    def __init__(self, array: Any) -> None:
        if isinstance(array, QMatrix):
            self._operand, self.backend = array._operand, array.backend
            if type(self) is QMatrix and isinstance(array, ScopedQMatrix):
                self.__class__ = type(array)
        elif type(array) is not np.ndarray and (home := backend_of(array)).is_differentiated(array):
            check_form(array.shape, array.dtype, home.xp, "array", vector=False)
            self._operand, self.backend = Operand(array), home
            self.__class__ = type(PUBLIC["traced_matrix"](array))
        else:
            data, self.backend, _ = as_float_array(array, "array")
            self._operand = Operand(data)
        self.xp, self.shape = self.backend.xp, self._operand.shape
        if self.backend._has_scope and type(self) is QMatrix:
            self.__class__ = ScopedQMatrix

    def _of(self, operand: Operand) -> QMatrix:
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

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled if self.backend.is_gpu else QMatrix.wrap, (self.to_array(), self.backend)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return numpy_function(function, arguments, keywords, QMatrix)

    def __repr__(self) -> str:
        try:
            entries = entries_as_text(np.asarray(self), "QMatrix(")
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
            theirs = np.asarray(as_quaternion(QMatrix(other)))
        except InputError:
            return NotImplemented
        return compare(np.asarray(as_quaternion(self)), theirs, is_equality)

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    @property
    def dtype(self) -> Any:
        """The type of the components."""
        return self._operand.data.dtype

    @property
    def H(self) -> QMatrix:
        """The conjugate transpose. It is free: products read the same memory."""
        return self._of(self._operand.H)

    def conj(self) -> QMatrix:
        """The conjugate of each entry. `H` transposes too."""
        return self.like(entrywise.conj(self.xp, self.to_array()))

    def __abs__(self) -> Array:
        return PUBLIC["modulus"](self)

    @overload
    def __matmul__(self, other: QMatrix) -> QMatrix: ...
    @overload
    def __matmul__(self, other: Any) -> Any: ...
    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, QMatrix):
            if not _is_array(other):
                return NotImplemented
            factor, as_given = self._beside(other)
            return as_given(self @ factor)
        a, b = self._operand, other._operand
        if a.shape[-1] != b.shape[-2]:
            raise InputError(f"Cannot multiply shapes {self.shape} and {other.shape}.")
        if a.data.dtype != b.data.dtype or a.data.shape[-1] != b.data.shape[-1]:
            a, b = self._promoted(other)._operand, other._promoted(self)._operand
        return self._of(products.product(self.backend, a, b))

    def __rmatmul__(self, other: Any) -> Any:
        if not _is_array(other):
            return NotImplemented
        factor, as_given = self._beside(other, as_row=True)
        return as_given(factor @ self)

    def norm(self) -> Array:
        """The Frobenius norm of each matrix. It does not guard against overflow."""
        data = self._operand.data
        return self.xp.sqrt(self._inner(data, data))

    def trace(self) -> Array:
        """The real part of the trace."""
        real = self._operand.data[..., 0]
        return real.trace(0, -2, -1) if type(real) is np.ndarray else self.xp.linalg.trace(real)

    def __getitem__(self, key: Any) -> QMatrix:
        """Slice as NumPy would a ``(..., m, n)`` array, but an integer keeps a row or column."""
        if type(key) is int and self._operand.data.ndim > 3:
            return self._map(self._operand.data[key, ...])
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
        if not isinstance(value, QMatrix):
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

    def copy(self) -> QMatrix:
        """A matrix that shares no memory with this one."""
        data = self.backend.asarray(self.to_array())
        is_new = self._operand.adjoint and self.components == 4
        return self.like(data if is_new else self.xp.asarray(data, copy=True))

    def astype(self, dtype: Any) -> QMatrix:
        """The same matrix with components of another float type."""
        return self._map(self.xp.astype(self._operand.data, dtype, copy=False))

    @classmethod
    def wrap(cls, data: Array, backend: Backend) -> QMatrix:
        """Wrap a float array that is already on `backend`, unchecked.

        A last axis of length 1 makes a real matrix, which computes at the cost of one.
        """
        if cls is QMatrix or cls is ScopedQMatrix:
            cls = ScopedQMatrix if backend._has_scope else QMatrix
        matrix, operand = _new(cls), Operand(data)
        matrix._operand, matrix.shape = operand, operand.shape
        matrix.backend, matrix.xp = backend, backend.xp
        return matrix

    def like(self, data: Array) -> QMatrix:
        """Wrap another array of this backend."""
        return self._of(Operand(data))

    @property
    def eps(self) -> float:
        """The machine epsilon of `dtype`."""
        return 2.0**-23 if self.dtype == self.xp.float32 else 2.0**-52

    @property
    def components(self) -> int:
        """4, or 1 for a real matrix."""
        return int(self._operand.data.shape[-1])

    def gram(self) -> QMatrix:
        """``self.H @ self``, at half the cost."""
        return self._of(products.gram(self.backend, self._operand))

    def hermitian_product(self, other: QMatrix) -> QMatrix:
        """``self @ other`` where the caller knows that to be Hermitian, at near half the cost."""
        a, b = self._operand, other._operand
        if a.data.dtype != b.data.dtype or a.data.shape[-1] != b.data.shape[-1]:
            return self @ other
        return self._of(products.hermitian_product(self.backend, a, b))

    def __add__(self, other: Any) -> QMatrix:
        return self._combine(other, operator.add)

    __radd__ = __add__

    def __sub__(self, other: Any) -> QMatrix:
        return self._combine(other, operator.sub)

    def __rsub__(self, other: Any) -> QMatrix:
        difference: QMatrix = (-self).__add__(other)
        return difference

    def scale(self, real: float | Array) -> QMatrix:
        """``self * real``."""
        return self._map(self._operand.data * _per_matrix(real, 3))

    def __mul__(self, real: float | Array) -> QMatrix:
        factor = self._checked_factor(real)
        if not isinstance(factor, _NUMBERS) and backend_of(factor).is_differentiated(factor):
            return QMatrix(self.to_array() * _per_matrix(factor, 3))
        return self.scale(factor)

    __rmul__ = __mul__

    def __truediv__(self, real: float | Array) -> QMatrix:
        divisor = _per_matrix(self._checked_factor(real), 3)
        if type(real) in (float, int) and not real:
            raise ZeroDivisionError("Cannot divide a matrix by zero.")
        if not isinstance(divisor, float) and backend_of(divisor).is_differentiated(divisor):
            return QMatrix(self.to_array() / divisor)
        return self._map(self._operand.data / divisor)

    def _checked_factor(self, real: Any) -> float | Array:
        """NumPy would broadcast an array over the entries. Here it has one number a matrix."""
        if isinstance(real, _NUMBERS):
            return real
        shape, stack = tuple(getattr(real, "shape", ())), self.shape[:-2]
        pairs = zip(reversed(shape), reversed(stack), strict=False)
        fits = len(shape) <= len(stack) and all(side in (1, count) for side, count in pairs)
        if isinstance(real, QMatrix) or not fits or not _is_real(self.xp, real):
            raise InputError(
                f"* and / take a real number, or one for each matrix of the stack {stack}, not "
                f"{type(real).__name__} {shape}. Use @ for the matrix product, scale_columns(s) "
                "to weigh the columns, or quatreg.multiply for entries and quaternion factors."
            )
        return real

    def __neg__(self) -> QMatrix:
        return self._map(-self._operand.data)

    def affine(self, factor: float | Array, shift: float | Array) -> QMatrix:
        """``factor * self + shift * I``, for a square matrix and real numbers."""
        data = self._operand.data
        are_numbers = isinstance(factor, _NUMBERS) and isinstance(shift, _NUMBERS)
        is_one_square = data.shape == (self.shape[0], self.shape[0], 4)
        if are_numbers and is_one_square and (kernels := self.backend.kernels):
            return self._map(kernels.affine(data, float(factor), float(shift)))
        data = data * _per_matrix(factor, 3)
        n, width = data.shape[-2:]
        flat = self._flat(data)
        self._check_mutable()
        flat[..., :: (n + 1) * width] += _per_matrix(shift, 1)
        return self._map(self.xp.reshape(flat, data.shape))

    def add_scaled(self, other: QMatrix, real: float | Array) -> QMatrix:
        """``self + other * real``, in one pass."""
        a, b = self._operand, other._operand
        are_alike = a.shape == b.shape and a.adjoint == b.adjoint and a.data.dtype == b.data.dtype
        is_simple = (
            are_alike and isinstance(real, _NUMBERS) and a.data.shape[-1] == b.data.shape[-1] == 4
        )
        if is_simple and (kernels := self.backend.kernels):
            return self._map(kernels.add_scaled(a.data, b.data, float(real)))
        return self + other.scale(real)

    def scale_columns(self, factors: Array) -> QMatrix:
        """Multiply each column by its real factor, from an array ``(..., n)``."""
        data, adjoint = self._operand.data, self._operand.adjoint
        if kernels := self._kernels_for_columns(factors):
            return self.like(kernels.scale_columns(None, data, factors))
        weights = factors[..., :, None, None] if adjoint else factors[..., None, :, None]
        return self._map(data * weights)

    def add_scaled_columns(self, other: QMatrix, factors: Array) -> QMatrix:
        """``self + other.scale_columns(factors)``, in one pass."""
        kernels = self.shape == other.shape and self._kernels_for_columns(factors)
        if kernels and other._kernels_for_columns(factors):
            return self.like(
                kernels.scale_columns(self._operand.data, other._operand.data, factors)
            )
        return self + other.scale_columns(factors)

    def _kernels_for_columns(self, factors: Array) -> Any:
        data = self._operand.data
        is_plain = type(data) is np.ndarray and data.size and not self._operand.adjoint
        fits = is_plain and data.shape[1:] == (*factors.shape, 4) and data.dtype == factors.dtype
        return self.backend.kernels if fits and data.ndim == 3 else None

    def inner(self, other: QMatrix) -> Array:
        """``Re tr(self^H other)``, the inner product of the Frobenius norm."""
        return self._inner(self.to_array(), other.to_array())

    def column_norms(self) -> Array:
        """The 2-norm of each column, ``(..., n)``."""
        xp, data = self.xp, self._operand.data
        if self._operand.adjoint or data.shape[-2] == 1:  # each column is one run of numbers
            length, count = self._operand.sides
            runs = xp.reshape(data, (*data.shape[:-3], count, length * data.shape[-1]))
            return xp.sqrt(self._dots(runs, runs))
        return xp.sqrt(xp.sum(xp.sum(data * data, axis=-3), axis=-1))

    def zeros(self, *shape: int) -> QMatrix:
        """Zeros of this backend and type. Two sides alone take this matrix's stack."""
        full = (*self.shape[:-2], *shape) if len(shape) == 2 else shape
        device = self.backend.device
        return self.like(self.xp.zeros((*full, self.components), dtype=self.dtype, device=device))

    def identity(self, rows: int, columns: int | None = None) -> QMatrix:
        """Ones on the diagonal, of this backend, type and stack."""
        self._check_mutable()
        columns = rows if columns is None else columns
        result = self.zeros(rows, columns)
        ones = self.xp.eye(rows, columns, dtype=self.dtype, device=self.backend.device)
        result._operand.data[..., 0] = ones
        return result

    def where(self, keep: Array, other: QMatrix) -> QMatrix:
        """This matrix where `keep` is true and `other` elsewhere, along the stack."""
        mask = keep[..., None, None, None]
        return self._combine(other, lambda a, b: self.xp.where(mask, a, b))

    def _joined(self, blocks: Sequence[QMatrix], axis: int) -> QMatrix:
        return _join(blocks, axis)

    def _check_mutable(self) -> None:
        if not self.backend.is_mutable:
            raise InputError("These arrays are immutable. Wrap numpy.array(a) for this method.")

    def _map(self, data: Array) -> QMatrix:
        return self._of(Operand(data, self._operand.adjoint))

    def _inner(self, a: Array, b: Array) -> Array:
        if type(a) is np.ndarray and a.ndim == b.ndim == 3 and a.size <= _LONGEST_SERIAL_DOT:
            return np.vdot(a, b)  # in a fifth of the time
        if type(a) is np.ndarray and a.ndim == 3 and a.shape == b.shape:
            return self._dots(a.ravel(), b.ravel())
        return self._dots(self._flat(a), self._flat(b))

    def _dots(self, a: Array, b: Array) -> Array:
        # CuPy has no vecdot of its own, and in float32 PyTorch's loses 1% on a flat picture.
        if self.backend.is_gpu or (type(a) is not np.ndarray and a.dtype == self.xp.float32):
            return self.xp.sum(a * b, axis=-1)
        is_long = (
            math.prod(a.shape) > _LONGEST_SERIAL_DOT and a.shape == b.shape and a.dtype == b.dtype
        )
        kernels = self.backend.kernels if is_long else None
        return kernels.dots(a, b) if kernels else self.xp.vecdot(a, b)

    def _flat(self, data: Array) -> Array:
        rows, columns, width = data.shape[-3:]
        return self.xp.reshape(data, (*data.shape[:-3], rows * columns * width))

    def _beside(self, value: Any, as_row: bool = False) -> tuple[QMatrix, Callable[[QMatrix], Any]]:
        """A plain array as a matrix on this backend, and what makes a product with it a vector."""
        home = backend_of(value)
        if home.is_differentiated(value):
            array, convert = value, unchanged
        else:
            array, home, convert = as_float_array(value, "The other operand", vector=True)
            array = move(array, home, self.backend)
            if isinstance(value, list | tuple):
                array = self.xp.astype(array, self.dtype)
        if array.ndim > 2:
            return QMatrix(array), unchanged

        def as_vector(product: QMatrix) -> Any:
            data = product.to_array()
            return convert(data[..., 0, :, :] if as_row else data[..., 0, :])

        return QMatrix(array[None, ...] if as_row else array[:, None, :]), as_vector

    def _as_block(self, value: Any, key: Any) -> QMatrix:
        """One quaternion fills the block, and a vector fills a row or a column."""
        array, home, _ = as_float_entries(value, "The value")
        array = move(array, home, self.backend)
        if array.ndim == 2 and self[key].shape[-1] == 1:
            return self.like(array[:, None, :])
        return self.like(array[(*[None] * (3 - array.ndim), ...)])

    def _as_matrix(self, value: Any) -> QMatrix:
        matrix, as_given = self._beside(value) if _is_array(value) else (self, None)
        if as_given is not unchanged:
            raise InputError(
                f"Expected a QMatrix or an array (..., m, n, 4), not {type(value).__name__} "
                f"{tuple(getattr(value, 'shape', ()))}. For a multiple of I, use quatreg.eye."
            )
        return matrix

    def _combine(self, other: Any, combine: Callable[[Array, Array], Array]) -> QMatrix:
        if not isinstance(other, QMatrix):
            other = matrix = self._as_matrix(other)
            if type(matrix) not in (type(self), QMatrix, ScopedQMatrix):  # it carries gradients
                return matrix.like(combine(self.to_array(), matrix.to_array()))
        a, b = self._operand, other._operand
        if a.shape[-2:] != b.shape[-2:]:
            raise InputError(f"Shapes {self.shape} and {other.shape} differ.")
        if a.data.shape[-1] != b.data.shape[-1]:
            return self._promoted(other)._combine(other._promoted(self), combine)
        if a.adjoint == b.adjoint:
            return self._map(combine(a.data, b.data))
        return self.like(combine(self.to_array(), other.to_array()))

    def _promoted(self, other: QMatrix) -> QMatrix:
        widened = self.astype(self.xp.result_type(self.dtype, other.dtype))
        return as_quaternion(widened) if other.components == 4 else widened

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


@with_scoped_methods
class ScopedQMatrix(QMatrix):
    """For a backend with a scope of its own. NumPy's matrices pay nothing."""

    __slots__ = ()


def _unpickled(data: Array, backend: Backend) -> QMatrix:
    """CuPy loads an array onto whichever device is current."""
    return QMatrix.wrap(backend.asarray(data), backend)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or hasattr(value, "dtype")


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


def _is_real(xp: Any, value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    if hasattr(value, "dtype"):
        return not xp.isdtype(value.dtype, "complex floating")
    return isinstance(value, Real)


def _per_matrix(real: float | Array, axes: int) -> float | Array:
    if isinstance(real, _ANY_NUMBER):
        return float(real)
    if isinstance(real, QMatrix | complex | np.generic):
        raise InputError("Expected a real number. Use @ for matrices, or quatreg.multiply.")
    return real[(..., *[None] * axes)]


def stored(a: QMatrix) -> Operand:
    """The array of `a` as it lies in memory, for the kernels."""
    return a._operand


def total_norm(a: QMatrix) -> float:
    """A quick upper bound on the norm of each matrix of a stack. It is NaN if any entry is."""
    data = a._operand.data
    if type(data) is np.ndarray and data.size <= _LONGEST_SERIAL_DOT:  # in a fifth of the time
        return math.sqrt(np.vdot(data, data))
    norms = a.norm()
    return float(a.xp.sum(norms) if norms.ndim else norms)


def members_of(a: QMatrix, members: Any) -> QMatrix:
    """Some matrices of a stack with one axis: by a number, a slice or a mask."""
    key = (members, ...) if isinstance(members, int | slice) else members
    return a.like(a.to_array()[key])


def as_quaternion(a: QMatrix) -> QMatrix:
    """A real matrix with three zero components added."""
    if a.components == 4:
        return a
    real = a.to_array()
    return a.like(a.xp.concat([real, *[a.xp.zeros_like(real)] * 3], axis=-1))


def widened(a: QMatrix) -> QMatrix:
    """In float64, on any device that has it."""
    try:
        return a.astype(a.xp.float64)
    except TypeError:
        return a


def hstack(blocks: Sequence[QMatrix]) -> QMatrix:
    """Set matrices side by side, broadcasting their stacks."""
    return blocks[0]._joined(blocks, -2)


def vstack(blocks: Sequence[QMatrix]) -> QMatrix:
    """Set matrices one above another, broadcasting their stacks."""
    return blocks[0]._joined(blocks, -3)


def _join(blocks: Sequence[QMatrix], axis: int) -> QMatrix:
    xp, arrays = blocks[0].xp, [block.to_array() for block in blocks]
    stacks = {array.shape[:-3] for array in arrays}
    if len(stacks) > 1:
        stack = np.broadcast_shapes(*stacks)
        arrays = [xp.broadcast_to(array, (*stack, *array.shape[-3:])) for array in arrays]
    if blocks[0].backend._has_scope and IN_SCOPE.get() is None:
        with computing_on(blocks[0].backend):
            return _join(blocks, axis)
    return blocks[0].like(xp.concat(arrays, axis=axis))
