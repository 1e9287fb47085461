"""Toeplitz matrices as operators, and what other operators of our own share with them."""

from __future__ import annotations

from typing import Any

import numpy as np

from quatreg._moved import names_moved_to
from quatreg.algebra import tables
from quatreg.algebra.conversion import admit, check_finite
from quatreg.algebra.operators import Operator, PortableOperator
from quatreg.algebra.tables import table
from quatreg.backend import Array, Backend, backend_of, computing_on
from quatreg.errors import InputError

__getattr__ = names_moved_to("algebra.sparse")


class PlacedProduct:
    """An operator's function, with constants that go to each device once. Pickles omit them."""

    def __init__(self) -> None:
        self._placed: dict[tuple[Backend, Any], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_placed": {}}

    def __call__(self, v: Array) -> Array:
        key = (home := backend_of(v), v.dtype)
        with computing_on(home):
            if key not in self._placed:
                self._placed[key] = self.place(home, v.dtype)
            return self.apply(home, self._placed[key], v)

    def place(self, backend: Backend, dtype: Any) -> Any:
        raise NotImplementedError

    def apply(self, backend: Backend, constants: Any, v: Array) -> Array:
        raise NotImplementedError


def toeplitz(column: Any, row: Any = None) -> Operator:
    """A Toeplitz matrix, which is applied by FFT.

    :param column: its first column, ``(m, 4)``.
    :param row: its first row, ``(n, 4)``. As in SciPy, ``row[0]`` is ignored, and the default is
        the conjugate of the column.
    :returns: an m x n `Operator`.
    :raises InputError: if either is not a vector of quaternions.

    .. seealso:: `circulant`, `Operator`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.matmul(quatreg.toeplitz([one, i]), [one, 0 * one]).round(12) + 0
    array([[1., 0., 0., 0.],
           [0., 1., 0., 0.]])
    """
    down = _host_vector(column, "column")
    across = down * tables.CONJUGATE if row is None else _host_vector(row, "row")
    across = np.concatenate([down[:1], across[1:]])
    return PortableOperator(
        (len(down), len(across)),
        _ToeplitzProduct(down, across),
        _ToeplitzProduct(across * tables.CONJUGATE, down * tables.CONJUGATE),
    )


def _host_vector(value: Any, name: str) -> Array:
    given = admit(value, name, vector=True)
    if not given.is_vector or given.matrix.shape[0] == 0:
        raise InputError(f"{name} must have shape (length, 4), with at least one entry.")
    check_finite(given.matrix, name)
    return given.matrix.backend.to_numpy(given.matrix.to_array())[:, 0].astype(np.float64)


class _ToeplitzProduct(PlacedProduct):
    def __init__(self, column: Array, row: Array) -> None:
        from scipy.fft import next_fast_len

        super().__init__()
        self.rows, size = len(column), next_fast_len(len(column) + len(row) - 1, real=True)
        self.circulant = np.zeros((size, 4))
        self.circulant[: len(column)] = column
        self.circulant[size - len(row) + 1 :] = row[:0:-1]

    def place(self, backend: Backend, dtype: Any) -> Any:
        return backend.xp.fft.rfft(backend.asarray(self.circulant, dtype), axis=0)

    def apply(self, backend: Backend, constants: Any, v: Array) -> Array:
        xp, size = backend.xp, len(self.circulant)
        product = spectral_product(backend, constants, xp.fft.rfft(v, n=size, axis=0))
        return xp.fft.irfft(product, n=size, axis=0)[: self.rows, ...]


def spectral_product(backend: Backend, weights: Array, v: Array) -> Array:
    """Each frequency of v ``(..., k, 4)`` times its quaternion, whose components are complex."""
    xp = backend.xp
    flat, units = xp.reshape(v, (-1, 4)), table(tables.units, backend, weights.dtype)
    return sum(
        weights[..., c, None, None] * xp.reshape(flat @ units[c, ...], v.shape) for c in range(4)
    )
