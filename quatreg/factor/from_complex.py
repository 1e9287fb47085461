"""Factors by the library's own routines on the complex adjoint, which take a GPU a few calls.

A complex column stands for a quaternion one, and a unitary factor has two for each. Every second
column gives a valid factor only where the values are well apart. So those are made orthonormal
again, and the result is tested. Where it fails, these functions return None.
"""

from numpy.linalg import LinAlgError

from quatreg.algebra.embedding import embed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.factor.cholesky import inverse_cholesky
from quatreg.factor.householder import with_real_diagonal

# The relative error, in eps sqrt(n), that Householder reflections would leave too.
_ROUNDING = 20


def svd_from_complex(a: QMatrix) -> tuple[QMatrix, Array, QMatrix] | None:
    left, twice, right = a.backend.svd(embed(a))
    s = (twice[..., ::2] + twice[..., 1::2]) / 2
    u, v = orthonormal_half(left, a), orthonormal_half(a.xp.conj(right).mT, a)
    if u is None or v is None or not is_close(u.scale_columns(s) @ v.H, a):
        return None
    return u, s, v.H


def qr_from_complex(a: QMatrix) -> tuple[QMatrix, QMatrix] | None:
    xp, (complex_q, complex_r) = a.xp, a.backend.qr(embed(a))
    diagonal = xp.linalg.diagonal(complex_r)
    phases = xp.where(diagonal == 0, 1.0, xp.sign(diagonal))
    if (q := orthonormal_half(complex_q * phases[..., None, :], a)) is None:
        return None
    r = with_real_diagonal(q.H @ a)
    return (q, r) if is_close(q @ r, a) else None


def orthonormal_half(columns: Array, like: QMatrix) -> QMatrix | None:
    """Every second complex column as a quaternion one, after two passes of Cholesky QR."""
    xp, half = like.xp, columns[..., ::2]
    top, bottom = half[..., ::2, :], half[..., 1::2, :]
    parts = [xp.real(top), xp.imag(top), -xp.real(bottom), xp.imag(bottom)]
    q = like.like(xp.stack(parts, axis=-1))
    try:
        for _ in range(2):
            q = q @ inverse_cholesky(q.gram())
    except LinAlgError:
        return None
    return q if is_close(q.gram(), q.identity(q.shape[-1])) else None


def is_close(value: QMatrix, wanted: QMatrix) -> bool:
    allowed = _ROUNDING * wanted.eps * min(wanted.shape[-2:]) ** 0.5 * wanted.norm()
    return bool(wanted.xp.all((value - wanted).norm() <= allowed))
