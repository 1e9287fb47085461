"""The factorisations of a matrix of moderate norm, each tested with a probe before it is returned.

Factors that come from another library are always tested. Those of NumPy and its kernels are tested
where that takes about a twentieth of the time. docs/checking.md says what the tests prove.
"""

import math
from typing import Any

from quatreg.algebra.qmatrix import QMatrix, stored, widened
from quatreg.algebra.sampling import probes, ratio
from quatreg.backend import BACKENDS, Array
from quatreg.errors import ConvergenceError
from quatreg.factor import hermitian, pivoted_lu, thin_qr, thin_svd
from quatreg.factor.cholesky import cholesky as unchecked_cholesky
from quatreg.factor.compiled import kernels_for
from quatreg.factor.rank_rule import is_in_doubt, is_kept

# What rounding may leave, in eps: at any size, and for each sqrt(m n). Sums of equal terms, as in a
# flat picture, come nearest to it. An error above the ceiling never passes.
_ROUNDING, _ROUNDING_BY_SIZE, _CEILING = 200, 20, 0.01
# A test reads the matrix a few times, and a factorisation's arithmetic grows with the shorter side
# too. From these sides on the test is about a twentieth of the call; benchmarks/checks.py shows it.
_CHEAP_FROM = {"svd": 104, "values": 72, "eigh": 128, "qr": 176, "lu": 896, "cholesky": 1152}
# The eigenvectors of A^H A take half as long as the SVD, and leave eps ||A||**2 / 2t in the shrunk
# matrix. That is rounding while the norm of A is at most this many thresholds t.
_THRESHOLDS_FOR_THE_GRAM = 64


