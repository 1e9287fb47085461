"""Every dense factorisation, inverse and matrix function on the gallery, by its forward error.

Each problem is well-posed in its precision, so a refusal or a warning is a failure too. The QR
iterations of the kernels are held to a number of sweeps, which shows a stall with no clock.
"""

from functools import lru_cache

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import gallery
import quatreg
from quatreg.testing import reference as ref
from quatreg_backends import _kernels

QUICK_ORDERS, ORDERS = (6, 50), (130, 400)
LARGEST_ORDER = 800
# A Schur form of the largest order takes seconds, so only these matrices get one.
LARGEST_EIGENPROBLEMS = ("positive, geometric", "far from normal", "springs 0", "stiff permuted")
KAPPA = {"f8": 1e10, "f4": 1e3}
# The sweeps that one call may take for each row, and the calls that a check may make.
SWEEPS_OF_SVD, SWEEPS_OF_SCHUR = 4, 15

CHECKS = {"KNOWN_SVD": {}, "GRADED": {}, "KNOWN_EIGENVALUES": {}}


def check(family, sweeps=0, needs=None):
    """Enters a check of one family. `needs` says which of its matrices the check suits."""

    def enter(function):
        CHECKS[family][function.__name__] = function, sweeps, needs or (lambda known: True)
        return function

    return enter


class Case:
    def __init__(self, known, dtype):
        self.known, self.a, self.dtype = known, known.a.astype(dtype), dtype
        self.m, self.n = self.a.shape[:2]
        self.eps = float(np.finfo(dtype).eps)

    def expect(self, value, wanted, condition=1.0):
        """The error may be the condition number times the rounding of a stable method."""
        bound = (30 + 3 * max(self.m, self.n) ** 0.5) * self.eps * condition
        assert bound < 0.2, "this bound is too loose to mean anything"
        assert np.asarray(value).dtype.itemsize in (self.a.itemsize, 8)
        ref.expect_close(value, wanted, bound, "The answer")

    def expect_product(self, factors, wanted):
        """On a few vectors, since whole products would take longer than the factorisation."""
        x = found = ref.gaussian(wanted.shape[1], 3, seed=5)
        for factor in reversed(factors):
            found = ref.mul(factor, found)
        self.expect(found, ref.mul(wanted, x), 2)

    def expect_orthonormal(self, q):
        self.expect_product([ref.adj(q), q], ref.eye(q.shape[1]))


def is_square(known):
    return known.a.shape[:2] == (known.rank, known.rank)


@check("KNOWN_SVD", SWEEPS_OF_SVD)
def svd(c):
    u, s, vh = quatreg.svd(c.a)
    c.expect(s, np.pad(c.known.s, (0, len(s) - c.known.rank)))
    c.expect_product([u * s[:, None], vh], c.known.a)
    c.expect_orthonormal(u)
    c.expect_orthonormal(ref.adj(vh))


@check("KNOWN_SVD", 5 * SWEEPS_OF_SVD)
def singular_values(c):
    c.expect(quatreg.svdvals(c.a)[: c.known.rank], c.known.s)
    c.expect(quatreg.norm(c.a, 2), c.known.s[0])
    assert quatreg.matrix_rank(c.a) == c.known.rank
    if c.known.rank == min(c.m, c.n):
        c.expect(quatreg.cond(c.a), c.known.kappa, c.known.kappa)


@check("KNOWN_SVD", 3 * SWEEPS_OF_SVD)
def leading_triplets(c):
    s = quatreg.svd(c.a, rank=2).S
    assert np.all(np.abs(s - c.known.s[:2]) <= 1e-4 * c.known.s[:2] + 50 * c.eps * s[0])


@check("KNOWN_SVD", 2 * SWEEPS_OF_SVD)
def pinv(c):
    c.expect(quatreg.pinv(c.a), ref.adj(c.known.with_values(1 / c.known.s)), c.known.kappa)


