"""Each kernel against the independent reference and against the array-API code."""

from itertools import product

import numpy as np
import pytest

import quatreg
from quatreg import QMatrix, factor
from quatreg.testing import reference as ref

pytestmark = [
    pytest.mark.host_only,
    pytest.mark.usefixtures("kernels"),
    pytest.mark.parametrize("dtype", [np.float64, np.float32]),
]

# Around the vectors, tiles, panels and blocks.
SIDES = [1, 2, 3, 4, 5, 7, 8, 9, 11, 12, 13, 16, 17, 23, 24, 25, 31, 32, 33, 47, 48, 49, 63, 64, 65]
LONG_SIDES = [95, 96, 97, 127, 129, 191, 193, 257]
SHAPES = [
    *((n, n) for n in (1, 2, 3, 5, 8, 9, 16, 17, 32, 33, 64, 97)),
    *((7, 1), (1, 7), (9, 8), (8, 9), (40, 13), (13, 40), (300, 9), (70, 49), (150, 131)),
]


def eps(dtype):
    return float(np.finfo(dtype).eps)


def layouts(a):
    """The same matrix in every way that it can lie in memory."""
    host = quatreg.backend_of(a)
    padded = np.pad(a, [(1, 1), (2, 1), (1, 0)])
    return [
        QMatrix.wrap(a, host),
        QMatrix.wrap(ref.adj(a).astype(a.dtype).copy(), host).H,
        QMatrix.wrap(a[::-1, ::-1].copy()[::-1, ::-1], host),
        QMatrix.wrap(np.repeat(a, 2, axis=1)[:, ::2], host),
        QMatrix.wrap(a.swapaxes(0, 1).copy().swapaxes(0, 1), host),
        QMatrix.wrap(np.asfortranarray(a), host),
        QMatrix.wrap(padded[1:-1, 2:-1, 1:], host),
    ]


def awkward(dtype):
    """Matrices of every shape, rank and grading."""
    low = 1e-140 if dtype == np.float64 else 1e-15
    graded = np.geomspace(1, low, 20)
    matrices = [
        *(ref.gaussian(*shape) for shape in SHAPES),
        *(ref.conditioned(60, 50, 100, rank)[0] for rank in (1, 25, 49)),
        ref.conditioned(70, 66, 1e20)[0],
        ref.orthonormal(35, 35),
        np.zeros((10, 9, 4)),
        np.ones((70, 60, 4)),
        ref.eye(12)[::-1],
        np.roll(ref.eye(12), 1, axis=1) * np.arange(12)[:, None],
        np.repeat(ref.gaussian(80, 4), 20, axis=1),
        ref.gaussian(24, 20) * graded[:, None],
        ref.gaussian(20, 20) * graded[::-1, None, None],
        ref.gaussian(20, 20) * graded[::-1, None, None] * graded[::-1, None],
    ]
    return [a.astype(dtype) for a in matrices]


def assert_orthonormal(q):
    assert ref.error(ref.mul(ref.adj(q), q), ref.eye(q.shape[1])) < 30 * eps(q.dtype)


def is_upper(r):
    return not np.tril(np.abs(r).sum(axis=-1), -1).any()


def test_products_of_every_size(dtype, no_kernels):
    rng = np.random.default_rng(0)
    sides = [*rng.choice(SIDES, (120, 3)), *rng.choice(SIDES + 4 * LONG_SIDES, (25, 3))]
    for m, k, n in [*sides, (3, 9001, 2), (20, 4200, 14), (2100, 20, 1), (1, 20, 2100), (2, 0, 3)]:
        a, b = ref.gaussian(m, k).astype(dtype), ref.gaussian(k, n, seed=1).astype(dtype)
        wanted = ref.mul(a, b)
        for left, right in product(layouts(a)[:2], layouts(b)[:2]):
            assert ref.error((left @ right).to_array(), wanted) < 10 * eps(dtype), (m, k, n)
        with no_kernels():
            plain = (QMatrix(a) @ QMatrix(b)).to_array()
        assert ref.error((QMatrix(a) @ QMatrix(b)).to_array(), plain) < 20 * eps(dtype)


