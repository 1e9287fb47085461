import numpy as np
import pytest

import quatreg
from examples import EPS, A, B
from quatreg.testing import reference as ref

SPECTRA = [[1], [2, 2, 2, -2, -2], [0, 0, 0], [5, 1, 1, 1 + 1e-9, 0, 0, -3], np.arange(40) // 8 - 2]


def is_unitary(q, bound=200 * EPS):
    return (
        ref.error(ref.mul(ref.adj(q), q), ref.eye(q.shape[-2]) + 0 * ref.mul(ref.adj(q), q)) < bound
    )


def hermitian(w):
    v = ref.orthonormal(len(w), len(w))
    return ref.mul(v * np.asarray(w, float)[:, None], ref.adj(v))


@pytest.mark.parametrize("w", SPECTRA, ids=str)
@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_eigh(on, w, scale):
    for a in (hermitian(w), quatreg.diag(w)):
        values, v = on(quatreg.eigh, a * scale)
        assert ref.error(values / scale, np.sort(w)) < 100 * EPS
        assert ref.error(on(quatreg.eigvalsh, a * scale) / scale, np.sort(w)) < 100 * EPS
        assert is_unitary(v)
        assert ref.error(ref.mul(v * (values / scale)[:, None], ref.adj(v)), a) < 200 * EPS


def test_eigh_where_the_complex_vectors_are_of_no_use(no_kernels, monkeypatch):
    monkeypatch.setattr("quatreg.factor.hermitian.orthonormal_half", lambda *_: None)
    a = hermitian(SPECTRA[3])
    with no_kernels():
        w, v = quatreg.eigh(a)
    assert ref.error(ref.mul(v * w[:, None], ref.adj(v)), a) < 200 * EPS


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("scale", [1, 2e30])
def test_cholesky_and_inv(on, dtype, scale):
    root = ref.gaussian(2, 30, 9)
    a, bound = (ref.mul(ref.adj(root), root) * scale).astype(dtype), 100 * np.finfo(dtype).eps
    lower = on(quatreg.cholesky, a)
    assert lower.dtype == dtype
    assert not np.triu(np.abs(lower).sum(axis=-1), 1).any()
    assert ref.error(ref.mul(lower, ref.adj(lower)), a) < bound
    assert ref.error(on(quatreg.inv, a), ref.pinv(a)) < 10 * bound


@pytest.mark.parametrize("shape", [(6, 6), (7, 3), (3, 7)])
@pytest.mark.parametrize("rank", [0, 2, 3])
def test_lu_null_space_and_the_full_svd(on, shape, rank):
    (m, n), k = shape, min(shape)
    a = ref.with_spectrum(m, n, [4, 4, 1][:rank])[0] * 1e30 if rank else np.zeros((m, n, 4))
    rows, lower, upper = on(quatreg.lu, a)
    assert ref.error(ref.mul(lower, upper), a[rows]) < 100 * EPS
    null = on(quatreg.null_space, a)
    assert null.shape == (n, n - rank, 4)
    assert is_unitary(null)
    assert np.abs(ref.mul(a, null)).max(initial=0) < 1e30 * 100 * EPS
    u, s, vh = on(quatreg.svd, a, full_matrices=True)
    assert (u.shape, vh.shape) == ((m, m, 4), (n, n, 4))
    assert is_unitary(u) and is_unitary(vh)  # noqa: PT018
    assert ref.error(ref.mul(u[:, :k] * s[:, None], vh[:k]), a) < 100 * EPS
    assert ref.error(on(quatreg.svdvals, a), s) < 100 * EPS


@pytest.mark.parametrize(
    "s",
    [1 / np.arange(1, 121), np.ones(120), [3] * 9 + [1] * 40, [2, 1], np.geomspace(1, 1e-40, 60)],
    ids=["decaying", "flat", "repeated", "deficient", "steep"],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_leading_triplets(s, dtype):
    a, rounding = ref.with_spectrum(150, 120, s)[0].astype(dtype), 200 * np.finfo(dtype).eps
    wanted = np.r_[s, np.zeros(6)][:6]
    for matrix in (a, ref.adj(a).astype(dtype), np.stack([a, a])):
        u, values, vh = quatreg.svd(matrix, rank=6)
        assert np.all(np.abs(values - wanted) <= 1e-6 * wanted + rounding)
        assert is_unitary(u, rounding)
        misses = ref.mul(ref.adj(matrix), u) - ref.adj(vh) * values[..., None, :, None]
        assert np.all(np.linalg.norm(misses, axis=(-3, -1)) <= 1e-4 * values + rounding)


def test_shrink(on):
    u, v, s = ref.orthonormal(7, 4), ref.orthonormal(5, 4, seed=1), np.array([5.0, 3, 3, 1])

    def of(values):
        return ref.mul(u * np.array(values)[:, None], ref.adj(v))

    stack = np.stack([of(s), 1e20 * of(s)])
    assert ref.error(on(quatreg.shrink, stack, 2)[0], of([3, 1, 1, 0])) < 100 * EPS
    assert (
        ref.error(on(quatreg.shrink, of(s), lambda s: 3 / (s + 1e-30)), of([4.4, 2, 2, 0])) < 1e-14
    )
    assert not on(quatreg.shrink, of(s), 6).any()


@pytest.mark.parametrize("shape", [(0, 0), (0, 3, 3)])
def test_empty_input(on, shape):
    a = np.zeros((*shape, 4))
    for function in (quatreg.inv, quatreg.cholesky, quatreg.drazin, lambda a: quatreg.shrink(a, 1)):
        assert on(function, a).shape == a.shape
    assert on(quatreg.eigh, a)[0].shape == on(quatreg.svdvals, a).shape == shape[:-1]
    assert on(quatreg.lu, a)[1].shape == a.shape
    assert np.array_equal(on(quatreg.null_space, np.zeros((0, 3, 4))), ref.eye(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quatreg.eigh(A), "not Hermitian"),
        (lambda: quatreg.eigvalsh(A[:1]), "square"),
        (lambda: quatreg.cholesky(hermitian([1, -1])), "not positive definite"),
        (lambda: quatreg.cholesky(np.nan * A), "NaN"),
        (lambda: quatreg.inv(B), "singular"),
        (lambda: quatreg.inv(np.stack([A, A, B, A, A])), "singular"),
        (lambda: quatreg.inv(A[:1]), "square"),
        (lambda: quatreg.svd(A, rank=3), "shorter side"),
        (lambda: quatreg.shrink(A, -1), "negative"),
        (lambda: quatreg.shrink(A, np.ones(3)), "shape"),
        (lambda: quatreg.null_space(np.stack([A, B])), "from 1 to 2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(quatreg.QuatregError, match=message):
        call()
