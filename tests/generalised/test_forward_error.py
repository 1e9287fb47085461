"""Families with known answers. None may come back wrong, and no well-conditioned one be refused."""

from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag, hilbert

import quatreg
from examples import real
from quatreg.testing import reference as ref

pytestmark = pytest.mark.parametrize("dtype", ["f8", "f4"])


def judge(cases, dtype):
    """Each case is a label, a call, its answer, and how far rounding can be magnified in it."""
    counts, eps = Counter(), np.finfo(dtype).eps
    for label, call, wanted, sensitivity in cases:
        try:
            error = ref.error(call(), wanted)
        except quatreg.ConvergenceError:
            assert sensitivity * eps > 1e-5, label
            counts["refused"] += 1
        else:
            assert error < min(300 * sensitivity * eps, 1e-3 if dtype == "f8" else 2e-2), label
            counts["right"] += 1
    print(dict(counts))  # noqa: T201
    assert counts["right"]


def small_values(dtype):
    return 10.0 ** -np.arange(0, 11, 2) if dtype == "f8" else 10.0 ** -np.arange(4)


def beside_a_jordan_block(value, index):
    a = block_diag(np.diag([1, value]), np.eye(index, k=1))
    return real(a), real(np.diag([1, 1 / value] + [0] * index))


def test_drazin_keeps_a_small_eigenvalue_beside_exact_zeros(dtype):
    def cases():
        for value, index, seed in product(small_values(dtype), range(1, 8), range(4)):
            a, wanted = beside_a_jordan_block(value, index)
            if seed > 1:  # a coupling, which leaves only the columns of zeros
                t = np.eye(len(a)) + np.eye(len(a), k=-2) * (np.arange(len(a)) == 0)
                a, wanted = (ref.mul(real(t), x, real(np.linalg.inv(t))) for x in (a, wanted))
            order = np.random.default_rng(seed).permutation(len(a)) if seed % 2 else slice(None)
            a, wanted = (x[order][:, order] for x in (a, wanted))
            yield (value, index, seed), partial(quatreg.drazin, a.astype(dtype)), wanted, 1 / value

    judge(cases(), dtype)


@pytest.mark.slow
def test_drazin_under_a_similarity(dtype):
    def cases():
        for value, index, kappa, seed in product(
            small_values(dtype), range(1, 7), (1, 10), range(4)
        ):
            t, t_inverse = ref.conditioned(index + 2, index + 2, kappa, seed=seed)
            a, wanted = (ref.mul(t, x, t_inverse) for x in beside_a_jordan_block(value, index))
            sensitivity = 10 * kappa ** min(index + 1, 3) / value ** (index + 1)
            call = partial(quatreg.drazin, a.astype(dtype))
            yield (value, index, kappa, seed), call, wanted, sensitivity

    judge(cases(), dtype)


@pytest.mark.slow
def test_a_jordan_block_in_any_unitary_basis_has_the_inverse_zero(dtype):
    for n, seed in product(range(2, 12), range(20)):
        u = ref.orthonormal(n, n, seed)
        a = ref.mul(u, real(np.eye(n, k=1)), ref.adj(u)).astype(dtype)
        assert not quatreg.drazin(a).any()


def exactly(a):
    return np.vectorize(Fraction, [object])(np.asarray(a, float))


def exact_inverse(a):
    """Gauss and Jordan on a positive definite matrix of fractions."""
    work = np.hstack([a, exactly(np.eye(len(a)))])
    for j in range(len(a)):
        work[j] /= work[j, j]
        work -= np.outer(work[:, j] * (np.arange(len(a)) != j), work[j])
    return work[:, len(a) :]


def units(n, seed):
    """A diagonal of units. It makes a real problem a quaternion one, with no rounding."""
    return np.eye(n)[..., None] * np.eye(4)[np.random.default_rng(seed).integers(4, size=n)]


