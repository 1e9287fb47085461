"""The factorisations of a matrix of moderate norm, each tested before it is returned."""

from numpy.linalg import LinAlgError

from quatreg.algebra.qmatrix import QMatrix, widened
from quatreg.algebra.zero_lines import without_zero_lines
from quatreg.backend import Array
from quatreg.factor import hermitian, pivoted_lu, thin_qr, thin_svd
from quatreg.factor.cholesky import cholesky as unchecked_cholesky
from quatreg.factor.from_complex import Tested
from quatreg.factor.rank_rule import is_in_doubt, is_kept
from quatreg.factor.residuals import (
    allowed_error,
    expect,
    expect_orthonormal,
    expect_product,
    expect_spectral,
    expect_trace,
    expect_values,
    is_due,
    probe,
)

# Below this order the singular values cost no more than a Cholesky factor.
_CHOLESKY_FROM = 32
# With a larger cutoff than this, the rank is seldom full.
_LARGEST_PROVED_RTOL = 1e-4


def qr(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    q, r = found = thin_qr.qr(a)
    if is_due("qr", a) and not isinstance(found, Tested):
        expect_product("qr", a, q, r)
        expect_orthonormal("qr", q)
    return q, r


def small_qr(a: QMatrix) -> tuple[QMatrix, QMatrix] | None:
    """By a kernel that scales, factors and measures its error in one call, if there is one."""
    kernel = getattr(a.backend.kernels, "small_qr", None)
    found = kernel and kernel(a)
    return found[:2] if found and found[2] <= allowed_error(a) else None


def qr_triangle(a: QMatrix) -> QMatrix:
    r = thin_qr.qr_triangle(a)
    if is_due("qr", a):
        p = probe(a)
        expect("qr", a, (a.H @ (a @ p) - r.H @ (r @ p)).norm(), a.norm() ** 2)
    return r


def completed(q: QMatrix) -> QMatrix:
    unitary = thin_qr.completed(q)
    if unitary is not q and is_due("qr", unitary):
        expect_orthonormal("qr", unitary)
    return unitary


def svd(a: QMatrix) -> tuple[QMatrix, Array, QMatrix]:
    u, s, vh = found = thin_svd.svd(a)
    if is_due("svd", a) and not isinstance(found, Tested):
        expect_spectral("svd", a, u, s, vh)
        expect_orthonormal("svd", vh.H)
    return u, s, vh


def singular_values(a: QMatrix) -> Array:
    s = thin_svd.singular_values(a)
    if is_due("values", a):
        expect_values("svd", a, s)
    return s


def numerical_rank(a: QMatrix, rtol: float) -> Array:
    if (rank := _rank_if_full(a, rtol)) is not None:
        return a.backend.asarray(rank)
    s = singular_values(a)
    if is_in_doubt(s, a, rtol):
        s = singular_values(widened(a))
    return a.xp.count_nonzero(is_kept(s, s[..., :1], rtol, a.eps), axis=-1)


def _rank_if_full(a: QMatrix, rtol: float) -> int | None:
    """A Cholesky factor of ``A^H A - shift I`` proves that no value is as low as the cutoff."""
    if len(a.shape) > 2 or min(a.shape) < _CHOLESKY_FROM or rtol > _LARGEST_PROVED_RTOL:
        return None
    a = a.H if a.shape[0] < a.shape[1] else a
    core = widened(trimmed.core if (trimmed := without_zero_lines(a)) else a)
    g = (core.H if core.shape[0] < core.shape[1] else core).gram()
    # Beside the cutoff, the shift outweighs the rounding of the product and of the factor.
    try:
        unchecked_cholesky(g.affine(1.0, -2 * (rtol**2 + sum(a.shape) * g.eps) * g.trace()))
    except LinAlgError:
        return None
    return g.shape[-1]


def eigh(a: QMatrix) -> tuple[Array, QMatrix]:
    w, v = found = hermitian.eigh(a)
    if is_due("eigh", a) and not isinstance(found, Tested):
        expect_spectral("eigh", a, v, w, v.H)
    return w, v


def eigenvalues(a: QMatrix) -> Array:
    w = hermitian.eigenvalues(a)
    if is_due("values", a):
        expect_values("eigh", a, w)
        expect_trace("eigh", a, w)
    return w


def lu(a: QMatrix) -> tuple[Array, QMatrix, QMatrix]:
    rows, lower, upper = pivoted_lu.separate_lu(a)
    if is_due("lu", a):
        p = probe(a)
        miss = pivoted_lu.take_rows(a @ p, rows) - lower @ (upper @ p)
        # The rounding of LU is relative to its factors, whose entries may grow.
        terms = lower @ probe(lower).H.scale_columns(upper.H.column_norms()).H
        expect("lu", a, miss.norm(), a.xp.maximum(terms.norm(), a.norm()))
    return rows, lower, upper


def cholesky(g: QMatrix) -> QMatrix:
    r = unchecked_cholesky(g)
    if is_due("cholesky", g):
        expect_product("cholesky", g, r.H, r)
    return r
