"""The routines that NumPy's BLAS and LAPACK do far quicker than their portable forms.

They serve where there are no compiled kernels, and for the large products that those decline.
"""

from functools import partial

import numpy as np

from quatreg import Array, Backend, QMatrix
from quatreg.factor import inverse_cholesky, inverse_triangle, qr
from quatreg.factor.from_complex import qr_by_cholesky
from quatreg.factor.thin_qr import is_very_tall, qr_by_reflectors, regrouped, side_by_side
from quatreg_backends import _blas_products

# From this many rows on, a Python loop over panels beats LAPACK's QR of the complex adjoint.
_LOOP_FROM_ROWS = 256
# The backward error of LU is about n eps / 10. From this complex order on, that fails the check.
_REFINED_FROM = 768
# Diagonal blocks up to this order go to LAPACK. Larger ones are halved, and joined by products.
_LEAF = 40


class BlasRoutines:
    def __init__(self, backend: Backend) -> None:
        self.product = partial(_blas_products.product, backend)
        self.transposed = partial(_blas_products.transposed, backend)

    def dots(self, a: Array, b: Array) -> Array:
        return np.vecdot(a, b)

    def qr(self, a: QMatrix) -> tuple[QMatrix, QMatrix] | None:
        if found := qr_by_cholesky(a):
            return found
        if a.shape[-2] < _LOOP_FROM_ROWS:
            return None
        if not is_very_tall(a):
            return qr_by_reflectors(a)
        real_q, real_r = np.linalg.qr(side_by_side(a))
        q, r = qr(regrouped(real_r, a))
        return regrouped(real_q @ side_by_side(q), a), r

    def inverse_triangle(self, r: QMatrix) -> QMatrix | None:
        if (n := r.shape[-1]) <= _LEAF:
            return None
        h = n // 2
        top, bottom = inverse_triangle(r[..., :h, :h]), inverse_triangle(r[..., h:, h:])
        return _joined_inverses(top, r[..., :h, h:], bottom)

    def inverse_cholesky(self, g: QMatrix) -> QMatrix | None:
        if (n := g.shape[-1]) <= _LEAF:
            return None
        h = n // 2
        top = inverse_cholesky(g[..., :h, :h])
        corner = top.H @ g[..., :h, h:]
        return _joined_inverses(top, corner, inverse_cholesky(g[..., h:, h:] - corner.gram()))

    def solve_complex(self, matrix: Array, right: Array) -> Array | None:
        """With one step of refinement, for which SciPy keeps the factors."""
        if matrix.ndim > 2 or len(matrix) < _REFINED_FROM:
            return None
        from scipy.linalg import get_lapack_funcs

        factor, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        factors, pivots, _ = factor(matrix.T)  # in Fortran's order
        x = substitute(factors, pivots, right, trans=1)[0]
        return x + substitute(factors, pivots, right - matrix @ x, trans=1)[0]


def _joined_inverses(top: QMatrix, corner: QMatrix, bottom: QMatrix) -> QMatrix:
    """The inverse of ``[[T, corner], [0, B]]`` from the inverses of T and B."""
    h, n = top.shape[-1], top.shape[-1] + bottom.shape[-1]
    inverse = top.zeros(n, n)
    inverse[..., :h, :h], inverse[..., h:, h:] = top, bottom
    inverse[..., :h, h:] = -(top @ corner) @ bottom
    return inverse