@pytest.mark.slow
def test_weights_of_any_size(dtype):
    def cases():
        shapes = [(4, 4, 4), (7, 3, 3), (3, 7, 3), (6, 5, 3)]
        spreads = (1, 1e2, 1e8, 1e18, 1e40) if dtype == "f8" else (1, 1e2, 1e5, 1e8, 1e12)
        for (m, n, rank), spread, grade, seed in product(shapes, spreads, (1, 8), range(4)):
            rng = np.random.default_rng(seed)
            f = rng.integers(-99, 99, (m, rank)) / 128 / grade ** np.arange(rank)
            g = rng.integers(-9, 9, (rank, n)) / 8 + 2 * np.eye(rank, n)
            w, v = (rng.permutation(np.geomspace(1, spread, k)).astype(dtype) for k in (m, n))
            fw, gv = exactly(f).T * exactly(w), exactly(g) / exactly(v)
            wanted = gv.T @ exact_inverse(gv @ exactly(g).T) @ exact_inverse(fw @ exactly(f)) @ fw
            p, q = units(m, seed), units(n, seed + 9)
            a = ref.mul(p, real(f @ g), q).astype(dtype)
            wanted = ref.mul(ref.adj(q), real(wanted.astype(float)), ref.adj(p))
            weights = map(quatreg.diag, (w, v)) if seed % 2 else (w, v)
            size = np.linalg.norm(a) * np.linalg.norm(wanted)
            sensitivity = size**2 / (np.linalg.norm(a) * np.linalg.norm(ref.pinv(a, 1e-6)))
            call = partial(quatreg.weighted_pinv, a, *weights)
            yield (m, n, spread, grade, seed), call, wanted, sensitivity

    judge(cases(), dtype)


@pytest.mark.parametrize("ridge", [0.0, 1e-30])
def test_weights_do_not_change_the_rank(dtype, ridge, on):
    value, weight = (1e-8, 1e18) if dtype == "f8" else (1e-3, 1e8)
    a = real(np.diag([1, value])).astype(dtype)
    for stack in (a, np.stack([a, a])):
        x = on(quatreg.weighted_pinv, stack, rows=[weight, 1], ridge=ridge)
        assert np.allclose(x, real(np.diag([1, 1 / value])), rtol=1e-5)
    nearly_cut = real(np.diag([1, 5 * np.finfo(dtype).eps])).astype(dtype)
    assert on(quatreg.weighted_pinv, nearly_cut, rows=[100, 1], full_output=True)[1].rank == 2


def test_heavy_rows_that_nearly_repeat_are_reported(dtype):
    eps = np.finfo(dtype).eps
    a = real(np.array([[1, 1], [1, 1 + 2 * eps], [1, -1], [1, 0]])).astype(dtype)
    with pytest.raises(quatreg.ConvergenceError, match="rounding alone"):
        quatreg.weighted_pinv(a, rows=[eps**-2, eps**-2, 1, 1])


@pytest.mark.slow
def test_dual_least_squares(dtype):
    def cases():
        shapes = [(5, 5, 5), (8, 4, 4), (4, 8, 4), (7, 6, 4)]
        for (m, n, rank), value, seed in product(shapes, small_values(dtype), range(6)):
            # A(t) = (I + t G) A (I + t H), and x(t) = A(t)^H y stays in its row space.
            a, _ = ref.conditioned(m, n, 1 / value, rank, seed)
            g, h = (ref.gaussian(k, k, seed=seed + k) / k for k in (m, n))
            change = ref.mul(g, a) + ref.mul(a, h)
            v = ref.orthonormal(n, rank, 2 * seed + 1)
            x = ref.mul(v, ref.gaussian(rank, 2, seed=seed))
            slope = ref.mul(ref.adj(h), x)
            b = ref.mul(a, x), ref.mul(a, slope) + ref.mul(change, x)
            pairs = [tuple(each.astype(dtype) for each in pair) for pair in ((a, change), b)]
            call = partial(quatreg.dual.lstsq, *pairs)
            yield (m, n, value, seed), lambda call=call: call()[1], slope, 10 / value**2

    judge(cases(), dtype)


def test_the_dual_part_is_as_good_as_two_solves(dtype):
    n = 5 if dtype == "f8" else 2
    a, change, (x, slope) = real(hilbert(n)), ref.gaussian(n, n), ref.gaussian(2, n, 1, seed=1)
    b = ref.mul(a, x), ref.mul(a, slope) + ref.mul(change, x)
    pairs = [tuple(each.astype(dtype) for each in pair) for pair in ((a, change), b)]
    assert ref.error(quatreg.dual.lstsq(*pairs)[1], slope) < 1e-4


@pytest.mark.parametrize("shape", [(5, 3), (3, 5), (4, 4)])
@pytest.mark.parametrize("ridge", [0.0, 0.3])
def test_the_dual_part_is_the_derivative(dtype, shape, ridge):
    (a, change), (b, rise) = ref.gaussian(2, *shape), ref.gaussian(2, shape[0], 2, seed=1)
    ahead, behind = (
        ref.mul(ref.ridge_inverse(a + t * change, ridge), b + t * rise) for t in (1e-6, -1e-6)
    )
    pairs = [tuple(each.astype(dtype) for each in pair) for pair in ((a, change), (b, rise))]
    slope = quatreg.dual.lstsq(*pairs, ridge=ridge)[1]
    assert ref.error(slope, (ahead - behind) / 2e-6) < (1e-8 if dtype == "f8" else 1e-4)
