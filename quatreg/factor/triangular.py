"""Inverses of triangular matrices and of single quaternions."""

from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.algebra.sampling import ratio
from quatreg.factor.compiled import kernels_for

# Diagonal blocks up to this order go to LAPACK, on the complex adjoint.
_LEAF = 32


def reciprocal(q: QMatrix) -> QMatrix:
    """The inverse of a 1 x 1 matrix, and zero for zero."""
    return q.H.scale(ratio(q.xp, 1.0, q.norm() ** 2))


def inverse_triangle(r: QMatrix) -> QMatrix:
    """The inverse of an upper triangular matrix with no zero on its diagonal."""
    if kernels := kernels_for(r):
        return r.like(kernels.inverse_triangle(stored(r)))
    n = r.shape[-1]
    if n <= _LEAF or r.backend.is_gpu:
        # The general inverse, since a plugin's `inverse_triangle` may read one triangle alone.
        return unembed(r.backend.inverse(embed(r)), r)
    h = n // 2
    top, bottom = inverse_triangle(r[..., :h, :h]), inverse_triangle(r[..., h:, h:])
    return join_inverses(top, r[..., :h, h:], bottom)


def join_inverses(top: QMatrix, corner: QMatrix, bottom: QMatrix) -> QMatrix:
    """The inverse of ``[[T, corner], [0, B]]`` from the inverses of T and B."""
    h = top.shape[-1]
    n = h + bottom.shape[-1]
    inverse = top.zeros(n, n)
    inverse[..., :h, :h] = top
    inverse[..., :h, h:] = -(top @ corner) @ bottom
    inverse[..., h:, h:] = bottom
    return inverse
