"""The thin SVD.

Singular vectors of the complex adjoint lose their quaternion pairing where singular values repeat.
Quaternion reflections then reduce the matrix to a real bidiagonal one, which has none to lose.
"""

from quatreg.algebra.conversion import moved
from quatreg.algebra.embedding import embed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.backend.routines import replaceable
from quatreg.factor.compiled import on_host
from quatreg.factor.from_complex import Tested, svd_from_complex
from quatreg.factor.householder import PANEL, Reflectors, apply_blocks, combine, reflector
from quatreg.factor.thin_qr import qr


def svd(a: QMatrix, rtol: float | None = None) -> tuple[QMatrix, Array, QMatrix]:
    """Thin ``(u, s, vh)``, with s real and descending.

    With `rtol`, it may leave out, or leave zero, the vectors of the values that are at most `rtol`
    times the largest.
    """
    if a.components == 1:
        u, s, vh = a.backend.svd(embed(a))
        return a.like(u[..., None]), s, a.like(vh[..., None])
    if a.shape[-2] >= a.shape[-1]:
        return tall_svd(a, rtol)
    v, s, uh = found = tall_svd(a.H, rtol)
    swapped = uh.H, s, v.H
    return Tested(swapped) if isinstance(found, Tested) else swapped


@replaceable
def tall_svd(a: QMatrix, rtol: float | None) -> tuple[QMatrix, Array, QMatrix]:
    """`svd` of a tall or square quaternion matrix."""
    m, n = a.shape[-2:]
    if m >= 2 * n and not a.backend._tuning.prefers_few_calls:
        q, r = qr(a)
        u, s, vh = svd(r)
        return q @ u, s, vh
    if found := svd_from_complex(a):
        return found
    if (copy := on_host(a)) is not None:
        u, s, vh = svd(copy, rtol)
        return moved(u, a.backend), a.backend.asarray(s), moved(vh, a.backend)
    left, bidiagonal, right = _bidiagonalise(a)
    real_u, s, real_vh = a.backend.svd(bidiagonal)
    u, v = apply_blocks(left, _padded(real_u, m, a)), apply_blocks(right, _padded(real_vh.mT, n, a))
    return u, s, v.H


@replaceable
def singular_values(a: QMatrix) -> Array:
    """The s of `svd` alone."""
    s = a.backend.svd(embed(a.H if a.shape[-2] < a.shape[-1] else a), vectors=False)
    return s if a.components == 1 else (s[..., ::2] + s[..., 1::2]) / 2


@replaceable
def right_vectors(a: QMatrix, above: float) -> tuple[Array, QMatrix]:
    """All of s for a tall matrix, and V at least as far as some matrix has values `above` that."""
    _, s, vh = svd(a)
    return s, vh.H


def _padded(real: Array, rows: int, like: QMatrix) -> QMatrix:
    n = real.shape[-1]
    data = like.zeros(rows, n).to_array()
    data[..., :n, :, 0] = real
    return like.like(data)


def _bidiagonalise(a: QMatrix) -> tuple[list[Reflectors], Array, list[Reflectors]]:
    """Blocks of U and V, and the real upper bidiagonal ``U^H A V``, for a tall matrix."""
    n = a.shape[-1]
    bidiagonal = a.xp.zeros((*a.shape[:-2], n, n), dtype=a.dtype, device=a.backend.device)
    left, right = [], []
    rest = a.copy()
    for start in range(0, n, PANEL):
        us, vs, rest = _reduce_panel(rest, bidiagonal[..., start:, start:])
        left.append(combine(us))
        if vs:
            right.append(combine(vs))
    return left, bidiagonal, right


def _reduce_panel(a: QMatrix, out: Array) -> tuple[list[Reflectors], list[Reflectors], QMatrix]:
    """Reduce the first rows and columns into `out`, and return their reflectors and what is left.

    The matrix stands as ``a - p q^H`` throughout, so that it is written once, by one product.
    """
    m, n = a.shape[-2:]
    width = min(PANEL, n)
    p, q = a.zeros(m, 2 * width), a.zeros(n, 2 * width)
    us, vs = list[Reflectors](), list[Reflectors]()
    for j in range(width):
        this, done = slice(j, j + 1), slice(2 * j)
        column = a[..., j:, this]
        if j:
            column = column - p[..., j:, done] @ q[..., this, done].H
        u, out[..., j, j] = reflector(column)
        us.append(u)
        if j + 1 == n:
            return us, vs, a
        trailing = a[..., j:, j + 1 :].H @ u.w
        if j:
            trailing = trailing - q[..., j + 1 :, done] @ (p[..., j:, done].H @ u.w)
        p[..., j:, 2 * j : 2 * j + 1], q[..., j + 1 :, 2 * j : 2 * j + 1] = u.w, trailing @ u.t

        p_done, q_done = p[..., j + 1 :, : 2 * j + 1], q[..., j + 1 :, : 2 * j + 1]
        v, out[..., j, j + 1] = reflector(
            a[..., this, j + 1 :].H - q_done @ p[..., this, : 2 * j + 1].H
        )
        vs.append(v)
        trailing = a[..., j + 1 :, j + 1 :] @ v.w - p_done @ (q_done.H @ v.w)
        new = slice(2 * j + 1, 2 * j + 2)
        p[..., j + 1 :, new], q[..., j + 1 :, new] = trailing @ v.t, v.w
    return us, vs, a[..., width:, width:] - p[..., width:, :] @ q[..., width:, :].H
