"""The quaternion matrix, with the arithmetic that users and solvers compute with."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from numbers import Real
from typing import Any, overload

import numpy as np

from quatreg.algebra import combinations, entrywise, products
from quatreg.algebra.array_like import ArrayLike
from quatreg.algebra.arrays import as_float_array, check_form, is_quaternion_typed, unchanged
from quatreg.algebra.checked_entries import of_each
from quatreg.algebra.combinations import dots, flattened, per_matrix
from quatreg.algebra.operand import Operand
from quatreg.algebra.scoped import with_scoped_methods
from quatreg.backend import Array, Backend, backend_of, computing_on, move
from quatreg.backend.derivatives import tracing
from quatreg.backend.protocol import IN_SCOPE
from quatreg.errors import InputError

# For a longer inner product BLAS wakes its threads, which then spin on the cores of the kernels.
_LONGEST_SERIAL_DOT = 8192
_NUMBERS = (float, int, np.floating)
_ANY_NUMBER = (*_NUMBERS, np.integer, np.bool_, Fraction)
_new = object.__new__


class QMatrix(ArrayLike):
    """A quaternion matrix, or a stack of them: an array whose entries are quaternions.

    It wraps a real array ``(..., m, n, 4)``, without a copy where it can. ``@``, ``+``, ``-`` and
    ``==`` take plain arrays too, and ``@`` also vectors and real matrices. ``*`` and ``/`` take
    real numbers and arrays. Functions of `numpy.linalg` go to quatreg's, and other NumPy functions
    see the components. A tensor keeps its gradients.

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

    __slots__ = ()
    _is_in_memory = True

    def __init__(self, array: Any) -> None:
        if isinstance(array, QMatrix):
            self._operand, self.backend = array._operand, array.backend
        elif type(array) is not np.ndarray and (home := backend_of(array)).is_differentiated(array):
            check_form(array.shape, array.dtype, home.xp, "array", vector=False)
            self._operand, self.backend = Operand(array), home
        else:
            data, self.backend, _ = as_float_array(array, "array")
            self._operand = Operand(data)
        self.xp, self.shape = self.backend.xp, self._operand.shape
        if self.backend._has_scope and type(self) is QMatrix:
            self.__class__ = ScopedQMatrix

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.to_array(), self.backend)

    def conj(self) -> QMatrix:
        """The conjugate of each entry. `H` transposes too."""
        return self.like(entrywise.conj(self.xp, self.to_array()))

    def __abs__(self) -> Array:
        with computing_on(self.backend):
            return of_each(self.backend, "modulus", as_quaternion(self).to_array())

    @overload
    def __matmul__(self, other: QMatrix) -> QMatrix: ...
    @overload
    def __matmul__(self, other: Any) -> Any: ...
    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, QMatrix):
            if not is_array(other):
                return NotImplemented
            factor, as_given = self._factor(other, on_the_left=False)
            return as_given(self @ factor)
        a, b = self._operand, other._operand
        if a.shape[-1] != b.shape[-2]:
            raise InputError(f"Cannot multiply shapes {self.shape} and {other.shape}.")
        if a.data.dtype != b.data.dtype or a.data.shape[-1] != b.data.shape[-1]:
            left, right = self._alike(other)
            return left @ right
        return self._of(products.times(self.backend, a, b))

    def __rmatmul__(self, other: Any) -> Any:
        if not is_array(other):
            return NotImplemented
        factor, as_given = self._factor(other, on_the_left=True)
        return as_given(factor @ self)

    def sum(self, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False) -> Any:
        """The sum of the entries along axes of `shape`, by default all.

        It is a `QMatrix` if the rows and columns remain, or with `keepdims`. Otherwise it is a
        plain array ``(..., 4)``.
        """
        return self._reduced(self.xp.sum, axis, keepdims)

    def mean(self, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False) -> Any:
        """Likewise their mean. ``a - a.mean(0, keepdims=True)`` centres the columns."""
        if any(self.shape[each] == 0 for each in self._axes(axis)):
            raise InputError(f"There is no mean of no entries: the shape is {self.shape}.")
        return self._reduced(self.xp.mean, axis, keepdims)

    def norm(self) -> Array:
        """The Frobenius norm of each matrix. It does not guard against overflow."""
        data = self._operand.data
        if type(data) is np.ndarray or not self.backend.kernels:
            return self.xp.sqrt(self._inner(data, data))
        return combinations.norms(self.backend, data, (-3, -2, -1))

    def trace(self) -> Array:
        """The real part of the trace."""
        real = self._operand.data[..., 0]
        return real.trace(0, -2, -1) if type(real) is np.ndarray else self.xp.linalg.trace(real)

    def copy(self) -> QMatrix:
        """A matrix that shares no memory with this one."""
        if self.backend.is_differentiated(self._operand.data):
            return self.scale(1.0)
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

    @property
    def eps(self) -> float:
        """The machine epsilon of `dtype`."""
        return 2.0**-23 if self.dtype == self.xp.float32 else 2.0**-52

    def gram(self) -> QMatrix:
        """``self.H @ self``, at half the cost."""
        return self._of(products.times(self.backend, self._operand.H, self._operand, True))

    def hermitian_product(self, other: QMatrix) -> QMatrix:
        """``self @ other`` where the caller knows that to be Hermitian, at near half the cost."""
        a, b = self._operand, other._operand
        if a.data.dtype != b.data.dtype or a.data.shape[-1] != b.data.shape[-1]:
            return self @ other
        return self._of(products.times(self.backend, a, b, True))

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
        return self._map(self._operand.data * per_matrix(self._real(real), 3))

    def __mul__(self, real: float | Array) -> QMatrix:
        if isinstance(real, _NUMBERS):
            return self.scale(real)
        return self._with_reals(real, operator.mul)

    __rmul__ = __mul__

    def __truediv__(self, real: float | Array) -> QMatrix:
        if type(real) in (float, int) and not real:
            raise ZeroDivisionError("Cannot divide a matrix by zero.")
        return self._with_reals(real, operator.truediv)

    def _with_reals(self, real: Any, combine: Callable[[Array, Array], Array]) -> QMatrix:
        """An array that fits the stack has one number a matrix. Others broadcast as in NumPy."""
        real = np.asarray(real) if isinstance(real, list | tuple) else real
        shape, matrix = tuple(getattr(real, "shape", ())), self._beside_traced(real)
        pairs = list(zip(reversed(shape), reversed(self.shape), strict=False))
        is_real = not isinstance(real, QMatrix) and _is_real(real)
        if is_real and _broadcasts_to(shape, self.shape[:-2]):
            factors = _as_real(real) if not shape else matrix._reals(real)
            if combine is operator.mul:  # a subclass may have its own `scale`
                return matrix.scale(factors)
            return matrix._map(matrix._operand.data / per_matrix(factors, 3))
        if not is_real or not all(1 in pair or pair[0] == pair[1] for pair in pairs):
            raise InputError(
                f"* and / take real numbers that broadcast with the shape {self.shape}, not "
                f"{type(real).__name__} {shape}. Use @ for the matrix product, or "
                "quatreg.multiply for entries and quaternion factors."
            )
        return matrix.like(combine(matrix.to_array(), matrix._reals(real)[..., None]))

    def _reals(self, values: Array) -> Array:
        """On this backend. Booleans and integers take this matrix's dtype."""
        home = backend_of(values)
        if home != self.backend and not home.is_differentiated(values):
            values = move(values, home, self.backend)
        is_float = self.xp.isdtype(values.dtype, "real floating")
        return values if is_float else self.xp.astype(values, self.dtype)

    def __neg__(self) -> QMatrix:
        return self._map(-self._operand.data)

    def affine(self, factor: float | Array, shift: float | Array) -> QMatrix:
        """``factor * self + shift * I``, for a square matrix and real numbers."""
        self._check_mutable()
        factor, shift = self._real(factor), self._real(shift)
        return self._map(combinations.affine(self.backend, self._operand.data, factor, shift))

    def add_scaled(self, other: QMatrix, real: float | Array) -> QMatrix:
        """``self + other * real``, in one pass."""
        if self._is_stored_like(other):
            a, b = self._operand.data, other._operand.data
            return self._map(combinations.add_scaled(self.backend, a, b, self._real(real)))
        return self + other.scale(real)

    def scale_columns(self, factors: Array) -> QMatrix:
        """Multiply each column by its real factor, from an array ``(..., n)``."""
        data = self._operand.data
        if self._operand.adjoint:
            return self._map(data * factors[..., :, None, None])
        return self.like(combinations.scale_columns(self.backend, None, data, factors))

    def add_scaled_columns(self, other: QMatrix, factors: Array) -> QMatrix:
        """``self + other.scale_columns(factors)``, in one pass."""
        if self._operand.adjoint or not self._is_stored_like(other):
            return self + other.scale_columns(factors)
        a, b = self._operand.data, other._operand.data
        return self.like(combinations.scale_columns(self.backend, a, b, factors))

    def _is_stored_like(self, other: QMatrix) -> bool:
        a, b = self._operand, other._operand
        return a.adjoint == b.adjoint and (a.data.shape, a.data.dtype) == (
            b.data.shape,
            b.data.dtype,
        )

    def inner(self, other: QMatrix) -> Array:
        """``Re tr(self^H other)``, the inner product of the Frobenius norm."""
        return self._inner(self.to_array(), other.to_array())

    def column_norms(self) -> Array:
        """The 2-norm of each column, ``(..., n)``."""
        xp, data = self.xp, self._operand.data
        is_one_run = self._operand.adjoint or data.shape[-2] == 1  # of numbers, for each column
        if is_one_run and (self._operand.adjoint or type(data) is np.ndarray):
            length, count = self._operand.sides
            runs = xp.reshape(data, (*data.shape[:-3], count, length * data.shape[-1]))
            return xp.sqrt(dots(self.backend, runs, runs))
        return combinations.norms(self.backend, data, (-3, -1))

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
        mask = (self.backend.asarray(keep) if self._is_from_host(keep) else keep)[
            ..., None, None, None
        ]
        return self._combine(other, lambda a, b: self.xp.where(mask, a, b))

    def _fetched(self, *numbers: Array) -> Sequence[Array]:
        """Norms and the like as NumPy's, in one transfer. `scale` and its kin take those too."""
        return combinations.fetched(self.backend, *numbers)

    def _real(self, real: float | Array) -> float | Array:
        if type(real) is float or type(real := _as_real(real)) is float:
            return real
        if not self._is_from_host(real):
            return real
        return self.backend.asarray(real, self.dtype) if np.ndim(real) else float(real)

    def _is_from_host(self, numbers: Any) -> bool:
        return type(numbers) in (np.ndarray, np.bool_) and self.xp is not np

    def _joined(self, blocks: Sequence[QMatrix], axis: int) -> QMatrix:
        return _join(blocks, axis)

    def _inner(self, a: Array, b: Array) -> Array:
        if type(a) is np.ndarray and a.ndim == b.ndim == 3:
            if a.size <= _LONGEST_SERIAL_DOT:
                return np.vdot(a, b)  # in a fifth of the time
            return dots(self.backend, a.reshape(-1), b.reshape(-1))
        return dots(self.backend, flattened(self.xp, a), flattened(self.xp, b))

    def _beside_traced(self, value: Any) -> QMatrix:
        """This matrix, moved to the library of `value` if that follows its gradients."""
        if (home := tracing(value)) is None or home == self.backend:
            return self
        return QMatrix.wrap(move(self.to_array(), self.backend, home), home)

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

    def _factor(self, value: Any, on_the_left: bool) -> tuple[QMatrix, Callable[[QMatrix], Any]]:
        """`_beside`, where a 2-D array that cannot be a vector of quaternions is a real matrix."""
        if isinstance(value, list | tuple) and np.ndim(value) == 2 and len(value[0]) != 4:
            value = self.backend.asarray(np.asarray(value), self.dtype)
        shape, inner = tuple(getattr(value, "shape", ())), self.shape[-2 if on_the_left else -1]
        fits_as_real = len(shape) == 2 and shape[on_the_left] == inner and shape != (inner, 4)
        if not fits_as_real or is_quaternion_typed(value) or not _is_real(value):
            return self._beside(value, on_the_left)
        matrix = self._beside_traced(value)
        return matrix.like(matrix._reals(value)[..., None]), unchanged

    def _as_matrix(self, value: Any) -> QMatrix:
        matrix, as_given = self._beside(value) if is_array(value) else (self, None)
        if as_given is not unchanged:
            raise InputError(
                f"Expected a QMatrix or an array (..., m, n, 4), not {type(value).__name__} "
                f"{tuple(getattr(value, 'shape', ()))}. For a multiple of I, use quatreg.eye."
            )
        return matrix

    def _combine(self, other: Any, combine: Callable[[Array, Array], Array]) -> QMatrix:
        if not isinstance(other, QMatrix):
            other = self._as_matrix(other)
        a, b = self._operand, other._operand
        sides = a.shape[-2:], b.shape[-2:]
        if sides[0] != sides[1] and not (_broadcasts_to(*sides) or _broadcasts_to(*sides[::-1])):
            raise InputError(f"Shapes {self.shape} and {other.shape} differ.")
        if a.data.shape[-1] != b.data.shape[-1] or self.xp is not other.xp:
            left, right = self._alike(other)
            return left._combine(right, combine)
        if a.adjoint == b.adjoint:
            return self._map(combine(a.data, b.data))
        return self.like(combine(self.to_array(), other.to_array()))

    def _alike(self, other: QMatrix) -> tuple[QMatrix, QMatrix]:
        """Both on one backend, with one dtype and the same components."""
        a, b = self._beside_traced(other._operand.data), other
        if b.xp is not a.xp:
            b = a.like(move(b.to_array(), b.backend, a.backend))
        if a.components != b.components:
            a, b = as_quaternion(a), as_quaternion(b)
        dtype = a.xp.result_type(a.dtype, b.dtype)
        return a.astype(dtype), b.astype(dtype)


@with_scoped_methods
class ScopedQMatrix(QMatrix):
    """For a backend with a scope of its own. NumPy's matrices pay nothing."""

    __slots__ = ()


def _unpickled(data: Array, backend: Backend) -> QMatrix:
    """CuPy loads an array onto whichever device is current."""
    is_in_place = backend._tuning.uses_host_memory
    return QMatrix.wrap(data if is_in_place else backend.asarray(data), backend)


def is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or hasattr(value, "dtype")


def _broadcasts_to(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(side in (1, count) for side, count in pairs)


def _is_real(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    if hasattr(value, "dtype"):
        return not backend_of(value).xp.isdtype(value.dtype, "complex floating")
    return isinstance(value, Real)


def _as_real(real: float | Array) -> float | Array:
    """A float, or an array with an entry for each matrix."""
    if isinstance(real, _ANY_NUMBER):
        return float(real)
    if isinstance(real, QMatrix | complex | np.generic):
        raise InputError("Expected a real number. Use @ for matrices, or quatreg.multiply.")
    return real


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
    if axis == -2:
        return blocks[0].like(combinations.joined_columns(blocks[0].backend, arrays))
    return blocks[0].like(xp.concat(arrays, axis=axis))
