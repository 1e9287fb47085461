"""LU with partial pivoting."""

from __future__ import annotations

from dataclasses import dataclass, replace

from quatreg.algebra.conversion import moved
from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.backend import Array
from quatreg.backend.kernels import Kernels
from quatreg.factor.compiled import kernels_for, on_host
from quatreg.factor.householder import upper_triangle
from quatreg.factor.triangular import inverse_triangle, reciprocal


@dataclass(frozen=True)
class PivotedLU:
    """``a[rows] = lower @ upper``."""

    rows: Array
    _packed: QMatrix
    """Upper, with lower under its diagonal."""

    @property
    def lower(self) -> QMatrix:
        """Lower triangular, with ones on its diagonal."""
        m, k = self._packed.shape[-2], min(self._packed.shape[-2:])
        columns = self._packed[..., :, :k]
        return columns - upper_triangle(columns) + columns.identity(m, k)

    @property
    def upper(self) -> QMatrix:
        """Upper triangular."""
        return upper_triangle(self._packed[..., : min(self._packed.shape[-2:]), :])

    @property
    def pivots(self) -> Array:
        """The moduli of the diagonal of `upper`."""
        xp = self._packed.xp
        diagonal = xp.linalg.diagonal(xp.moveaxis(self._packed.to_array(), -1, -3))
        return xp.linalg.vector_norm(diagonal, axis=-2)

    def inverse(self) -> Factored:
        """The inverse of one square matrix with no zero pivot."""
        if kernels := kernels_for(self._packed):
            return _Substitution(kernels, self._packed, self.rows)
        permutation = self._packed.identity(self._packed.shape[-1])[self.rows, :]
        return Factored(inverse_triangle(self.upper), inverse_triangle(self.lower.H).H, permutation)


def lu(a: QMatrix) -> PivotedLU:
    """Gaussian elimination with partial pivoting, of any shape and rank."""
    if kernels := kernels_for(a):
        packed, rows = kernels.lu(stored(a))
        return PivotedLU(rows, a.like(packed))
    if (copy := on_host(a)) is not None:
        found = lu(copy)
        return PivotedLU(a.backend.asarray(found.rows), moved(found._packed, a.backend))
    xp, (m, n) = a.xp, a.shape[-2:]
    k, positions = min(m, n), xp.arange(m, device=a.backend.device)
    lower, upper = a.zeros(m, k), a.zeros(k, n)
    # Rows stay in place until the end, so no pivot leaves the device. A row that has not been
    # a pivot yet is free, and has a place of k or more.
    places = xp.zeros(a.shape[:-1], dtype=positions.dtype, device=a.backend.device) + positions + k
    for j in range(k):
        is_free = xp.astype(places >= k, a.dtype)
        column = (a[..., :, j] - lower[..., :, :j] @ upper[..., :j, j]).H.scale_columns(is_free)
        sizes = xp.max(xp.abs(column.to_array()[..., 0, :, :]), axis=-1)
        pivot = xp.argmax(xp.where(places >= k, sizes, -1.0), axis=-1, keepdims=True)
        row = (
            take_rows(a[..., :, j:], pivot)
            - take_rows(lower[..., :, :j], pivot) @ upper[..., :j, j:]
        )
        upper[..., j, j:], lower[..., :, j] = row, column.H @ reciprocal(row[..., :, :1])
        places = xp.where(positions == pivot, j, places)
    rows = xp.argsort(places, axis=-1)
    lower = take_rows(lower, rows)
    packed = a.zeros(m, n)
    packed[..., :, :k] = lower - upper_triangle(lower)
    packed[..., :k, :] = packed[..., :k, :] + upper
    return PivotedLU(rows, packed)


def separate_lu(a: QMatrix) -> tuple[Array, QMatrix, QMatrix]:
    """The `rows`, `lower` and `upper` of `lu`."""
    if kernels := kernels_for(a):
        rows, lower, upper = kernels.separate_lu(stored(a))
        return rows, a.like(lower), a.like(upper)
    factors = lu(a)
    return factors.rows, factors.lower, factors.upper


def take_rows(a: QMatrix, index: Array) -> QMatrix:
    """The rows `index`, of shape ``(..., count)``, of each matrix."""
    xp, data = a.xp, a.to_array()
    index = xp.broadcast_to(index[..., None, None], (*index.shape, *data.shape[-2:]))
    return a.like(xp.take_along_axis(data, index, axis=data.ndim - 3))


@dataclass(frozen=True)
class _Substitution(Factored):
    """A^-1, applied by the kernels' two triangular solves."""

    kernels: Kernels
    packed: QMatrix
    rows: Array
    is_adjoint: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.packed.shape

    @property
    def H(self) -> _Substitution:
        return replace(self, is_adjoint=not self.is_adjoint)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        return self._solve(x.to_array())

    def dense(self) -> QMatrix:
        return self.H.dense().H if self.is_adjoint else self._solve(None)

    def _solve(self, b: Array | None) -> QMatrix:
        factors = self.packed.to_array()
        return self.packed.like(self.kernels.solve_lu(factors, self.rows, b, self.is_adjoint))
