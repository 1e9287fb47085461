"""Eigenvalues and eigenvectors of a Hermitian matrix."""

import math

import numpy as np

from quatreg.algebra.embedding import embed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import ratio
from quatreg.backend import Array
from quatreg.backend.routines import replaceable
from quatreg.errors import InputError
from quatreg.factor.from_complex import Tested, is_product, orthonormal_half
from quatreg.factor.thin_svd import svd


def hermitian_part(a: QMatrix, name: str) -> QMatrix:
    """``(A + A^H) / 2`` of a matrix of moderate norm, which must be Hermitian but for rounding."""
    if a.shape[-2] != a.shape[-1]:
        raise InputError(f"{name} must be square and Hermitian, not {a.shape[-2]} x {a.shape[-1]}.")
    # A product that is Hermitian in exact arithmetic may have lost a third of its digits.
    part, left_out = split_hermitian(a)
    if not left_out <= a.eps ** (2 / 3):
        raise InputError(
            f"{name} is not Hermitian. If that is only noise, pass ({name} + adjoint({name})) / 2."
        )
    return part


@replaceable
def split_hermitian(a: QMatrix) -> tuple[QMatrix, float]:
    """``(A + A^H) / 2``, and the largest share of any matrix's norm that this leaves out."""
    a = a.like(a.to_array())
    twice_skew = a - a.H
    skew_size, size = a._fetched(twice_skew.norm(), a.norm())
    left_out = float(ratio(np, skew_size / 2, size).max(initial=0.0))
    return a if left_out <= a.eps else a.add_scaled(twice_skew, -0.5), left_out


@replaceable
def eigenvalues(a: QMatrix) -> Array:
    """Ascending."""
    return _once(a.backend.eigh(embed(a), vectors=False))


@replaceable
def eigh(a: QMatrix, above: float = -math.inf) -> tuple[Array, QMatrix]:
    """``(w, V)``, with w ascending. The vectors of the values up to `above` may be left zero."""
    twice, columns = a.backend.eigh(embed(a))
    w, v = _once(twice), orthonormal_half(columns, a)
    if v is not None and is_product(a, v.scale_columns(w), v.H):
        return Tested((w, v))
    # With its eigenvalues shifted to be positive, a matrix has its singular vectors as
    # eigenvectors.
    xp = a.xp
    descending = svd(a.affine(1.0, 2 * xp.max(xp.abs(w), axis=-1)))[0]
    return w, a.like(xp.flip(descending.to_array(), axis=-2))


def _once(twice: Array) -> Array:
    """The complex adjoint has each eigenvalue twice."""
    return (twice[..., ::2] + twice[..., 1::2]) / 2
