"""Factors by the library's own routines on the complex adjoint, which take only a few calls.

A complex column stands for a quaternion one, and a unitary factor has two for each. Every second
column gives a valid factor only where the values are well apart. So those are made orthonormal
again, and the result is tested. Where it fails, these functions return None.
"""

import math
from typing import Any

from numpy.linalg import LinAlgError

from quatreg.algebra.embedding import embed, from_columns
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import probes
from quatreg.backend import Array
from quatreg.factor.cholesky import inverse_cholesky
from quatreg.factor.householder import upper_triangle, with_real_diagonal

# The relative error, in eps sqrt(n), that Householder reflections would leave too.
_ROUNDING = 20
# LAPACK's SVD stops at an error of up to this many eps, at any size.
_LAPACK_ROUNDING = 55
_MOST_PASSES = 3


class Tested(tuple[Any, ...]):
    """Factors that have passed the tests here, which are stricter than those of residuals.py."""


def svd_from_complex(a: QMatrix) -> tuple[QMatrix, Array, QMatrix] | None:
    left, twice, right = a.backend.svd(embed(a))
    s = (twice[..., ::2] + twice[..., 1::2]) / 2
    u, v = orthonormal_half(left, a), orthonormal_half(a.xp.conj(right).mT, a)
    if u is None or v is None:
        return None
    # In a cluster, the chosen columns may be nearly dependent, which magnifies their errors.
    # Reflections then do better, and are worth their many calls on a CPU.
    is_worth_it = not a.backend._tuning.prefers_few_calls
    most = _LAPACK_ROUNDING + 2 * min(a.shape[-2:]) ** 0.5 if is_worth_it else math.inf
    return Tested((u, s, v.H)) if is_product(a, u.scale_columns(s), v.H, most) else None


def qr_from_complex(a: QMatrix) -> tuple[QMatrix, QMatrix] | None:
    xp, (complex_q, complex_r) = a.xp, a.backend.qr(embed(a))
    diagonal = xp.linalg.diagonal(complex_r)
    phases = xp.where(diagonal == 0, 1.0, xp.sign(diagonal))
    return _with_triangle(orthonormal_half(complex_q * phases[..., None, :], a), a)


def qr_by_cholesky(a: QMatrix) -> tuple[QMatrix, QMatrix] | None:
    """Made of products, in a fraction of the arithmetic. It holds to a kappa near 1 / sqrt(eps)."""
    return _with_triangle(_orthonormalised(a[..., :, : min(a.shape[-2:])]), a)


def _with_triangle(q: QMatrix | None, a: QMatrix) -> tuple[QMatrix, QMatrix] | None:
    if q is None:
        return None
    r = with_real_diagonal(q.H @ a)
    return Tested((q, r)) if is_product(a, q, r) else None


def orthonormal_half(columns: Array, like: QMatrix) -> QMatrix | None:
    """Every second complex column as a quaternion one, made orthonormal."""
    return _orthonormalised(from_columns(columns[..., ::2], like))


def _orthonormalised(q: QMatrix) -> QMatrix | None:
    """Cholesky QR. Close to the end, the factor of I + E is I plus the upper half of E."""
    n = q.shape[-1]
    for _ in range(_MOST_PASSES):
        g = q.gram()
        excess = g.affine(1.0, -1.0)
        distance = float(q._fetched(excess.norm())[0].max())
        if distance <= _ROUNDING * q.eps * n**0.5:
            return q
        if distance <= q.eps**0.5:
            return q - q @ upper_triangle(excess, 0.5)
        try:
            q = q @ inverse_cholesky(g)
        except LinAlgError:
            break
    return None


def is_product(a: QMatrix, left: QMatrix, right: QMatrix, most: float = math.inf) -> bool:
    """To rounding, and to at most `most` times eps."""
    p = probes(a, a.shape[-1])
    miss, size = a._fetched((left @ (right @ p) - a @ p).norm(), a.norm())
    allowed = min(_ROUNDING * min(a.shape[-2:]) ** 0.5, most)
    return bool((miss <= allowed * a.eps * size).all())