@check("KNOWN_SVD", 2 * SWEEPS_OF_SVD)
def pinv_by_qsvd(c):
    wanted = ref.adj(c.known.with_values(1 / c.known.s))
    c.expect(quatreg.pinv(c.a, solver="qsvd"), wanted, c.known.kappa)


@check("KNOWN_SVD", needs=lambda known: known.rank == min(known.a.shape[:2]))
def pinv_by_newton_schulz(c):
    wanted = ref.adj(c.known.with_values(1 / c.known.s))
    c.expect(quatreg.pinv(c.a, solver="ns"), wanted, c.known.kappa)


@check("KNOWN_SVD", 2 * SWEEPS_OF_SVD)
def truncated_pinv(c):
    """The cutoff lies in the widest gap of the values that keep half of their digits."""
    s = np.r_[c.known.s, 0]
    last = np.argmax((1 - s[1:] / s[:-1]) * (s[:-1] > c.eps**0.25 * s[0]))
    rtol, gap = (s[last] + s[last + 1]) / 2 / s[0], (s[last] - s[last + 1]) / s[0]
    wanted = ref.adj(c.known.with_values((np.arange(c.known.rank) <= last) / c.known.s))
    c.expect(quatreg.pinv(c.a, rtol=rtol), wanted, 1 / gap)


@check("KNOWN_SVD", 2 * SWEEPS_OF_SVD)
def lstsq(c):
    y = ref.gaussian(c.known.rank, 2)
    b = ref.mul(c.known.u, y * c.known.s[:, None, None]).astype(c.dtype)
    c.expect(quatreg.lstsq(c.a, b), ref.mul(c.known.v, y), c.known.kappa)


@check("KNOWN_SVD", SWEEPS_OF_SVD)
def ridge(c):
    s, root = c.known.s, c.known.s[0] / 10
    wanted = ref.adj(c.known.with_values(s / (s**2 + root**2)))
    c.expect(quatreg.pinv(c.a, ridge=root**2), wanted, 100)


@check("KNOWN_SVD", 4 * SWEEPS_OF_SVD, is_square)
def solve_and_inv(c):
    inverse, b = ref.adj(c.known.with_values(1 / c.known.s)), ref.gaussian(c.n, 2)
    c.expect(quatreg.solve(c.a, b.astype(c.dtype)), ref.mul(inverse, b), c.known.kappa)
    c.expect(quatreg.inv(c.a), inverse, c.known.kappa)


@check("KNOWN_SVD", 4 * SWEEPS_OF_SVD, is_square)
def determinant(c):
    found, wanted = quatreg.slogdet(c.a).logabsdet, np.log(c.known.s).sum()
    assert abs(found - wanted) <= c.eps * (30 * np.sum(c.known.s[0] / c.known.s) + abs(wanted))


@check("KNOWN_SVD")
def qr_and_lu(c):
    q, r = quatreg.qr(c.a)
    c.expect_product([q, r], c.known.a)
    c.expect_orthonormal(q)
    rows, lower, upper = quatreg.lu(c.a)
    x = ref.gaussian(c.n, 3)
    c.expect(ref.mul(lower, ref.mul(upper, x)), ref.mul(c.known.a[rows], x), c.n**0.5)


@check("KNOWN_SVD", SWEEPS_OF_SVD)
def polar(c):
    u, p = quatreg.polar(c.a)
    c.expect(p, ref.mul(c.known.v * c.known.s[:, None], ref.adj(c.known.v)))
    if c.known.rank == min(c.m, c.n):
        c.expect(u, c.known.with_values(np.ones(c.known.rank)), c.known.kappa)


@check("KNOWN_SVD", 2 * SWEEPS_OF_SVD, lambda known: known.rank < known.a.shape[1])
def null_space(c):
    basis, x = quatreg.null_space(c.a), ref.gaussian(c.n, 3)
    assert basis.shape[1] == c.n - c.known.rank
    wanted = x - ref.mul(c.known.v, ref.mul(ref.adj(c.known.v), x))
    c.expect(ref.mul(basis, ref.mul(ref.adj(basis), x)), wanted, c.known.kappa)


