"""Sparse matrices: one structure of compressed rows, with four numbers an entry."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from quatreg.algebra import tables
from quatreg.algebra.operators import Operator, PortableOperator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.tables import table
from quatreg.backend import Array, Backend, backend_of, computing_on
from quatreg.backend.routines import replaceable
from quatreg.errors import InputError


def from_sparse(w: Any, x: Any, y: Any, z: Any) -> Operator:
    """The matrix ``w + x i + y j + z k`` of four real SciPy sparse matrices. It stays sparse.

    :param w: the real parts.
    :param x: the parts of i.
    :param y: the parts of j.
    :param z: the parts of k.
    :returns: an `Operator`.
    :raises InputError: if the four differ in shape, or hold NaN or infinity.

    .. seealso:: `solve`, `eigsh`, `factorize`, `Operator`

    >>> from scipy.sparse import eye_array
    >>> zero = 0 * eye_array(2)
    >>> quatreg.matmul(quatreg.from_sparse(zero, eye_array(2), zero, zero), np.eye(2, 4)) + 0
    array([[ 0.,  1.,  0.,  0.],
           [-1.,  0.,  0.,  0.]])
    """
    from scipy.sparse import issparse

    for name, part in zip("wxyz", (w, x, y, z), strict=True):
        if not issparse(part) or part.ndim != 2 or part.dtype.kind == "c":
            raise InputError(f"{name} must be a real 2-D SciPy sparse matrix, not {part!r:.80}.")
        if part.shape != w.shape:
            raise InputError(f"{name} has shape {part.shape}, but w has {w.shape}.")
    if max(w.shape) >= 2**31:
        raise InputError(f"A side of a sparse matrix must be below 2**31, not {max(w.shape)}.")
    rows = Rows.of_parts((w, x, y, z))
    if not np.isfinite(rows.entries).all():
        raise InputError("The sparse matrix holds NaN or infinity. Remove or fill those entries.")
    return rows.as_operator()


@dataclass(frozen=True, eq=False)
class Rows:
    """CSR storage of the nonzero entries, with each row's column indices ascending.

    `starts` and `places` are SciPy's ``indptr`` and ``indices``. Pickles hold these names.
    """

    shape: tuple[int, int]
    starts: Array
    places: Array
    entries: Array

    @staticmethod
    def of_parts(parts: Sequence[Any]) -> Rows:
        from scipy.sparse import csr_array

        dtype = np.float32 if all(part.dtype == np.float32 for part in parts) else np.float64
        (m, n), parts = parts[0].shape, [csr_array(part, dtype=dtype, copy=True) for part in parts]
        for part in parts:
            part.check_format()
            part.sum_duplicates()
            part.eliminate_zeros()
        # Bit c of an entry says that it has component c. Each part lists its own in the same order.
        flags = [
            csr_array((np.full(p.nnz, 1 << c, np.int8), p.indices, p.indptr), (m, n))
            for c, p in enumerate(parts)
        ]
        union = (flags[0] + flags[1]) + (flags[2] + flags[3])
        union.sort_indices()
        entries = np.zeros((union.nnz, 4), dtype)
        for c, part in enumerate(parts):
            entries[:, c][union.data & (1 << c) != 0] = part.data
        return Rows((m, n), union.indptr.astype(np.int64), union.indices.astype(np.int32), entries)

    def numbered(self) -> Any:
        """The structure as a SciPy matrix, whose values count the entries from 1."""
        from scipy.sparse import csr_array

        return csr_array((np.arange(1, len(self.places) + 1), self.places, self.starts), self.shape)

    def adjoint(self) -> Rows:
        """It is this very object where the matrix is exactly Hermitian."""
        moved = self.numbered().T.tocsr()
        entries = self.entries.take(moved.data - 1, axis=0) * tables.CONJUGATE.astype(
            self.entries.dtype
        )
        other = Rows(
            moved.shape, moved.indptr.astype(np.int64), moved.indices.astype(np.int32), entries
        )
        are_equal = all(
            np.array_equal(value, vars(self)[name]) for name, value in vars(other).items()
        )
        return self if are_equal else other

    def as_operator(self) -> Operator:
        product, adjoint = _SparseProduct(self), self.adjoint()
        return PortableOperator(
            self.shape, product, product if adjoint is self else _SparseProduct(adjoint)
        )

    def scaled(self, exponent: int | Array) -> Rows:
        """Times ``2 ** exponent``, which may be a column with a number for each entry."""
        return replace(self, entries=np.ldexp(self.entries.astype(float), exponent))

    def part(self, component: int) -> Any:
        """One component as a SciPy matrix, which may hold explicit zeros."""
        from scipy.sparse import csr_matrix

        storage = self.entries[:, component], self.places, self.starts
        return csr_matrix(storage, self.shape, copy=True)

    @staticmethod
    def combined(terms: Sequence[tuple[float, Rows]]) -> Operator:
        """The sum of these real multiples."""
        with np.errstate(all="ignore"):
            return from_sparse(*(sum(f * rows.part(c) for f, rows in terms) for c in range(4)))

    @cached_property
    def row_indices(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0]), np.diff(self.starts))

    @cached_property
    def components(self) -> int:
        """1 where all entries are real, 2 where they are complex, and otherwise 4."""
        return 4 if self.entries[:, 2:].any() else 2 if self.entries[:, 1].any() else 1

    def kept(self, build: Callable[..., Any], *variant: Any) -> Any:
        """``build(self, *variant)``, computed once, as for a copy on a device."""
        cache = vars(self).setdefault("_kept", {})
        if (key := (build, *variant)) not in cache:
            cache[key] = build(self, *variant)
        return cache[key]

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def diagonal(self) -> Array:
        numbers = self.numbered().diagonal()
        diagonal = np.zeros((len(numbers), 4))
        diagonal[numbers > 0] = self.entries[numbers[numbers > 0] - 1]
        return diagonal


def rows_of(a: Operator | QMatrix) -> Rows | None:
    """None unless it is a sparse matrix."""
    return (
        a.product.rows
        if isinstance(a, Operator) and isinstance(a.product, _SparseProduct)
        else None
    )


class _SparseProduct:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of format 1 holds four SciPy matrices."""
        self.rows = state["rows"] if "rows" in state else Rows.of_parts(state["parts"])

    def __call__(self, v: Array) -> Array:
        if v.ndim != 3 or tuple(v.shape)[::2] != (self.rows.shape[1], 4):
            raise InputError(f"Cannot multiply shapes {self.rows.shape} and {tuple(v.shape)}.")
        return sparse_product(backend_of(v), self.rows, v)


@replaceable
def sparse_product(backend: Backend, rows: Rows, v: Array) -> Array:
    """The product with one matrix ``(n, k, 4)``, in its dtype."""
    xp, (m, n), k = backend.xp, rows.shape, v.shape[1]
    with computing_on(backend):
        parts, units = rows.kept(_parts, backend, v.dtype), table(tables.units, backend, v.dtype)
        turned = (xp.reshape(xp.reshape(v, (-1, 4)) @ units[c, ...], (n, 4 * k)) for c in range(4))
        return xp.reshape(sum(part @ t for part, t in zip(parts, turned, strict=True)), (m, k, 4))


def _parts(rows: Rows, backend: Backend, dtype: Any) -> list[Any]:
    """The four components as the library's own sparse matrices."""
    parts = [rows.part(c) for c in range(4)]
    for part in parts:
        part.eliminate_zeros()
    return [backend.sparse(part, dtype) for part in parts]
