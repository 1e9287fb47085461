"""Cholesky factors. The inverse factor makes every solve a product."""

from numpy.linalg import LinAlgError

from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend.routines import replaceable
from quatreg.factor.householder import make_diagonal_real


@replaceable
def cholesky(g: QMatrix) -> QMatrix:
    """The upper triangular R of ``G = R^H R``, or NumPy's `LinAlgError`."""
    # The factor is unique, so that of the complex adjoint is the adjoint of ours.
    return make_diagonal_real(unembed(g.backend.cholesky(embed(g)), g)).H


@replaceable
def inverse_cholesky(g: QMatrix) -> QMatrix:
    """``S = R^-1`` for ``G = R^H R`` with R upper triangular, so that ``G^-1 = S S^H``.

    Raises NumPy's `LinAlgError` where G is not numerically positive definite.
    """
    return unembed(g.backend.inverse_cholesky(embed(g)), g).H


def regularised_inverse_cholesky(g: QMatrix) -> tuple[QMatrix, float]:
    """`inverse_cholesky` of ``G + shift ||G||_F I``, and the least `shift` tried that works."""
    shift = 0.0
    while True:
        try:
            return inverse_cholesky(g.affine(1.0, shift * g.norm()) if shift else g), shift
        except LinAlgError:
            if shift > 1e-2:
                raise
            shift = 30 * shift or 10 * g.eps