@check("KNOWN_SVD", SWEEPS_OF_SVD)
def shrink(c):
    threshold = float(c.known.s[0]) / 20
    wanted = c.known.with_values(np.maximum(c.known.s - threshold, 0))
    c.expect(quatreg.shrink(c.a, threshold), wanted, 2)


@check("GRADED")
def scaled_inverse(c):
    """Each row and column of the answer is judged on its own scale."""
    known, wanted = c.known, ref.from_complex(np.linalg.inv(ref.to_complex(c.known.b)))
    x = quatreg.inv(c.a, rtol=0)
    c.expect(x * known.columns[:, None, None] * known.rows[:, None], wanted, 5)
    b = ref.gaussian(c.n, 1)
    x = quatreg.solve(c.a, (b * known.rows[:, None, None]).astype(c.dtype), rtol=0)
    c.expect(x * known.columns[:, None, None], ref.mul(wanted, b), 5)


@check("GRADED")
def scaled_determinant(c):
    wanted = np.log(c.known.rows).sum() + np.log(c.known.columns).sum()
    c.expect(quatreg.slogdet(c.a).logabsdet, wanted)


@check("GRADED")
def lu_factors(c):
    known, (rows, lower, upper) = c.known, quatreg.lu(c.a)
    assert np.array_equal(rows, np.arange(c.n))
    c.expect(lower / known.rows[:, None, None] * known.rows[:, None], known.lower)
    c.expect(upper / known.rows[:, None, None] / known.columns[:, None], known.upper)


@check("GRADED", needs=lambda known: known.rows.min() == 1)
def qr_and_cholesky_factors(c):
    q, r = gallery.unitary(c.n), c.known.upper * c.known.columns[:, None]
    found = quatreg.qr(ref.mul(q, r).astype(c.dtype))
    c.expect(found.Q, q, 3)
    c.expect(found.R / c.known.columns[:, None], c.known.upper, 3)
    r = c.known.upper * c.known.columns[:, None] ** 0.5
    found = quatreg.cholesky(ref.mul(ref.adj(r), r).astype(c.dtype), upper=True)
    c.expect(found / c.known.columns[:, None] ** 0.5, c.known.upper, 3)


@check("GRADED", 2 * SWEEPS_OF_SVD)
def graded_spectra(c):
    adjoint = ref.to_complex(c.known.a)
    c.expect(quatreg.svdvals(c.a), s := np.linalg.svdvals(adjoint)[::2])
    gram = ref.from_complex(adjoint.conj().T @ adjoint).astype(c.dtype)
    c.expect(quatreg.eigh(gram).eigenvalues, s[::-1] ** 2)


def has(*functions):
    return lambda known: not known.conditions.keys().isdisjoint(functions)


def expect_eigenvalues(c, found):
    wanted = c.known.values.real + 1j * np.abs(c.known.values.imag)
    _, partners = linear_sum_assignment(np.abs(wanted[:, None] - found))
    condition = c.known.conditions.get("eig") or c.known.conditions["eigvals"]
    c.expect(found[partners].view(c.dtype), wanted.view(float), condition)


@check("KNOWN_EIGENVALUES", SWEEPS_OF_SCHUR, has("eig", "eigvals"))
def eigvals(c):
    expect_eigenvalues(c, quatreg.eigvals(c.a))


@check("KNOWN_EIGENVALUES", 2 * SWEEPS_OF_SCHUR, has("eig"))
def eig(c):
    w, v = quatreg.eig(c.a)
    miss = ref.mul(c.known.a, v) - gallery.times_complex(v.astype(float), w)
    allowed = (35 + 10 * c.n**0.5) * c.eps * np.linalg.norm(c.known.a)
    assert np.linalg.norm(miss, axis=(0, 2)).max() <= allowed
    expect_eigenvalues(c, w)


