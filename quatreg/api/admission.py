"""What a parameter of a public function accepts. Each function here checks a caller's value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from quatreg.algebra.arrays import as_float_entries, as_real_array, host_array, is_ready, unchanged
from quatreg.algebra.checked_entries import finite
from quatreg.algebra.conversion import Given, admit, brought_home
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.backend import Array, Backend, backend_of, move
from quatreg.errors import InputError


@dataclass(slots=True)
class Placed:
    """An array on the backend that computes. As a result, it takes the type of the caller's."""

    data: Array
    backend: Backend
    is_untyped: bool = False
    """Whether the caller gave a list or a number, which has no precision of its own."""

    def like(self, data: Array) -> "Placed":
        return Placed(data, self.backend)


@dataclass(slots=True)
class GivenArray:
    """A caller's array that need not be a matrix, and what is needed to answer in its type."""

    data: Array
    home: Backend
    convert: Callable[[Array], Any] = unchanged
    is_untyped: bool = False

    def on(self, backend: Backend) -> Placed:
        data = self.data if backend is self.home else move(self.data, self.home, backend)
        return Placed(data, backend, self.is_untyped)

    def restore(self, result: Placed, _: bool = False) -> Any:
        data, backend = result.data, result.backend
        return self.convert(data if backend is self.home else move(data, backend, self.home))

    def restore_real(self, values: Array, backend: Backend) -> Array:
        return values if backend is self.home else brought_home(values, backend, self.home)


matrix = admit


def matrix_or_vector(value: Any, name: str) -> Given:
    return admit(value, name, True)


def entries(value: Any, name: str) -> GivenArray:
    """Quaternions in any arrangement ``(..., 4)``, as floats. They may still be NaN."""
    if type(value) is np.ndarray and is_ready(value, vector=True):
        return GivenArray(value, backend_of(value))
    if isinstance(value, QMatrix):
        home = value.backend
        return GivenArray(
            as_quaternion(value).to_array(), home, partial(QMatrix.wrap, backend=home)
        )
    return GivenArray(*as_float_entries(value, name), isinstance(value, list | tuple))


def reals(value: Any, name: str) -> GivenArray:
    """Finite real numbers of any shape, as floats."""
    return GivenArray(*as_real_array(value, name))


def any_array(value: Any, name: str) -> GivenArray:
    """An array of any shape and dtype."""
    value = value.to_array() if isinstance(value, QMatrix) else value
    home = backend_of(value)
    return GivenArray(host_array(value, name) if home.name == "numpy" else value, home)


def traced_entries(value: Array, name: str) -> Placed:
    """`entries` for an array that needs gradients. It stays where it is."""
    if tuple(value.shape[-1:]) != (4,):
        raise InputError(f"{name} has shape {tuple(value.shape)}; expected (..., 4).")
    xp = (home := backend_of(value)).xp
    return Placed(xp.astype(finite(value, name), xp.result_type(value.dtype, xp.float32)), home)


def check_square(a: QMatrix, function: str) -> None:
    if a.shape[-2] != a.shape[-1]:
        raise InputError(f"{function} needs a square matrix, not {a.shape[-2]} x {a.shape[-1]}.")


def matrix_sides(a: Array) -> tuple[int, int]:
    if a.ndim < 3 or a.shape[-1] != 4:
        raise InputError(f"a has shape {tuple(a.shape)}; expected (..., m, n, 4).")
    return a.shape[-3], a.shape[-2]
