"""Checks a caller's array, of any library, and makes it a float array."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from quatreg.backend import Array, Backend, backend_of, computing_on
from quatreg.errors import InputError
from quatreg.runtime.memory import check_memory

_NATIVE_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_EXPECTED = "a real array of shape (..., m, n, 4), with components w, x, y, z on the last axis"
# As in "x", "qx", "quat.x", "x (rad)" and "x_ref".
_COMPONENT_NAME = r"^([wxyz])(?:[^a-z].*)?$|([wxyz])[^a-z]*(?:[(\[].*)?$"


def is_dask(value: object) -> bool:
    return type(value) is not np.ndarray and isinstance(
        value, getattr(sys.modules.get("dask.array"), "Array", ())
    )


def is_quaternion_typed(value: object) -> bool:
    """Whether it is an array of numpy-quaternion."""
    dtype = getattr(value, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.type.__name__ == "quaternion"


def as_float_array(
    value: Any, name: str, vector: bool = False
) -> tuple[Array, Backend, Callable[[Array], Any]]:
    """Check a caller's matrix (with `vector`, ``(m, 4)`` too).

    :returns: it as float32 or float64, its backend, and a function that turns such an array back
        into the caller's type.
    """
    if is_ready(value, vector):
        return value, backend_of(value), unchanged
    if is_dask(value):
        raise InputError(
            f"{name} is a Dask array, and this function needs it in memory. Compute it."
        )
    home = backend_of(value)
    convert: Callable[[Array], Any] = unchanged
    if home.name == "numpy":
        value, convert = _from_host(value, name)
    check_form(value.shape, value.dtype, home.xp, name, vector)
    if home._tuning.uses_host_memory:
        number_bytes = 4 if _is_single(value, home.xp) else 8
        check_memory(math.prod(value.shape) * number_bytes, f"A working copy of {name}")
    with computing_on(home):
        return _as_floats(value, home), home, convert


def as_float_entries(value: Any, name: str) -> tuple[Array, Backend, Callable[[Array], Any]]:
    """`as_float_array` for quaternions in any arrangement ``(..., 4)``."""
    convert: Callable[[Array], Any] = unchanged
    if backend_of(value).name == "numpy":
        value, convert = _from_host(value, name)
    if tuple(value.shape[-1:]) != (4,):
        raise InputError(
            f"{name} has shape {tuple(value.shape)}; expected (..., 4), with components w, x, y, z."
        )
    array, home, _ = as_float_array(value[None, ...], name, vector=True)
    return array[0, ...], home, convert


def as_real_array(value: Any, name: str) -> tuple[Array, Backend]:
    """A caller's real numbers, of any shape, as float32 or float64."""
    home = backend_of(value)
    array = host_array(value, name) if home.name == "numpy" else value
    is_numeric = not isinstance(array, np.ndarray) or array.dtype.kind in "biuf"
    if not is_numeric or home.xp.isdtype(array.dtype, "complex floating"):
        raise InputError(f"{name} has type {array.dtype}; expected real numbers.")
    with computing_on(home):
        floats = _as_floats(array, home)
        if not home.xp.all(home.xp.isfinite(floats)):
            raise InputError(f"{name} holds NaN or infinity. Remove or fill those entries first.")
    return floats, home


def _as_floats(array: Array, home: Backend) -> Array:
    xp = home.xp
    if not home.is_mutable:  # it is only read, and JAX may have no float64
        return xp.astype(array, xp.result_type(array.dtype, xp.float32))
    return home.asarray(array, xp.float32 if _is_single(array, xp) else xp.float64)


def _is_single(array: Array, xp: Any) -> bool:
    return bool(xp.isdtype(array.dtype, "real floating") and xp.finfo(array.dtype).bits <= 32)


