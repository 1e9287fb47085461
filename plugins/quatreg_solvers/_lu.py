"""LU with partial pivoting, as the preconditioner of QGMRES."""

from quatreg import ConvergenceError, QMatrix
from quatreg.algebra import Factored
from quatreg.factor import inverse_triangle, reciprocal


def inverse_by_lu(a: QMatrix) -> Factored:
    """A^-1 = U^-1 L^-1 P. Rows stay in place, and the pivots on the device, until the end."""
    xp, n = a.xp, a.shape[-1]
    lower, upper = a.zeros(n, n), a.zeros(n, n)
    rows = xp.arange(n, device=a.backend.device)
    is_free, pivots = xp.ones_like(rows, dtype=a.dtype), []
    for j in range(n):
        column = (a[:, j] - lower[:, :j] @ upper[:j, j]).H.scale_columns(is_free)
        pivot = xp.argmax(column.column_norms() + is_free - 1, axis=0, keepdims=True)
        upper[j, j:] = a[pivot, j:] - lower[pivot, :j] @ upper[:j, j:]
        lower[:, j] = column.H @ reciprocal(upper[j, j])
        is_free = xp.where(rows == pivot, 0.0, is_free)
        pivots.append(pivot)
    diagonal = xp.linalg.diagonal(xp.linalg.vector_norm(upper.to_array(), axis=-1))
    if not xp.min(diagonal) > a.eps * xp.max(diagonal):
        raise ConvergenceError("the LU factorisation found the matrix singular")
    order = xp.concat(pivots)
    return Factored(
        inverse_triangle(upper), inverse_triangle(lower[order, :].H).H, a.identity(n)[order, :]
    )
