"""Recursive blocked Cholesky. It returns the inverse factor, which makes every solve a product."""

from numpy.linalg import LinAlgError

from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.factor.compiled import kernels_for
from quatreg.factor.householder import make_diagonal_real
from quatreg.factor.triangular import join_inverses

# Diagonal blocks up to this order go to LAPACK, on the complex adjoint.
_LEAF = 40


def cholesky(g: QMatrix) -> QMatrix:
    """The upper triangular R of ``G = R^H R``, or NumPy's `LinAlgError`."""
    if kernels := kernels_for(g):
        return g.like(kernels.cholesky(g.to_array())).H
    # The factor is unique, so that of the complex adjoint is the adjoint of ours.
    return make_diagonal_real(unembed(g.backend.cholesky(embed(g)), g)).H


def inverse_cholesky(g: QMatrix) -> QMatrix:
    """``S = R^-1`` for ``G = R^H R`` with R upper triangular, so that ``G^-1 = S S^H``.

    Raises NumPy's `LinAlgError` where G is not numerically positive definite.
    """
    if kernels := kernels_for(g):
        return g.like(kernels.inverse_cholesky(stored(g)))
    n = g.shape[-1]
    if n <= _LEAF or g.backend.is_gpu:
        return unembed(g.backend.inverse_cholesky(embed(g)), g).H
    h = n // 2
    top = inverse_cholesky(g[..., :h, :h])
    corner = top.H @ g[..., :h, h:]
    return join_inverses(top, corner, inverse_cholesky(g[..., h:, h:] - corner.gram()))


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