@pytest.mark.parametrize(("m", "k", "n"), [(5, 3, 7), (70, 40, 1), (2, 40, 70), (33, 29, 27)])
def test_products_of_every_layout(dtype, m, k, n):
    a, b = ref.gaussian(m, k).astype(dtype), ref.gaussian(k, n, seed=1).astype(dtype)
    for left, right in product(layouts(a), layouts(b)):
        assert ref.error((left @ right).to_array(), ref.mul(a, b)) < 10 * eps(dtype)


def test_gram_matrices_are_exactly_hermitian(dtype):
    for shape in [*SHAPES, (30, 200), (40, 300), (5000, 30), (3, 20, 30)]:
        a = ref.gaussian(*shape).astype(dtype)
        gram = QMatrix(a).gram().to_array()
        assert ref.error(gram, ref.mul(ref.adj(a), a)) < 10 * eps(dtype), shape
        assert np.array_equal(gram, ref.adj(gram))


def test_stacks_broadcast_and_may_be_empty(dtype):
    for left, right in (((2, 1), (3,)), ((), (900,)), ((5,), ()), ((0,), ()), ((2, 0), (1,))):
        a, b = ref.gaussian(*left, 3, 4).astype(dtype), ref.gaussian(*right, 4, 2).astype(dtype)
        assert ref.error(quatreg.matmul(a, b), ref.mul(a, b)) < 10 * eps(dtype)
    for shape in ((0, 3, 4), (3, 0, 4), (0, 2, 2, 4)):
        empty = np.zeros(shape, dtype)
        assert not any(part.size for part in (*quatreg.svd(empty), *quatreg.qr(empty)))
        assert quatreg.pinv(empty).shape == quatreg.adjoint(empty).shape == ref.adj(empty).shape


def test_long_norms_and_adjoints(dtype):
    a = ref.gaussian(2, 301, 203).astype(dtype)
    wanted = np.linalg.norm(a.astype(float).reshape(2, -1), axis=1)
    assert ref.error(QMatrix(a).norm(), wanted) < 2 * eps(dtype)
    assert np.array_equal(quatreg.adjoint(a), ref.adj(a))


def test_qr(dtype, no_kernels):
    for a in awkward(dtype):
        q, r = quatreg.qr(a)
        assert ref.error(ref.mul(q, r), a) < 30 * eps(dtype), a.shape
        assert_orthonormal(q)
        assert is_upper(r)
    a = ref.gaussian(3, 50, 37).astype(dtype)
    with no_kernels():
        plain = quatreg.qr(a)
    assert max(map(ref.error, quatreg.qr(a), plain)) < 100 * eps(dtype)


def check_pivoted_qr(a):
    q, r, columns = factor.pivoted_qr(QMatrix(a))
    k, r = r.shape[0], r.to_array()
    thin = (q(k) @ QMatrix(a).identity(k)).to_array()
    assert ref.error(ref.mul(thin, r), a[:, columns]) < 30 * eps(a.dtype), a.shape
    assert ref.error((q(k).H @ QMatrix(a[:, columns])).to_array(), r) < 30 * eps(a.dtype)
    assert_orthonormal(thin)
    assert is_upper(r)
    # Whatever is left after each step is at most 16 times its pivot, as far as squares can tell.
    for j in range(k):
        longest = np.linalg.norm(r[j:, j:].astype(float), axis=(0, 2)).max()
        assert longest <= 16.1 * abs(r[j, j, 0]) + 10 * np.finfo(a.dtype).tiny ** 0.5


def test_pivoted_qr(dtype, no_kernels):
    for a in awkward(dtype):
        check_pivoted_qr(a)
        if a.size < 4000:
            with no_kernels():
                check_pivoted_qr(a)


def check_lu(a):
    factors = factor.lu(QMatrix(a))
    lower, upper = factors.lower.to_array(), factors.upper.to_array()
    pivoted = np.take_along_axis(a, factors.rows[..., None, None], axis=-3)
    assert ref.error(ref.mul(lower, upper), pivoted) < 50 * eps(a.dtype), a.shape
    assert np.linalg.norm(lower, axis=-1).max() <= 2.001
    assert is_upper(upper)
    assert is_upper(ref.adj(lower))
    return factors.rows


def test_lu(dtype, no_kernels):
    for a in awkward(dtype):
        check_lu(a)
    for shape in ((20, 20), (3, 9, 6), (2, 2, 6, 9)):
        a = ref.gaussian(*shape).astype(dtype)
        with no_kernels():
            rows = check_lu(a)
        assert np.array_equal(check_lu(a)[..., : min(shape[-2:])], rows[..., : min(shape[-2:])])


