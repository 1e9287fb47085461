"""SciPy's SuperLU on a sparse matrix, and what it would cost."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from quatreg.algebra.embedding import embed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sparse import Rows
from quatreg.backend import BACKENDS
from quatreg.errors import OutOfMemoryError, SingularMatrixError
from quatreg.runtime.memory import available_memory, format_bytes

# Under the diagonal, a quaternion is four complex entries of L and four of U, with their indices.
# A complex or real matrix has one entry in each.
_BYTES_AN_ENTRY = {4: 8 * 20, 2: 2 * 20, 1: 2 * 12}
# Pivoting adds to the fill of the structure alone.
_FILL_OF_PIVOTING = 2
# SuperLU's time for each squared width of a row's envelope, as measured on grids, by components.
_SECONDS_A_SQUARED_WIDTH = {4: 1e-8, 2: 2e-9, 1: 1e-9}
# The time of the close forecast for each entry of the matrix.
_SECONDS_TO_ORDER_AN_ENTRY = 3e-6
# Takes q of p + q j to -conj q, and is its own inverse.
_FLIP = np.array([1.0, 1.0, -1.0, 1.0])
# Minimum-degree ordering is slow to find if a column has more entries than this.
_LONGEST_COLUMN = 400
# It is used if this share of the diagonal is well above the pivot threshold.
_STRONG_DIAGONAL_SHARE = 0.9
# Well above means by this factor.
_PIVOT_MARGIN = 5
_ADVICE = "Use an iteration: solver='auto', 'cg', 'minres' or 'qgmres', with a preconditioner."


@dataclass(frozen=True)
class SparseInverse:
    """The function that takes b to ``A^-1 b``. It computes on the host, in float64."""

    factors: Any
    components: int
    is_adjoint: bool = False

    @property
    def H(self) -> SparseInverse:
        return replace(self, is_adjoint=not self.is_adjoint)

    def __call__(self, b: QMatrix) -> QMatrix:
        v, (n, k) = np.ascontiguousarray(b.backend.to_numpy(b.to_array()), float), b.shape
        solve = partial(self.factors.solve, trans="H" if self.is_adjoint else "N")
        if self.components == 4:
            # Of p + q j, the complex adjoint acts on the column (p, -conj q).
            pairs = (v * _FLIP).view(complex).transpose(0, 2, 1).reshape(2 * n, k)
            x = solve(pairs).reshape(n, 2, k).transpose(0, 2, 1)
            x = np.ascontiguousarray(x).view(float) * _FLIP
        else:  # a real or complex matrix acts on each part of b alone
            parts = v.view(complex if self.components == 2 else float).reshape(n, -1)
            x = np.ascontiguousarray(solve(parts)).view(float).reshape(n, k, 4)
        return b.like(b.backend.asarray(x, b.dtype))

    def is_positive_definite(self) -> bool:
        """For a Hermitian matrix, whose pivots have the signs of its eigenvalues if all of them
        were taken from the diagonal."""
        is_symmetric = np.array_equal(self.factors.perm_r, self.factors.perm_c)
        return is_symmetric and bool(np.all(self.factors.U.diagonal().real > 0))


def sparse_lu(rows: Rows, threshold: float) -> SparseInverse:
    """A diagonal entry may be the pivot if it is `threshold` times the largest of its column."""
    from scipy.sparse.linalg import splu

    # SuperLU may crash on a matrix that is singular whatever its values.
    if not _has_full_diagonal(rows) and (rank := len(rows.kept(_matching))) < rows.shape[0]:
        raise SingularMatrixError(
            f"the matrix is singular: its zeros leave it a rank of at most {rank}"
        )
    available = available_memory()
    if (needed := _bytes_needed(rows, available)) > available:
        raise OutOfMemoryError(
            f"The sparse LU factors would fill about {format_bytes(needed)} of memory, and "
            f"{format_bytes(available)} is available. {_ADVICE}"
        )
    matrix = _for_superlu(rows)
    try:
        return SparseInverse(splu(matrix, **_ordering(matrix, threshold)), rows.components)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise SingularMatrixError("the matrix is singular: LU has a zero pivot") from error
        raise OutOfMemoryError(f"The sparse LU factors do not fit in memory. {_ADVICE}") from error


def _for_superlu(rows: Rows) -> Any:
    """The complex adjoint, or the matrix itself where it is real or complex."""
    from scipy.sparse import bsr_array, csr_array

    entries, n = rows.entries.astype(float), rows.shape[0]
    if rows.components == 4:
        blocks = embed(QMatrix.wrap(entries[:, None, None], BACKENDS.find("numpy")))
        matrix = bsr_array((blocks, rows.places, rows.starts), (2 * n, 2 * n)).tocsc()
    else:
        values = (entries.view(complex) if rows.components == 2 else entries)[:, 0]
        matrix = csr_array((values, rows.places, rows.starts), rows.shape).tocsc()
    matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return matrix


def _ordering(matrix: Any, threshold: float) -> dict[str, Any]:
    """Where pivots can stay on the diagonal, an order for ``A + A^T`` halves the work."""
    lengths = np.diff(matrix.indptr)
    if threshold < 1 and 0 < lengths.min() <= lengths.max() <= _LONGEST_COLUMN:
        largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        if (
            np.mean(np.abs(matrix.diagonal()) > _PIVOT_MARGIN * threshold * largest)
            > _STRONG_DIAGONAL_SHARE
        ):
            options = {"SymmetricMode": True}
            return {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": threshold,
                "options": options,
            }
    return {}


def seconds_for_lu(rows: Rows, is_symmetric: bool, closely: bool = False) -> float:
    """A forecast, which errs on the long side. It is infinite where LU would not fit.

    The quick one is for a band, and may be thousands of times too long. The close one follows
    SuperLU's own order, and itself takes `seconds_to_forecast`.
    """
    if closely:
        entries, squares = rows.kept(_fill)
    else:
        widths = _envelope(_graph(rows, is_symmetric))
        entries, squares = widths.sum(), np.sum(widths**2)
    needed = _BYTES_AN_ENTRY[rows.components] * _FILL_OF_PIVOTING * entries
    fits = needed <= available_memory(needed)
    return float(_SECONDS_A_SQUARED_WIDTH[rows.components] * squares) if fits else math.inf


def seconds_to_forecast(rows: Rows) -> float:
    return _SECONDS_TO_ORDER_AN_ENTRY * len(rows.places)


def _has_full_diagonal(rows: Rows) -> bool:
    return bool(np.count_nonzero(rows.places == rows.row_indices) == rows.shape[0])


def _matching(rows: Rows) -> Any:
    """A row for as many columns as can have their own, in the order of the columns.

    It is a maximum flow from the rows to the columns. SciPy's `maximum_bipartite_matching` takes
    more than minutes on a grid of 90 x 90 whose rows are shuffled.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_flow

    n = rows.shape[0]
    source, sink, each = 2 * n, 2 * n + 1, np.arange(n)
    tails = np.r_[np.full(n, source), rows.row_indices, n + each]
    heads = np.r_[each, n + rows.places, np.full(n, sink)]
    edges = csr_matrix((np.ones(len(tails), np.intc), (tails, heads)), (sink + 1, sink + 1))
    flow = maximum_flow(edges, source, sink, method="dinic").flow
    return (flow[:n, n:source] > 0).tocsc().indices


