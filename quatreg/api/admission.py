"""The way in for functions of entries: any arrangement ``(..., 4)``, and Dask arrays lazily."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from quatreg.algebra.arrays import as_float_entries, is_dask
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.api.gradients.traced import refuse
from quatreg.backend import Array, Backend, backend_of, computing_on
from quatreg.errors import InputError

_NOT_FINITE = "{} holds NaN or infinity. Remove or fill those entries first."
_OVERFLOWS = "The result overflows {}. Rescale the input, or use float64."


def admit_entries(value: Any, name: str) -> tuple[Array, Backend, Callable[[Array], Any]]:
    """The float array, its backend, and the way back to the caller's kind. It may hold NaN."""
    if isinstance(value, QMatrix):
        home = value.backend
        return as_quaternion(value).to_array(), home, partial(QMatrix.wrap, backend=home)
    return as_float_entries(value, name)


def traced_entries(value: Array, name: str) -> Array:
    """Likewise for an array that needs gradients."""
    if tuple(value.shape[-1:]) != (4,):
        raise InputError(f"{name} has shape {tuple(value.shape)}; expected (..., 4).")
    xp = backend_of(value).xp
    refuse(~xp.isfinite(value), _NOT_FINITE.format(name))
    return xp.astype(value, xp.result_type(value.dtype, xp.float32))


def finite(array: Array, name: str | None = None) -> Array:
    """An argument of this `name`, or with none a result, which must be finite."""
    home = backend_of(array)
    message = _NOT_FINITE.format(name) if name else _OVERFLOWS.format(array.dtype)
    if home.is_differentiated(array):
        refuse(~home.xp.isfinite(array), message)
        return array
    with computing_on(home):
        if not home.xp.all(home.xp.isfinite(array)):
            raise InputError(message)
    return array


def lazily(function: Callable[..., Array], signature: str, *arrays: Any, **sizes: Any) -> Any:
    """`function` of each block of Dask arrays, whose axes in the `signature` are gathered."""
    from dask.array import apply_gufunc

    # One entry of ones shows any mistake of shape or type now, and the type of the result.
    samples = (np.ones((1, 1, *each.shape[-1:])[-each.ndim :], each.dtype) for each in arrays)
    dtype = sizes.pop("dtype", None) or function(*samples).dtype
    lazy = next(filter(is_dask, arrays))
    try:
        return apply_gufunc(
            function,
            signature,
            *arrays,
            meta=backend_of(lazy._meta).asarray(np.zeros((), dtype)),
            output_sizes=sizes,
            allow_rechunk=True,
        )
    except ValueError as error:
        raise InputError(f"The Dask arrays do not fit together: {error}") from error