@check("KNOWN_EIGENVALUES", SWEEPS_OF_SCHUR)
def schur_and_hessenberg(c):
    for (t, z), band in ((quatreg.schur(c.a), -1), (quatreg.hessenberg(c.a), -2)):
        assert not np.tril(t.any(axis=-1), band).any()
        c.expect_product([z, t, ref.adj(z)], c.known.a)
        c.expect_orthonormal(z)


@check("KNOWN_EIGENVALUES", 2 * SWEEPS_OF_SVD, has("eigh"))
def eigh(c):
    (w, v), wanted = quatreg.eigh(c.a), np.sort(c.known.values.real)
    c.expect(w, wanted)
    c.expect(quatreg.eigvalsh(c.a), wanted)
    c.expect_product([v * w[:, None], ref.adj(v)], c.known.a)
    c.expect_orthonormal(v)


@check("KNOWN_EIGENVALUES", needs=has("cholesky"))
def cholesky(c):
    lower, pivots = quatreg.cholesky(c.a), c.known.values.real
    c.expect_product([lower, ref.adj(lower)], c.known.a)
    miss = 2 * np.log(lower[..., 0].diagonal().astype(float)).sum() - np.log(pivots).sum()
    assert abs(miss) <= 30 * c.eps * np.sum(1 / pivots)


@check("KNOWN_EIGENVALUES", 2 * SWEEPS_OF_SVD, has("expm"))
def expm(c):
    c.expect(quatreg.expm(c.a), c.known.of(np.exp(c.known.values)), c.known.conditions["expm"])


@check("KNOWN_EIGENVALUES", 3 * SWEEPS_OF_SCHUR, has("sqrtm"))
def sqrtm(c):
    c.expect(quatreg.sqrtm(c.a), c.known.of(np.sqrt(c.known.values)), c.known.conditions["sqrtm"])


@check("KNOWN_EIGENVALUES", 2 * SWEEPS_OF_SCHUR, has("logm"))
def logm(c):
    c.expect(quatreg.logm(c.a), c.known.of(np.log(c.known.values)), c.known.conditions["logm"])


@check("KNOWN_EIGENVALUES", 2 * SWEEPS_OF_SCHUR, has("sylvester"))
def solve_sylvester(c):
    x, b = ref.gaussian(c.n, 4), ref.eye(4) + ref.gaussian(4, 4, seed=1) / 16
    q = ref.mul(c.known.a, x) + ref.mul(x, b)
    found = quatreg.solve_sylvester(c.a, b.astype(c.dtype), q.astype(c.dtype))
    c.expect(found, x, c.known.conditions["sylvester"])


@lru_cache(maxsize=2)
def built(family, name, n, dtype):
    size = KAPPA[dtype] ** (4 if family == "GRADED" else 1)
    return getattr(gallery, family)[name](n, size)


def cases():
    for family, checks in CHECKS.items():
        for name, make in getattr(gallery, family).items():
            sample = make(QUICK_ORDERS[0], 100.0)
            is_quick_enough = family != "KNOWN_EIGENVALUES" or name in LARGEST_EIGENPROBLEMS
            for n in (*QUICK_ORDERS, *ORDERS, *[LARGEST_ORDER] * is_quick_enough):
                marks = () if n in QUICK_ORDERS else pytest.mark.gallery
                for dtype in KAPPA:
                    for function, (_, _, suits) in checks.items():
                        if suits(sample) and (n < LARGEST_ORDER or "newton" not in function):
                            label = f"{name}-{n}-{dtype}-{function}"
                            yield pytest.param(
                                family, name, n, dtype, function, id=label, marks=marks
                            )


@pytest.mark.parametrize(("family", "name", "n", "dtype", "function"), list(cases()))
def test_forward_error(family, name, n, dtype, function):
    (run, sweeps_per_row, _), kernels = CHECKS[family][function], _kernels.chosen()
    case = Case(built(family, name, n, dtype), dtype)
    before = kernels.module.sweeps_taken() if kernels else 0
    run(case)
    if kernels:
        assert kernels.module.sweeps_taken() - before <= sweeps_per_row * n
