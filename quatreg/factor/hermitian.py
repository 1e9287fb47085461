"""Eigenvalues and eigenvectors of a Hermitian matrix."""

from quatreg.algebra.embedding import embed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.factor.compiled import kernels_for
from quatreg.factor.from_complex import is_product, orthonormal_half
from quatreg.factor.thin_svd import svd


def hermitian_part(a: QMatrix, name: str) -> QMatrix:
    """``(A + A^H) / 2`` of a matrix of moderate norm, which must be Hermitian but for rounding."""
    if a.shape[-2] != a.shape[-1]:
        raise InputError(f"{name} must be square and Hermitian, not {a.shape[-2]} x {a.shape[-1]}.")
    # A product that is Hermitian in exact arithmetic may have lost a third of its digits.
    allowed = a.eps ** (2 / 3)
    if a.components == 4 and 0 not in a.shape and (kernels := a.backend.kernels):
        data, left_out = kernels.hermitian_part(a.to_array())
        part, is_hermitian = a.like(data), left_out <= allowed
    else:
        a = a.like(a.to_array())
        twice_skew = a - a.H
        left_out = twice_skew.norm() / 2
        is_hermitian = a.xp.all(left_out <= allowed * a.norm())
        part = a if a.xp.all(left_out <= a.eps * a.norm()) else a.add_scaled(twice_skew, -0.5)
    if not is_hermitian:
        raise InputError(
            f"{name} is not Hermitian. If that is only noise, pass ({name} + adjoint({name})) / 2."
        )
    return part


def eigenvalues(a: QMatrix) -> Array:
    if kernels := kernels_for(a):
        return kernels.eigh(a.to_array(), False)[0]
    return _once(a.backend.eigh(embed(a), vectors=False))


def eigh(a: QMatrix) -> tuple[Array, QMatrix]:
    if kernels := kernels_for(a):
        w, vectors = kernels.eigh(a.to_array(), True)
        return w, a.like(vectors)
    twice, columns = a.backend.eigh(embed(a))
    w, v = _once(twice), orthonormal_half(columns, a)
    if v is not None and is_product(a, v.scale_columns(w), v.H):
        return w, v
    # With its eigenvalues shifted to be positive, a matrix has its singular vectors as
    # eigenvectors.
    xp = a.xp
    descending = svd(a.affine(1.0, 2 * xp.max(xp.abs(w), axis=-1)))[0]
    return w, a.like(xp.flip(descending.to_array(), axis=-2))


def _once(twice: Array) -> Array:
    """The complex adjoint has each eigenvalue twice."""
    return (twice[..., ::2] + twice[..., 1::2]) / 2
