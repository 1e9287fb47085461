"""The ridge r, as the n more equations ``sqrt(r) x = 0``."""

from typing import Any, NamedTuple

from quatreg.algebra.operators import Operator, linearity, of_functions
from quatreg.algebra.qmatrix import QMatrix, vstack


class Ridge(NamedTuple):
    root: Any
    """sqrt(r) on the scale of the matrix: a number, or one for each matrix of a stack."""

    def under(self, a: QMatrix) -> QMatrix:
        return vstack([a, a.identity(a.shape[-1]) * self.root])

    def under_operator(self, a: QMatrix | Operator, like: QMatrix) -> Operator:
        m, n = a.shape
        return of_functions(
            (m + n, n),
            lambda x: vstack([a @ x, x * self.root]),
            lambda y: a.H @ y[:m, :] + y[m:, :].scale(self.root),
            like,
            linearity(a),
        )

    def padded(self, b: QMatrix, n: int) -> QMatrix:
        return vstack([b, b.zeros(n, b.shape[-1])])

    def normal_matrix(self, a: QMatrix | Operator, like: QMatrix) -> QMatrix | Operator:
        """``A^H A + r I``, for a solver that takes square matrices alone."""
        if isinstance(a, QMatrix):
            return a.gram().affine(1.0, self.root * self.root)

        def product(x: QMatrix) -> QMatrix:
            return a.H @ (a @ x) + x.scale(self.root * self.root)

        return of_functions(a.shape, product, product, like, a.linear)

    def swept(self, gradient: QMatrix) -> QMatrix:
        """One sweep of ``r x = A^H (b - A x)``, given its right side.

        Where the ridge outweighs the matrix, x is only accurate beside the whole of the stacked
        problem's answer. The sweep makes it accurate in itself.
        """
        return gradient.scale(1 / self.root).scale(1 / self.root)