def qr(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    q, r = thin_qr.qr(a)
    if _is_due("qr", a):
        _expect_product("qr", a, q, r)
        _expect_orthonormal("qr", q)
    return q, r


def qr_triangle(a: QMatrix) -> QMatrix:
    r = thin_qr.qr_triangle(a)
    if _is_due("qr", a):
        p = _probe(a)
        _expect("qr", a, (a.H @ (a @ p) - r.H @ (r @ p)).norm(), a.norm() ** 2)
    return r


def completed(q: QMatrix) -> QMatrix:
    unitary = thin_qr.completed(q)
    if unitary is not q and _is_due("qr", unitary):
        _expect_orthonormal("qr", unitary)
    return unitary


def svd(a: QMatrix) -> tuple[QMatrix, Array, QMatrix]:
    u, s, vh = thin_svd.svd(a)
    if _is_due("svd", a):
        _expect_spectral("svd", a, u, s, vh)
        _expect_orthonormal("svd", vh.H)
    return u, s, vh


def shrunk(a: QMatrix, threshold: Any) -> QMatrix:
    """``U max(S - t, 0) V^H`` on the kernels, as ``A V max(1 - t / S, 0) V^H``, with no U."""
    if a.shape[-2] < a.shape[-1]:
        return shrunk(a.H, threshold).H
    kernels, xp = kernels_for(a), a.xp
    assert kernels is not None
    if xp.all(a.norm() <= threshold):
        return a.zeros(*a.shape[-2:])
    if xp.all(a.norm() <= _THRESHOLDS_FOR_THE_GRAM * threshold):
        squares, vectors = kernels.eigh(a.gram().to_array(), True, float(threshold) ** 2)
        s = xp.sqrt(xp.abs(squares))
        first = s.shape[-1] - int(xp.max(xp.count_nonzero(squares > threshold**2, axis=-1)))
        kept, v = s[..., first:], a.like(vectors[..., first:, :])
    else:
        s, vectors = kernels.right_vectors(stored(a), float(threshold))
        kept, v = s[..., : vectors.shape[-2]], a.like(vectors)
    images = a @ v
    if _is_due("svd", a) and len(a.shape) == 2 and v.shape[-1]:
        _expect_values("svd", a, s)
        _expect_orthonormal("svd", v)
        p = _probe(v)
        miss = a.H @ (images @ p) - v @ p.H.scale_columns(kept**2).H
        _expect("svd", a, miss.norm(), a.norm() ** 2)
    return (
        images.scale_columns(xp.where(kept > threshold, 1 - ratio(xp, threshold, kept), 0.0)) @ v.H
    )


def singular_values(a: QMatrix) -> Array:
    s = thin_svd.singular_values(a)
    if _is_due("values", a):
        _expect_values("svd", a, s)
    return s


def numerical_rank(a: QMatrix, rtol: float) -> Array:
    s = singular_values(a)
    if is_in_doubt(s, a, rtol):
        s = singular_values(widened(a))
    return a.xp.count_nonzero(is_kept(s, s[..., :1], rtol, a.eps), axis=-1)


def eigh(a: QMatrix) -> tuple[Array, QMatrix]:
    w, v = hermitian.eigh(a)
    if _is_due("eigh", a):
        _expect_spectral("eigh", a, v, w, v.H)
    return w, v


def eigenvalues(a: QMatrix) -> Array:
    w = hermitian.eigenvalues(a)
    if _is_due("values", a):
        _expect_values("eigh", a, w)
        expect_trace("eigh", a, w)
    return w


def lu(a: QMatrix) -> tuple[Array, QMatrix, QMatrix]:
    rows, lower, upper = pivoted_lu.separate_lu(a)
    if _is_due("lu", a):
        p = _probe(a)
        miss = pivoted_lu.take_rows(a @ p, rows) - lower @ (upper @ p)
        # The rounding of LU is relative to its factors, whose entries may grow.
        terms = lower @ _probe(lower).H.scale_columns(upper.H.column_norms()).H
        _expect("lu", a, miss.norm(), a.xp.maximum(terms.norm(), a.norm()))
    return rows, lower, upper


def cholesky(g: QMatrix) -> QMatrix:
    r = unchecked_cholesky(g)
    if _is_due("cholesky", g):
        _expect_product("cholesky", g, r.H, r)
    return r


def expect_similar(name: str, a: QMatrix, t: QMatrix, z: QMatrix) -> None:
    """That ``A = Z T Z^H``."""
    if 0 not in a.shape:
        p = _probe(a)
        _expect(name, a, (a @ (z @ p) - z @ (t @ p)).norm(), a.norm())
        _expect_orthonormal(name, z)


def expect_trace(name: str, a: QMatrix, real_parts: Array) -> None:
    _expect(name, a, a.xp.abs(a.xp.sum(real_parts, axis=-1) - a.trace()), a.norm())


def _is_due(kind: str, a: QMatrix) -> bool:
    is_ours = kernels_for(a) is not None or type(a.backend) is type(BACKENDS.find("numpy"))
    return not is_ours or min(a.shape[-2:]) >= _CHEAP_FROM[kind]


def _probe(a: QMatrix) -> QMatrix:
    return probes(a, a.shape[-1], 1)


def _expect_product(name: str, a: QMatrix, left: QMatrix, right: QMatrix) -> None:
    p = _probe(a)
    _expect(name, a, (a @ p - left @ (right @ p)).norm(), a.norm())


def _expect_spectral(name: str, a: QMatrix, u: QMatrix, s: Array, vh: QMatrix) -> None:
    p = _probe(a)
    _expect(name, a, (a @ p - u @ (vh @ p).H.scale_columns(s).H).norm(), a.norm())
    _expect_orthonormal(name, u)


def _expect_orthonormal(name: str, q: QMatrix) -> None:
    p = _probe(q)
    _expect(name, q, (q.H @ (q @ p) - p).norm(), p.norm())


def _expect_values(name: str, a: QMatrix, values: Array) -> None:
    """With no vectors to probe, what is left is that their squares add up to those of A."""
    size = a.norm()
    _expect(name, a, a.xp.abs(a.xp.linalg.vector_norm(values, axis=-1) - size), size)


def _expect(name: str, a: QMatrix, miss: Array, size: Array) -> None:
    allowed = (_ROUNDING + _ROUNDING_BY_SIZE * math.sqrt(math.prod(a.shape[-2:]))) * a.eps
    if not a.xp.all(miss <= min(allowed, _CEILING) * size):
        error = float(a.xp.max(ratio(a.xp, miss, size)))
        remedy = "float64" if a.backend.name == "numpy" else "backend 'numpy'"
        raise ConvergenceError(
            f"The factors of {name} on backend {a.backend.name!r} are off by {error:.1e}. Try "
            f"{remedy}. quatreg.testing.check_backend finds a faulty backend's fault."
        )
