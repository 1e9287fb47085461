"""The way in from a caller's array to a `QMatrix`, and the way back to the same kind."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from quatreg.algebra.arrays import as_float_array, is_quaternion_typed, is_ready, unchanged
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, stored
from quatreg.backend import BACKENDS, Array, Backend, backend_of, computing_for, computing_on, move
from quatreg.errors import InputError


@dataclass(slots=True)
class Given:
    """A caller's matrix, and what is needed to answer in kind."""

    matrix: QMatrix
    home: Backend
    convert: Callable[[Array], Any] | None
    """Turns an array back into the caller's type. None stands for `QMatrix`."""
    is_vector: bool = False

    def on(self, backend: Backend | None, exactly: bool = False) -> QMatrix:
        """The matrix on `backend`. One that names no device leaves its own arrays in place.

        :param exactly: keep tensors as tensors, because a user's code will see them. By default
            those on the CPU are viewed as NumPy arrays.
        """
        if backend is None and not exactly:
            return self.matrix
        return moved(self.matrix, computing_backend(self.home, backend, exactly))

    def restore(self, result: QMatrix, vector: bool = False) -> Any:
        if self.convert is None:
            return moved(result, self.home)
        array = result.to_array()[..., 0, :] if vector else result.to_array()
        if result.backend is self.home and type(array) is np.ndarray and array.flags.c_contiguous:
            return self.convert(array)
        return self.convert(move(array, result.backend, self.home))

    def restore_real(self, values: Array, backend: Backend) -> Array:
        return brought_home(values, backend, self.home)


def brought_home(values: Array, backend: Backend, home: Backend) -> Array:
    """A plain array in the caller's library. As in NumPy, a single number becomes a scalar."""
    values = values if backend is home else move(values, backend, home)
    return values[()] if isinstance(values, np.ndarray) else values


def computing_backend(home: Backend, named: Backend | None, exactly: bool = False) -> Backend:
    """The backend that computes on an array of `home`. The arguments are those of `Given.on`."""
    if named is None or not named.is_mutable:
        named = computing_for(home)
    elif named is not home:
        is_home = named == home or (type(named) is type(home) and named.device is None)
        named = home if is_home else named.start()
    return named if exactly else named.stand_in or named


def admit(value: Any, name: str, vector: bool = False) -> Given:
    """Check a caller's matrix (with `vector`, ``(m, 4)`` too) and make it a float `QMatrix`."""
    if is_ready(value, vector):
        home, is_vector = BACKENDS.offered["numpy"], value.ndim == 2
        matrix = QMatrix.wrap(value[:, None] if is_vector else value, home)
        return Given(matrix, home, unchanged, is_vector)
    if isinstance(value, QMatrix):
        home = value.backend
        if home.is_differentiated(data := stored(value).data):
            home.asarray(data)  # which says that this function has no gradient
        return Given(moved(value, home.stand_in or computing_for(home)), home, None)
    home = backend_of(value)
    if stand_in := home.stand_in:
        value = home.to_numpy(value)
    array, _, convert = as_float_array(value, name, vector)
    is_vector = array.ndim == 2
    matrix = QMatrix.wrap(array[:, None, :] if is_vector else array, stand_in or home)
    if not home.is_mutable:
        matrix = moved(matrix, computing_for(home))
    return Given(matrix, home, convert, is_vector)


def moved(a: QMatrix, target: Backend) -> QMatrix:
    if a.backend is target or a.backend == target:
        return a
    return QMatrix.wrap(move(a.to_array(), a.backend, target), target)


def check_real_beside_quaternions(a: Any, b: Any) -> None:
    """Next to numpy-quaternion's matrices, a real 2-D array is a real matrix, not a vector."""
    if is_quaternion_typed(a) and not is_quaternion_typed(b) and getattr(b, "ndim", 0) == 2:
        raise InputError(
            f"a holds quaternions, and b is a real array {b.shape}. For a real matrix, pass "
            "b.astype(a.dtype); for one vector, quaternion.as_quat_array(b)."
        )


def together(a: QMatrix, b: Given) -> tuple[QMatrix, QMatrix]:
    """Two operands on the first one's backend, in their common type."""
    other = b.matrix if b.matrix.backend is a.backend else moved(b.matrix, a.backend)
    first, second = stored(a).data, stored(other).data
    have_one_type = first.dtype == second.dtype and first.shape[-1] == second.shape[-1]
    if have_one_type and a.shape[:-2] == other.shape[:-2]:
        return a, other
    try:
        np.broadcast_shapes(a.shape[:-2], other.shape[:-2])
    except ValueError:
        raise InputError(f"The stacks of shapes {a.shape} and {other.shape} differ.") from None
    if a.components != other.components:
        a, other = as_quaternion(a), as_quaternion(other)
    dtype = a.xp.result_type(a.dtype, other.dtype)
    return a.astype(dtype), other.astype(dtype)


def is_finite(a: QMatrix) -> bool:
    xp = a.xp
    with computing_on(a.backend):
        # The norm needs no temporary. Only where it is not finite are the entries looked at.
        norms = a.norm()
        total = xp.sum(norms) if norms.ndim else norms
        return math.isfinite(total) or bool(xp.all(xp.isfinite(a.to_array())))


def check_finite(a: QMatrix, name: str) -> None:
    if not is_finite(a):
        raise InputError(f"{name} holds NaN or infinity. Remove or fill those entries first.")
