"""The way in from a caller's array, and the way back to the same kind."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.backend import Array, Backend, move
from quatreg.errors import InputError
from quatreg.memory import check_memory
from quatreg.registry import backend_of

_EXPECTED = "a real array of shape (..., m, n, 4), with components w, x, y, z on the last axis"


class Given(NamedTuple):
    """A caller's matrix, and what is needed to answer in kind."""

    matrix: QMatrix
    home: Backend
    convert: Callable[[Array], Any] | None
    """Turns an array back into the caller's type. None stands for `QMatrix`."""
    is_vector: bool = False

    def on(self, backend: Backend | None) -> QMatrix:
        """The matrix on `backend`. One that names no device leaves its own arrays in place."""
        if backend is None or backend == self.home:
            return self.matrix
        if type(backend) is type(self.home) and backend.device is None:
            return self.matrix
        target = backend.start()
        return QMatrix.wrap(move(self.matrix.to_array(), self.home, target), target)

    def restore(self, result: QMatrix, vector: bool = False) -> Any:
        if self.convert is None:
            if result.backend == self.home:
                return result
            return QMatrix.wrap(move(result.to_array(), result.backend, self.home), self.home)
        array = result.to_array()[..., 0, :] if vector else result.to_array()
        return self.convert(move(array, result.backend, self.home))

    def restore_real(self, values: Array, backend: Backend) -> Array:
        moved = move(values, backend, self.home)
        return moved[()] if isinstance(moved, np.ndarray) else moved


def is_dask(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def admit(value: Any, name: str, vector: bool = False) -> Given:
    """Check a caller's matrix (with `vector`, ``(m, 4)`` too) and make it a float `QMatrix`."""
    if isinstance(value, QMatrix):
        return Given(value, value.backend, None)
    if is_dask(value):
        raise InputError(f"{name} is a Dask array: pinv, lstsq and solve take those. Compute it.")
    home = backend_of(value)
    convert: Callable[[Array], Any] = _unchanged
    if home.name == "numpy":
        value, convert = _from_host(value, name)
    check_form(value.shape, value.dtype, home.xp, name, vector)
    xp = home.xp
    single = xp.isdtype(value.dtype, "real floating") and xp.finfo(value.dtype).bits <= 32
    if not home.is_gpu:
        check_memory(math.prod(value.shape) * (4 if single else 8), f"A working copy of {name}")
    array = home.asarray(value, xp.float32 if single else xp.float64)
    is_vector = array.ndim == 2
    return Given(
        QMatrix.wrap(array[:, None, :] if is_vector else array, home), home, convert, is_vector
    )


def check_form(shape: tuple[int, ...], dtype: Any, xp: Any, name: str, vector: bool) -> None:
    if not xp.isdtype(dtype, ("bool", "integral", "real floating")):
        raise InputError(f"{name} has type {dtype}; expected {_EXPECTED}.")
    if len(shape) < (2 if vector else 3) or shape[-1] != 4:
        hint = ", or (m, 4) for one vector" if vector else ""
        if len(shape) >= 3 and shape[-1] == 3:
            hint += ". For colours or 3-axis data, put a zero real part first"
        elif len(shape) == 3 and shape[0] == 4:
            hint += ". If the components come first, use numpy.moveaxis(a, 0, -1)"
        raise InputError(f"{name} has shape {tuple(shape)}; expected {_EXPECTED}{hint}.")


def _unchanged(array: Array) -> Any:
    return array


def _from_host(value: Any, name: str) -> tuple[Array, Callable[[Array], Any]]:
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value, _unchanged
    if np.ma.is_masked(value):
        raise InputError(
            f"{name} is a masked array with masked entries; expected {_EXPECTED}. "
            "Fill them first, with .filled(0) for example."
        )
    if hasattr(value, "tocsr") or hasattr(value, "adjoint_product"):
        raise InputError(
            f"{name} is sparse or matrix-free, and this would make it dense. lstsq and solve "
            "take such a matrix, from from_sparse(w, x, y, z), toeplitz or Operator."
        )
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array; expected {_EXPECTED}.") from error
    if array.dtype.name == "quaternion":
        dtype = array.dtype
        parts = np.ascontiguousarray(array)[..., None].view(np.float64)
        return parts, lambda result: np.ascontiguousarray(result, np.float64).view(dtype)[..., 0]
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} has type {array.dtype}; expected {_EXPECTED}.")
    if type(value).__module__.startswith("quaternionic"):
        return array, lambda result: np.asarray(result).view(type(value))
    return array, _unchanged


def together(a: QMatrix, b: Given) -> tuple[QMatrix, QMatrix]:
    """Two operands on the first one's backend, in their common type."""
    other = b.on(a.backend)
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
    with np.errstate(all="ignore"):
        # The norm needs no temporary. Only where it is not finite are the entries looked at.
        return bool(xp.all(xp.isfinite(a.norm())) or xp.all(xp.isfinite(a.to_array())))


def check_finite(a: QMatrix, name: str) -> None:
    if not is_finite(a):
        raise InputError(f"{name} holds NaN or infinity. Remove or fill those entries first.")
