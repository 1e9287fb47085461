"""SciPy's SuperLU on the complex adjoint of a sparse matrix, and what it would cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quatreg.algebra.conversion import moved
from quatreg.algebra.embedding import as_columns, embed, from_columns
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sparse import Rows
from quatreg.backend import BACKENDS
from quatreg.errors import OutOfMemoryError, SingularMatrixError
from quatreg.runtime.memory import available_memory, format_bytes

# Under the diagonal, a quaternion is four complex entries of L and four of U, with their indices.
_BYTES_AN_ENTRY = 8 * 20
# Pivoting adds to the fill of the structure alone.
_FILL_OF_PIVOTING = 2
# SuperLU's time for each squared width of a row's envelope, as measured on grids.
_SECONDS_A_SQUARED_WIDTH = 1e-8
# Minimum-degree ordering is slow to find if a column has more entries than this.
_LONGEST_COLUMN = 400
# It is used if this share of the diagonal is well above the pivot threshold.
_STRONG_DIAGONAL_SHARE = 0.9
# Well above means by this factor.
_PIVOT_MARGIN = 5
_ADVICE = "Use an iteration: solver='auto', 'cg', 'minres' or 'qgmres', with a preconditioner."


def sparse_lu(rows: Rows, threshold: float) -> Callable[[QMatrix], QMatrix]:
    """The function that takes b to ``A^-1 b``. It computes on the host, in float64.

    A diagonal entry may be the pivot if it is `threshold` times the largest of its column.
    """
    from scipy.sparse import bsr_array
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    # SuperLU may crash on a matrix that is singular whatever its values.
    if (rank := structural_rank(_pattern(rows))) < rows.shape[0]:
        raise SingularMatrixError(
            f"the matrix is singular: its zeros leave it a rank of at most {rank}"
        )
    available = available_memory()
    if (needed := _bytes_needed(rows, available)) > available:
        raise OutOfMemoryError(
            f"The sparse LU factors would fill about {format_bytes(needed)} of memory, and "
            f"{format_bytes(available)} is available. {_ADVICE}"
        )
    host, n = BACKENDS.find("numpy"), rows.shape[0]
    blocks = embed(QMatrix.wrap(rows.entries.astype(float)[:, None, None], host))
    matrix = bsr_array((blocks, rows.places, rows.starts), (2 * n, 2 * n)).tocsc()
    matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    try:
        factors = splu(matrix, **_ordering(matrix, threshold))
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise SingularMatrixError("the matrix is singular: LU has a zero pivot") from error
        raise OutOfMemoryError(f"The sparse LU factors do not fit in memory. {_ADVICE}") from error

    def solve(b: QMatrix) -> QMatrix:
        right = moved(b, host).astype(np.float64)
        x = from_columns(factors.solve(as_columns(right)), right)
        return b.like(b.backend.asarray(x.to_array(), b.dtype))

    return solve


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


def seconds_for_lu(rows: Rows, is_symmetric: bool) -> float:
    """A rough forecast, which errs on the long side. It is infinite where LU would not fit."""
    widths = _envelope(_graph(rows, is_symmetric))
    fits = _BYTES_AN_ENTRY * _FILL_OF_PIVOTING * widths.sum() <= available_memory()
    return float(_SECONDS_A_SQUARED_WIDTH * np.sum(widths**2)) if fits else math.inf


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
    size, n = _BYTES_AN_ENTRY * _FILL_OF_PIVOTING, rows.shape[0]
    if size * n * n / 2 <= available:
        return size * n * n / 2
    rough = float(size * _envelope(graph := _graph(rows)).sum())
    return rough if rough <= available else min(rough, size * _fill(graph))


def _fill(graph: Any) -> float:
    """About how many entries L has in SuperLU's order, from a few dozen stages of elimination."""
    from scipy.sparse import csr_array, eye
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spilu

    n = graph.shape[0]
    dominant = (graph + 2.0 * n * eye(n)).tocsc()
    order = np.argsort(spilu(dominant, drop_tol=1.0, fill_factor=1).perm_c)
    graph, total, done = graph[order][:, order], 0.0, 0
    # A column reaches no further than the neighbours of the eliminated region that it belongs to.
    for end in np.unique(np.geomspace(1, n + 1, 80).astype(int))[::-1]:
        end = n + 1 - end
        if end <= done:
            continue
        count, region = connected_components(graph[:end, :end], directed=False)
        members = csr_array((np.ones(end, bool), (region, np.arange(end))), (count, end))
        neighbours = np.diff((members @ graph[:end, end:]).indptr)
        new = np.bincount(region[done:], minlength=count)
        total, done = total + float(new @ (neighbours + np.minimum(new / 2, 1 + neighbours))), end
    return total
