"""Thin QR by blocked Householder reflections, which holds at any rank."""

from quatreg.algebra.conversion import moved
from quatreg.algebra.qmatrix import QMatrix, hstack, stored
from quatreg.backend import Array
from quatreg.factor.compiled import kernels_for, on_host
from quatreg.factor.from_complex import qr_by_cholesky, qr_from_complex
from quatreg.factor.householder import (
    PANEL,
    Reflectors,
    apply_blocks,
    combine,
    real_entry,
    reflector,
    upper_triangle,
)

# Unlike the SVD's, the loop of QR works on panels. It beats LAPACK on the adjoint from here on.
_LOOP_FROM_ROWS = 256


def qr(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    """``(q, r)`` with orthonormal q, and r upper triangular with a real diagonal, not negative."""
    if kernels := kernels_for(a):
        q_data, r_data = kernels.qr(stored(a), True)
        return a.like(q_data), a.like(r_data)
    if found := _in_few_calls(a):
        return found
    if (copy := on_host(a)) is not None:
        q, r = qr(copy)
        return moved(q, a.backend), moved(r, a.backend)
    xp = a.xp
    m, n = a.shape[-2:]
    if is_very_tall(a):
        real_q, real_r = xp.linalg.qr(_side_by_side(a))
        q, r = qr(_regrouped(real_r, a))
        return _regrouped(real_q @ _side_by_side(q), a), r
    blocks, r = _triangularise(a)
    signs = _diagonal_signs(r)
    q = apply_blocks(blocks, a.identity(m, min(m, n)), triangular=True)
    return q.scale_columns(signs), r.H.scale_columns(signs).H


def completed(q: QMatrix) -> QMatrix:
    """A unitary matrix whose first columns are the orthonormal q."""
    m, k = q.shape[-2:]
    if k in (0, m):
        return q if k else q.identity(m)
    return hstack([q, qr(hstack([q, q.zeros(m, m - k)]))[0][..., :, k:]])


def qr_triangle(a: QMatrix) -> QMatrix:
    """The r of `qr` alone."""
    if kernels := kernels_for(a):
        return a.like(kernels.qr(stored(a), False)[1])
    if (a.backend.is_gpu or not is_very_tall(a)) and (found := _in_few_calls(a)):
        return found[1]
    if (copy := on_host(a)) is not None:
        return moved(qr_triangle(copy), a.backend)
    if is_very_tall(a):
        a = _regrouped(a.backend.qr_triangle(_side_by_side(a)), a)
    r = _triangularise(a)[1]
    return r.H.scale_columns(_diagonal_signs(r)).H


def _in_few_calls(a: QMatrix) -> tuple[QMatrix, QMatrix] | None:
    if a.components == 1:
        return None
    if a.backend.is_gpu:
        return qr_from_complex(a)
    return qr_by_cholesky(a) or (qr_from_complex(a) if a.shape[-2] < _LOOP_FROM_ROWS else None)


def is_very_tall(a: QMatrix) -> bool:
    """Whether to compress the rows first, by LAPACK's real QR of the components side by side.

    A real orthogonal matrix is a quaternion unitary, so that leaves 4n rows with the same r.
    """
    return a.shape[-2] >= 8 * a.shape[-1] > 0


def _side_by_side(a: QMatrix) -> Array:
    return a.xp.reshape(a.to_array(), (*a.shape[:-1], a.shape[-1] * a.components))


def _regrouped(real: Array, like: QMatrix) -> QMatrix:
    return like.like(like.xp.reshape(real, (*real.shape[:-1], like.shape[-1], like.components)))


def _diagonal_signs(r: QMatrix) -> Array:
    diagonal = r.xp.linalg.diagonal(r.to_array()[..., 0])
    return r.xp.copysign(r.xp.ones_like(diagonal), diagonal)


def _triangularise(a: QMatrix) -> tuple[list[Reflectors], QMatrix]:
    n, k = a.shape[-1], min(a.shape[-2:])
    r, blocks = a.copy(), []
    for start in range(0, k, PANEL):
        stop = min(start + PANEL, k)
        singles = []
        for j in range(start, stop):
            u, beta = reflector(r[..., j:, j : j + 1])
            r[..., j : j + 1, j : j + 1] = real_entry(r, beta)
            if j + 1 < stop:
                r[..., j:, j + 1 : stop] = u.H @ r[..., j:, j + 1 : stop]
            singles.append(u)
        blocks.append(combine(singles))
        if stop < n:
            r[..., start:, stop:] = blocks[-1].H @ r[..., start:, stop:]
    return blocks, upper_triangle(r[..., :k, :])
