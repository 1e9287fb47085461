"""Inverses of triangular matrices and of single quaternions."""

from quatreg.algebra.embedding import as_columns, embed, from_columns, unembed
from quatreg.algebra.qmatrix import QMatrix, vstack
from quatreg.algebra.sampling import ratio
from quatreg.backend.routines import replaceable

# Diagonal blocks up to this order go to the library's LU, on the complex adjoint.
_LEAF = 32


def reciprocal(q: QMatrix) -> QMatrix:
    """The inverse of a 1 x 1 matrix, and zero for zero."""
    return q.H.scale(ratio(q.xp, 1.0, q.norm() ** 2))


@replaceable
def substitute(r: QMatrix, b: QMatrix, is_adjoint: bool) -> QMatrix:
    """``R^-1 b``, or ``R^-H b``, for an upper triangular R with no zero on its diagonal."""
    if is_adjoint:  # in reverse order a lower triangle is an upper one
        flipped = r.like(r.xp.flip(r.H.to_array(), axis=(-3, -2)))
        return _reversed(substitute(flipped, _reversed(b), False))
    if (n := r.shape[-1]) <= _LEAF:
        # Under the 2 x 2 blocks of the diagonal all is zero, so the library's LU only substitutes.
        return from_columns(r.xp.linalg.solve(embed(r), as_columns(b)), b)
    top, bottom = slice(n // 2), slice(n // 2, n)
    last = substitute(r[..., bottom, bottom], b[..., bottom, :], False)
    first = substitute(r[..., top, top], b[..., top, :] - r[..., top, bottom] @ last, False)
    return vstack([first, last])


def _reversed(b: QMatrix) -> QMatrix:
    return b.like(b.xp.flip(b.to_array(), axis=-3))


@replaceable
def inverse_triangle(r: QMatrix) -> QMatrix:
    """The inverse of an upper triangular matrix with no zero on its diagonal."""
    # The general inverse, since a plugin's `inverse_triangle` may read one triangle alone.
    return unembed(r.backend.inverse(embed(r)), r)
