"""Sparse and Toeplitz matrices as operators."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from quatreg.algebra import tables
from quatreg.algebra.given import admit, check_finite
from quatreg.algebra.operators import Operator, PortableOperator
from quatreg.algebra.tables import table
from quatreg.backend import Array, Backend, backend_of
from quatreg.errors import InputError


def from_sparse(w: Any, x: Any, y: Any, z: Any) -> Operator:
    """The matrix ``w + x i + y j + z k`` of four real SciPy sparse matrices. It stays sparse."""
    from scipy.sparse import csr_matrix, issparse

    for name, part in zip("wxyz", (w, x, y, z), strict=True):
        if not issparse(part) or part.ndim != 2 or part.dtype.kind == "c":
            raise InputError(f"{name} must be a real 2-D SciPy sparse matrix, not {part!r:.80}.")
        if part.shape != w.shape:
            raise InputError(f"{name} has shape {part.shape}, but w has {w.shape}.")
    parts = [csr_matrix(part) for part in (w, x, y, z)]
    if not all(np.isfinite(part.data).all() for part in parts):
        raise InputError("The sparse matrix holds NaN or infinity. Remove or fill those entries.")
    adjoint = [sign * part.T.tocsr() for sign, part in zip(tables.CONJUGATE, parts, strict=True)]
    return PortableOperator(w.shape, _sparse_product(parts), _sparse_product(adjoint))


def _sparse_product(parts: list[Any]) -> Callable[[Array], Array]:
    @cache
    def placed(backend: Backend, dtype: Any) -> list[Any]:
        return [backend.sparse(part, dtype) for part in parts]

    def product(v: Array) -> Array:
        backend = backend_of(v)
        xp, (n, k, _) = backend.xp, v.shape
        units = table(tables.units, backend, v.dtype)
        turned = (xp.reshape(xp.reshape(v, (-1, 4)) @ units[c, ...], (n, 4 * k)) for c in range(4))
        total = sum(part @ t for part, t in zip(placed(backend, v.dtype), turned, strict=True))
        return xp.reshape(total, (parts[0].shape[0], k, 4))

    return product


def toeplitz(column: Any, row: Any = None) -> Operator:
    """The Toeplitz matrix with this first `column` ``(m, 4)`` and first `row` ``(n, 4)``.

    It is applied by FFT. As in SciPy, ``row[0]`` is ignored and the default row is the
    conjugate of the column.
    """
    down = _host_vector(column, "column")
    across = down * tables.CONJUGATE if row is None else _host_vector(row, "row")
    across = np.concatenate([down[:1], across[1:]])
    return PortableOperator(
        (len(down), len(across)),
        _toeplitz_product(down, across),
        _toeplitz_product(across * tables.CONJUGATE, down * tables.CONJUGATE),
    )


def _host_vector(value: Any, name: str) -> Array:
    given = admit(value, name, vector=True)
    if not given.is_vector or given.matrix.shape[0] == 0:
        raise InputError(f"{name} must have shape (length, 4), with at least one entry.")
    check_finite(given.matrix, name)
    return given.matrix.backend.to_numpy(given.matrix.to_array())[:, 0].astype(np.float64)


def _toeplitz_product(column: Array, row: Array) -> Callable[[Array], Array]:
    from scipy.fft import next_fast_len

    size = next_fast_len(len(column) + len(row) - 1, real=True)
    circulant = np.zeros((size, 4))
    circulant[: len(column)] = column
    circulant[size - len(row) + 1 :] = row[:0:-1]

    @cache
    def spectrum(backend: Backend, dtype: Any) -> Array:
        return backend.xp.fft.rfft(backend.asarray(circulant, dtype), axis=0)

    def product(v: Array) -> Array:
        backend = backend_of(v)
        xp, weights = backend.xp, spectrum(backend, v.dtype)
        transformed = xp.fft.rfft(v, n=size, axis=0)
        flat, units = xp.reshape(transformed, (-1, 4)), table(tables.units, backend, weights.dtype)
        total = sum(
            weights[:, c, None, None] * xp.reshape(flat @ units[c, ...], transformed.shape)
            for c in range(4)
        )
        return xp.fft.irfft(total, n=size, axis=0)[: len(column), ...]

    return product