@pytest.mark.parametrize("n", [1, 2, 7, 16, 33, 64, 131])
def test_triangular_solves_and_cholesky(dtype, no_kernels, n):
    a, wanted = ref.conditioned(n, n, 10)
    matrix, b = QMatrix(a.astype(dtype)), ref.gaussian(n, 3).astype(dtype)
    inverse, bound = factor.lu(matrix).inverse(), 300 * eps(dtype)
    for x, dense in ((inverse, wanted), (inverse.H, ref.adj(wanted))):
        assert ref.error(x.dense().to_array(), dense) < bound
        assert ref.error((x @ QMatrix(b)).to_array(), ref.mul(dense, b)) < bound
    s = factor.inverse_cholesky(matrix.gram())
    assert is_upper(s.to_array())
    assert ref.error(s.H.gram().to_array(), ref.mul(wanted, ref.adj(wanted))) < bound
    with no_kernels():
        plain = factor.inverse_cholesky(matrix.gram()), factor.inverse_triangle(s)
    for found, other in zip((s, factor.inverse_triangle(s)), plain, strict=True):
        assert ref.error(found.to_array(), other.to_array()) < bound
    with pytest.raises(np.linalg.LinAlgError):
        factor.inverse_cholesky(matrix.gram().affine(1.0, -0.5 if n > 1 else -2))


def test_svd(dtype, no_kernels):
    for a in awkward(dtype):
        u, s, vh = quatreg.svd(a)
        wanted = np.linalg.svdvals(ref.to_complex(a))[::2]
        assert ref.error(ref.mul(u * s[:, None], vh), a) < 50 * eps(dtype), a.shape
        assert ref.error(s, wanted) < 30 * eps(dtype)
        assert quatreg.norm(a, "nuc") == pytest.approx(wanted.sum(), rel=100 * eps(dtype))
        assert_orthonormal(u)
        assert_orthonormal(ref.adj(vh).astype(dtype))
    a = ref.gaussian(2, 3, 12, 30).astype(dtype)
    with no_kernels():
        plain = quatreg.svd(a)[1]
    assert ref.error(quatreg.svd(a)[1], plain) < 30 * eps(dtype)


def test_factorisations_of_every_layout(dtype):
    a = ref.gaussian(21, 19).astype(dtype)
    for results in (
        lambda matrix: factor.qr(matrix)[0].to_array(),
        lambda matrix: factor.svd(matrix)[0].to_array(),
        lambda matrix: factor.lu(matrix).upper.to_array(),
        lambda matrix: factor.pivoted_qr(matrix).r.to_array(),
        lambda matrix: quatreg.pinv(matrix).to_array(),
    ):
        first, *others = map(results, layouts(a))
        assert all(np.array_equal(first, other) for other in others)


def test_extreme_scales(dtype):
    a, wanted = ref.conditioned(9, 9, 10)
    largest = 1e300 if dtype == np.float64 else 1e35
    for scale in (largest, largest**0.3, largest**-0.3, 1 / largest):
        scaled = (a * scale).astype(dtype)
        assert ref.error(quatreg.pinv(scaled), wanted / scale) < 1000 * eps(dtype)
        assert ref.error(quatreg.solve(scaled, scaled), ref.eye(9)) < 1000 * eps(dtype)
        assert ref.error(ref.mul(*quatreg.qr(scaled)), scaled) < 30 * eps(dtype)
        assert quatreg.cond(scaled) == pytest.approx(10, rel=1000 * eps(dtype))
    assert quatreg.cond((ref.eye(2) * [[1], [1e-30]]).astype(dtype)) == pytest.approx(1e30)


def test_input_that_is_not_finite_ends_in_an_error(dtype):
    a = ref.gaussian(40, 40).astype(dtype)
    a[7, 9, 2] = np.nan
    with pytest.raises(np.linalg.LinAlgError):
        factor.svd(QMatrix(a))
    assert np.isnan(factor.pivoted_qr(QMatrix(a)).r.to_array()).any()