def check_form(shape: tuple[int, ...], dtype: Any, xp: Any, name: str, vector: bool) -> None:
    if isinstance(dtype, np.dtype) and dtype.type.__name__ == "quaternion":
        raise InputError(
            f"{name} is a Dask array of numpy-quaternion. Pass its components: "
            "a[..., None].view(float)."
        )
    if isinstance(dtype, np.dtype) and dtype.kind in "OSUMm":
        raise InputError(f"{name} has type {dtype}; expected {_EXPECTED}.")
    if not xp.isdtype(dtype, ("bool", "integral", "real floating")):
        raise InputError(f"{name} has type {dtype}; expected {_EXPECTED}.")
    if len(shape) < (2 if vector else 3) or shape[-1] != 4:
        hint = ", or (m, 4) for one vector" if vector else ""
        if len(shape) >= 3 and shape[-1] == 3:
            hint += ". For colours or 3-axis data, put a zero real part first"
        elif len(shape) == 3 and shape[0] == 4:
            hint += ". If the components come first, use numpy.moveaxis(a, 0, -1)"
        raise InputError(f"{name} has shape {tuple(shape)}; expected {_EXPECTED}{hint}.")


def is_ready(value: Any, vector: bool) -> bool:
    """The usual case, which needs no copy. Asking this takes a tenth as long as the full check."""
    return (
        type(value) is np.ndarray
        and value.ndim >= (2 if vector else 3)
        and value.shape[-1] == 4
        and value.dtype in _NATIVE_FLOATS
        and value.flags.c_contiguous
    )


def unchanged(array: Array, /) -> Any:
    return array


def host_array(value: Any, name: str) -> Array:
    """`numpy.asarray`, less the ways in which that loses what the caller meant."""
    if _has_masked(value):
        raise InputError(
            f"{name} is a masked array with masked entries; expected {_EXPECTED}. "
            "Fill them first, with .filled(0) for example."
        )
    if hasattr(value, "as_quat"):
        raise InputError(f"{name} is a SciPy Rotation. Pass from_xyzw(rotation.as_quat()).")
    if hasattr(value, "rmatvec"):
        raise InputError(
            f"{name} is a SciPy LinearOperator, which is real or complex. lstsq and solve take "
            "quatreg.Operator(shape, product, adjoint_product), on arrays (rows, k, 4)."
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
    if array.dtype == object:
        way_out = "frame.to_numpy(float)" if hasattr(value, "to_numpy") else "a.astype(float)"
        raise InputError(
            f"{name} has type object; expected {_EXPECTED}. If it holds numbers, pass {way_out}; "
            "if quaternions, a.astype(quaternion.quaternion)."
        )
    return array


def on_the_host(value: Any) -> Array:
    """An array of any library and device, or plain data, as a NumPy array."""
    return backend_of(value).to_numpy(value)


def named_order(value: Any) -> list[int] | None:
    """Where the columns w, x, y and z of a DataFrame are, if its names say so."""
    letters = [
        found[1] or found[2]
        for name in getattr(value, "columns", ())
        if (found := re.search(_COMPONENT_NAME, str(name).strip().lower()))
    ]
    is_named = sorted(letters) == list("wxyz") and len(value.columns) == 4
    return [letters.index(letter) for letter in "wxyz"] if is_named else None


def _has_masked(value: Any) -> bool:
    if not isinstance(value, list | tuple):
        return bool(np.ma.is_masked(value))
    return any(_has_masked(item) for item in value if not isinstance(item, float | int))


def _from_host(value: Any, name: str) -> tuple[Array, Callable[[Array], Any]]:
    array = host_array(value, name)
    if order := named_order(value):
        array = array[:, order]
    if array.dtype.name == "quaternion":
        dtype = array.dtype
        parts = np.asarray(array, order="C")[..., None].view(np.float64)
        return parts, lambda result: np.asarray(result, np.float64, order="C").view(dtype)[..., 0][
            ()
        ]
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} has type {array.dtype}; expected {_EXPECTED}.")
    if type(value).__module__.startswith("quaternionic"):
        return array, lambda result: np.asarray(result).view(type(value))
    return array, unchanged
