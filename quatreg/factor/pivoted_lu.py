"""LU with partial pivoting."""

from __future__ import annotations

from dataclasses import dataclass

from quatreg.algebra.conversion import moved
from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.backend.routines import replaceable
from quatreg.factor.compiled import on_host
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
        return lu_inverse(self._packed, self.rows)


def lu(a: QMatrix) -> PivotedLU:
    """Gaussian elimination with partial pivoting, of any shape and rank."""
    return PivotedLU(*packed_lu(a))


@replaceable
def lu_inverse(packed: QMatrix, rows: Array) -> Factored:
    """``U^-1 L^-1 P``, from the result of `packed_lu` for one square matrix."""
    factors, permutation = PivotedLU(rows, packed), packed.identity(packed.shape[-1])[rows, :]
    return Factored(
        inverse_triangle(factors.upper), inverse_triangle(factors.lower.H).H, permutation
    )


@replaceable
def packed_lu(a: QMatrix) -> tuple[Array, QMatrix]:
    """The `rows` with ``a[rows] = L U``, and U with L under its diagonal."""
    if (copy := on_host(a)) is not None:
        rows, packed = packed_lu(copy)
        return a.backend.asarray(rows), moved(packed, a.backend)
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
    return rows, packed


@replaceable
def separate_lu(a: QMatrix) -> tuple[Array, QMatrix, QMatrix]:
    """The `rows`, `lower` and `upper` of `lu`."""
    factors = lu(a)
    return factors.rows, factors.lower, factors.upper


def take_rows(a: QMatrix, index: Array) -> QMatrix:
    """The rows `index`, of shape ``(..., count)``, of each matrix."""
    xp, data = a.xp, a.to_array()
    index = xp.broadcast_to(index[..., None, None], (*index.shape, *data.shape[-2:]))
    return a.like(xp.take_along_axis(data, index, axis=data.ndim - 3))
