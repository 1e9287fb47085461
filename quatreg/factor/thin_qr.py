"""Thin QR: from that of the complex adjoint, or else by blocked Householder reflections."""

from quatreg.algebra.conversion import moved
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.backend import Array
from quatreg.backend.routines import replaceable
from quatreg.factor.compiled import on_host
from quatreg.factor.from_complex import qr_from_complex
from quatreg.factor.householder import (
    PANEL,
    Reflectors,
    apply_blocks,
    combine,
    real_entry,
    reflector,
    upper_triangle,
)


@replaceable
def qr(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    """``(q, r)`` with orthonormal q, and r upper triangular with a real diagonal, not negative."""
    if a.components == 4 and (found := qr_from_complex(a)):
        return found
    if (copy := on_host(a)) is not None:
        q, r = qr(copy)
        return moved(q, a.backend), moved(r, a.backend)
    return qr_by_reflectors(a)


def qr_by_reflectors(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    """A Python loop over the columns, which holds at any rank."""
    blocks, r = _triangularise(a)
    signs = _diagonal_signs(r)
    q = apply_blocks(blocks, a.identity(a.shape[-2], min(a.shape[-2:])), triangular=True)
    return q.scale_columns(signs), r.H.scale_columns(signs).H


def completed(q: QMatrix) -> QMatrix:
    """A unitary matrix whose first columns are the orthonormal q."""
    m, k = q.shape[-2:]
    if k in (0, m):
        return q if k else q.identity(m)
    return hstack([q, qr(hstack([q, q.zeros(m, m - k)]))[0][..., :, k:]])


@replaceable
def qr_triangle(a: QMatrix) -> QMatrix:
    """The r of `qr` alone."""
    if is_very_tall(a) and not a.backend._tuning.prefers_few_calls:
        a = regrouped(a.backend.qr_triangle(side_by_side(a)), a)
    return qr(a)[1]


def is_very_tall(a: QMatrix) -> bool:
    """Whether to compress the rows first, by the real QR of the components side by side.

    A real orthogonal matrix is a quaternion unitary one, so that leaves 4n rows with the same R.
    """
    return a.shape[-2] >= 8 * a.shape[-1] > 0


def side_by_side(a: QMatrix) -> Array:
    return a.xp.reshape(a.to_array(), (*a.shape[:-1], a.shape[-1] * a.components))


def regrouped(real: Array, like: QMatrix) -> QMatrix:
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