def _pattern(rows: Rows) -> Any:
    from scipy.sparse import csr_matrix

    return csr_matrix((np.ones(len(rows.places), bool), rows.places, rows.starts), rows.shape)


def _graph(rows: Rows, is_symmetric: bool = False) -> Any:
    pattern = _pattern(rows)
    return pattern if is_symmetric else pattern + pattern.T


def _envelope(graph: Any) -> Any:
    """How far each row reaches left of the diagonal, in an order that makes the band narrow."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    position = np.empty(graph.shape[0], np.intc)
    position[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(len(position))
    first = np.minimum.reduceat(
        np.append(position[graph.indices], len(position)), graph.indptr[:-1]
    )
    return np.where(np.diff(graph.indptr) > 0, np.maximum(position - first, 0), 0) + 1.0


def _bytes_needed(rows: Rows, available: float) -> float:
    """The envelope is a quick bound. Only where that would not fit is a closer one worked out."""
    size, n = _BYTES_AN_ENTRY[rows.components] * _FILL_OF_PIVOTING, rows.shape[0]
    if size * n * n / 2 <= available:
        return size * n * n / 2
    rough = float(size * _envelope(_graph(rows)).sum())
    return rough if rough <= available else min(rough, size * rows.kept(_fill)[0])


def _fill(rows: Rows) -> tuple[float, float]:
    """About the sum of the lengths of L's columns in SuperLU's order, and that of their squares.

    They come from a few dozen stages of elimination.
    """
    from scipy.sparse import csr_array, eye
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spilu

    n, pattern = rows.shape[0], _pattern(rows)
    # Pivoting brings entries to the diagonal. Without that, A + A^T would join unrelated rows.
    if not _has_full_diagonal(rows) and len(match := rows.kept(_matching)) == n:
        pattern = pattern[match]
    graph = pattern + pattern.T
    dominant = (graph + 2.0 * n * eye(n)).tocsc()
    order = np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1).perm_c)
    graph, total, squares, done = graph[order][:, order], 0.0, 0.0, 0
    # A column reaches no further than the neighbours of the eliminated region that it belongs to.
    for end in np.unique(np.geomspace(1, n + 1, 80).astype(int))[::-1]:
        end = n + 1 - end
        if end <= done:
            continue
        count, region = connected_components(graph[:end, :end], directed=False)
        members = csr_array((np.ones(end, bool), (region, np.arange(end))), (count, end))
        neighbours = np.diff((members @ graph[:end, end:]).indptr)
        new = np.bincount(region[done:], minlength=count)
        lengths = neighbours + np.minimum(new / 2, 1 + neighbours)
        total, squares, done = total + float(new @ lengths), squares + float(new @ lengths**2), end
    return total, squares
