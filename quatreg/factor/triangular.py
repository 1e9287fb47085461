"""Inverses of triangular matrices and of single quaternions."""

from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import ratio
from quatreg.backend.routines import replaceable


def reciprocal(q: QMatrix) -> QMatrix:
    """The inverse of a 1 x 1 matrix, and zero for zero."""
    return q.H.scale(ratio(q.xp, 1.0, q.norm() ** 2))


@replaceable
def inverse_triangle(r: QMatrix) -> QMatrix:
    """The inverse of an upper triangular matrix with no zero on its diagonal."""
    # The general inverse, since a plugin's `inverse_triangle` may read one triangle alone.
    return unembed(r.backend.inverse(embed(r)), r)
