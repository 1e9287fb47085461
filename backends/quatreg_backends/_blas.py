"""The routines that NumPy's BLAS and LAPACK do far quicker than their portable forms.

They serve where there are no compiled kernels, and for the large products that those decline.
"""

from functools import partial

import numpy as np

from quatreg import Array, Backend, QMatrix
from quatreg.factor import qr
from quatreg.factor.from_complex import qr_by_cholesky
from quatreg.factor.thin_qr import is_very_tall, qr_by_reflectors, regrouped, side_by_side
from quatreg_backends import _blas_products

# From this many rows on, a Python loop over panels beats LAPACK's QR of the complex adjoint.
_LOOP_FROM_ROWS = 256
# The backward error of LU is about n eps / 10. From this complex order on, that fails the check.
_REFINED_FROM = 768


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

    def solve_complex(self, matrix: Array, right: Array) -> Array | None:
        """With one step of refinement, for which SciPy keeps the factors."""
        if matrix.ndim > 2 or len(matrix) < _REFINED_FROM:
            return None
        from scipy.linalg import get_lapack_funcs

        factor, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        factors, pivots, _ = factor(matrix.T)  # in Fortran's order
        x = substitute(factors, pivots, right, trans=1)[0]
        return x + substitute(factors, pivots, right - matrix @ x, trans=1)[0]