def test_eigh_and_cholesky(dtype, no_kernels):
    for a in (each for each in awkward(dtype) if max(each.shape) < 200):
        gram = ref.mul(ref.adj(a), a)
        for matrix in (
            gram.astype(dtype),
            (gram - gram[0, 0, 0] * ref.eye(len(gram))).astype(dtype),
        ):
            matrix = (matrix + ref.adj(matrix).astype(dtype)) / 2
            w, v = quatreg.eigh(matrix)
            with no_kernels():
                assert ref.error(w, quatreg.eigvalsh(matrix)) < 50 * eps(dtype)
            assert_orthonormal(v)
            assert ref.error(ref.mul(v * w[:, None], ref.adj(v)), matrix) < 50 * eps(dtype)
        positive = (gram + (1 + np.abs(gram).max()) * ref.eye(len(gram))).astype(dtype)
        lower = quatreg.cholesky(positive)
        assert ref.error(ref.mul(lower, ref.adj(lower)), positive) < 20 * eps(dtype)


@pytest.mark.parametrize("shape", [(200, 200), (333, 210), (210, 333), (500, 490)])
def test_factorisations_in_several_panels(dtype, shape):
    a = ref.gaussian(*shape).astype(dtype)
    rows, lower, upper = quatreg.lu(a)
    assert ref.error(ref.mul(lower, upper), a[rows]) < 100 * eps(dtype)
    assert np.linalg.norm(lower, axis=-1).max() <= 2.001
    positive = (ref.mul(a, ref.adj(a)) + 100 * ref.eye(len(a))).astype(dtype)
    lower = quatreg.cholesky(positive)
    assert ref.error(ref.mul(lower, ref.adj(lower)), positive) < 20 * eps(dtype)
    positive[-20, -20, 0] = 0
    with pytest.raises(quatreg.NotPositiveDefiniteError):
        quatreg.cholesky(positive)


def test_a_picture_of_flat_blocks(dtype):
    a = ref.gaussian(6, 5).repeat(32, axis=0).repeat(32, axis=1).astype(dtype)
    u, s, vh = quatreg.svd(a)
    assert ref.error(ref.mul(u * s[:, None], vh), a) < 50 * eps(dtype)
    assert_orthonormal(u)
    check_pivoted_qr(a)
    assert ref.error(quatreg.pinv(a), ref.pinv(a, 1e-5)) < 1000 * eps(dtype)


def test_sums_between_products(dtype):
    a, b = (ref.gaussian(130, 130, seed=seed).astype(dtype) for seed in range(2))
    for left, right in product(layouts(a), layouts(b)[:3]):
        assert ref.error(left.add_scaled(right, -0.3).to_array(), a - 0.3 * b) < 2 * eps(dtype)
        assert ref.error(left.affine(0.3, 2).to_array(), 0.3 * a + 2 * ref.eye(130)) < eps(dtype)
    unaligned = np.frombuffer(b"\0" + a.tobytes(), dtype, offset=1).reshape(a.shape)
    assert quatreg.norm(unaligned) == quatreg.norm(a)


@pytest.mark.parametrize("loops", [True, False])
def test_both_ways_without_kernels(dtype, no_kernels, column_loops, loops):
    """LAPACK on the complex adjoint, and the loop over columns that stands behind it."""
    if loops:
        column_loops()
    for a in (each for each in awkward(dtype) if each.size < 10_000):
        with no_kernels():
            (q, r), (u, s, vh) = quatreg.qr(a), quatreg.svd(a)
        bound = 30 * eps(dtype) * min(a.shape[:2]) ** 0.5
        assert max(ref.error(ref.mul(q, r), a), ref.error(ref.mul(u * s[:, None], vh), a)) < bound
        assert_orthonormal(q)
        assert_orthonormal(u)
        assert is_upper(r)


@pytest.mark.parametrize("share", [2, 0.3, 1 / 63, 1 / 65, 1e-4, 0])
def test_shrinking_is_accurate_at_any_threshold(dtype, share):
    for a in (ref.conditioned(120, 100, 1e4)[0], ref.with_spectrum(9, 30, [1, *[1 / 62] * 8])[0]):
        threshold = share * float(np.linalg.norm(a))
        u, s, vh = np.linalg.svd(ref.to_complex(a), full_matrices=False)
        wanted = ref.from_complex(u * np.maximum(s - threshold, 0) @ vh)
        miss = quatreg.shrink(a.astype(dtype), threshold) - wanted
        assert np.linalg.norm(miss) < 50 * eps(dtype) * np.linalg.norm(a)
