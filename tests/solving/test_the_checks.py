"""The checks alone, on answers whose errors are known: just inside a limit, and just outside."""

from functools import partial

import numpy as np
import pytest

import quatreg
from examples import EPS
from quatreg import QMatrix
from quatreg.checks import check_number
from quatreg.factor import residuals
from quatreg.solving.kinds.backward_error import verify_solution
from quatreg.solving.kinds.penrose import passes_at_once, verify
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only
M, N, RANK = 40, 30, 20
U, V = ref.orthonormal(M, M), ref.orthonormal(N, N, seed=1)


def between(left, middle, right):
    return ref.mul(ref.mul(left, middle), ref.adj(right))


def diagonal(values, rows, columns):
    matrix = np.zeros((rows, columns, 4))
    matrix[range(len(values)), range(len(values)), 0] = values
    return matrix


def judge(name, s, inverse, rtol=1e-14, tol=0.0, final=True, dtype="f8"):
    """Of ``U diag(s) V^H``, given its `inverse` in those bases."""
    a, x = between(U, diagonal(s, M, N), V).astype(dtype), between(V, inverse, U).astype(dtype)
    problem = quatreg.Problem(QMatrix(a), rtol, np.random.default_rng, tol=tol)
    return verify(quatreg.solvers()[name], problem, QMatrix(x), final)


def spoilt(s, block, error):
    inverse = diagonal(1 / s, N, M)
    noise = ref.gaussian(*inverse[block].shape[:2], seed=2)
    inverse[block] += error * noise * np.linalg.norm(inverse) / np.linalg.norm(noise)
    return inverse


KEPT, REST = slice(RANK), slice(RANK, None)


@pytest.mark.parametrize("scale", [1 / 16, 16])
@pytest.mark.parametrize(
    ("name", "rank", "block"),
    [
        ("cod", RANK, (KEPT, KEPT)),  # AXA = A
        ("cod", RANK, (REST, REST)),  # XAX = X
        ("cod", RANK, (KEPT, REST)),  # AX is Hermitian
        ("cod", RANK, (REST, KEPT)),  # XA is Hermitian
        ("ns", RANK, (KEPT, REST)),
        ("ns", RANK, (REST, KEPT)),
        ("cholqr", N, (KEPT, KEPT)),
        ("cholqr", N, (KEPT, slice(N, None))),
    ],
)
def test_each_penrose_equation_is_held_to_100_kappa_eps(name, rank, block, scale):
    s = np.full(rank, scale)
    assert judge(name, s, spoilt(s, block, 40 * EPS)).accepted
    verdict = judge(name, s, spoilt(s, block, 500 * EPS))
    assert not verdict.accepted
    assert "misses the Penrose equations" in verdict.reason
    assert 250 * EPS < verdict.residual < 1200 * EPS
    assert not judge(name, s, spoilt(s, block, 200 * EPS)).accepted


def test_a_solver_for_full_rank_may_drop_nothing():
    verdict = judge("cholqr", np.ones(N), diagonal(np.ones(RANK), N, M))
    assert not verdict.accepted
    assert verdict.residual == pytest.approx((1 - RANK / N) ** 0.5, rel=0.2)


def test_only_an_iteration_may_have_ax_kappa_times_worse():
    s = np.r_[1, np.full(N - 2, 1e-2), 1e-4]
    inverse = diagonal(1 / s, N, M)
    inverse[0, N - 1, 0] = 1e-7
    assert judge("ns", s, inverse).accepted
    assert not judge("cod", s, inverse).accepted


def judge_as_given(name, a, x, rtol):
    problem = quatreg.Problem(QMatrix(a), rtol, np.random.default_rng)
    return verify(quatreg.solvers()[name], problem, QMatrix(x), True).accepted


def test_an_iteration_may_invert_a_square_matrix_from_either_side():
    s = np.r_[1, np.full(N - 2, 1e-2), 1e-4]
    for entry in ((0, N - 1, 0), (N - 1, 0, 0)):
        a, x = diagonal(s, N, N), diagonal(1 / s, N, N)
        x[entry] = 1e-7
        assert judge_as_given("cgne", a, x, 1e-14)
        x[entry] = 1e-3
        assert not judge_as_given("cgne", a, x, 1e-14)


def test_with_no_cutoff_only_an_exact_zero_may_go():
    a = np.stack([diagonal([1, 1, last], 4, 3) for last in (0, 1e-30)])
    x = np.stack([diagonal([1, 1], 3, 4)] * 2)
    assert judge_as_given("cod", a, x, 0.0).tolist() == [True, False]


@pytest.mark.parametrize(("final", "limit"), [(True, 100), (False, 25)])
@pytest.mark.parametrize("kappa", [1e3, 1e6])
def test_the_allowance_grows_with_kappa(kappa, final, limit):
    s = np.r_[1, np.full(N - 2, kappa**-0.5), 1 / kappa]
    for share, accepted in ((0.6, True), (1.5, False)):
        inverse = diagonal((1 + share * limit * kappa * EPS) / s, N, M)
        assert judge("cholqr", s, inverse, final=final).accepted == accepted


def test_an_iteration_is_held_to_its_tol_and_to_the_ceiling():
    s, limit = np.ones(N), 4 * N**0.5
    for error, accepted in ((0.8e-6 * limit, True), (1.2e-6 * limit, False)):
        assert judge("cgne", s, diagonal(s + error, N, M), tol=1e-6).accepted == accepted
    s = np.r_[1, np.full(N - 1, 1e-5)]
    for error, accepted in ((0.02, True), (0.08, False)):
        inverse = diagonal((1 + error) / s, N, M)
        assert judge("cholqr", s, inverse, rtol=0, dtype="f4").accepted == accepted


@pytest.mark.parametrize("scale", [1 / 16, 16])
@pytest.mark.parametrize(("rtol", "margin"), [(1e-2, 1.5), (1e-9, N**0.5)])
def test_the_cutoff_is_held_from_both_sides(rtol, margin, scale):
    """The margins for a dropped value are those of docs/checking.md."""

    def reason(smallest, kept):
        s = scale * np.r_[1, np.full(RANK - 2, 0.3), smallest]
        return judge("qsvd", s, diagonal(1 / s[:kept], N, M), rtol).reason

    assert reason(1.1 * rtol, RANK) == reason(0.9 * rtol, RANK - 1) == ""
    assert "near or below the cutoff" in reason(0.9 * rtol, RANK)
    assert "drops singular values" in reason(margin * rtol, RANK - 1)


def test_an_answer_of_zeros_or_nan_is_named():
    with np.errstate(all="ignore"):
        for value in (0, np.nan):
            assert "zero or not finite" in judge("cod", [1], np.full((N, M, 4), value)).reason


def test_the_gate_of_the_short_cut():
    gate = partial(passes_at_once, slack=10, rtol=1e-16, eps=EPS)
    assert gate(24e3 * EPS, 1e3)
    assert not gate(26e3 * EPS, 1e3)
    assert gate(0.04, 0.9e15)
    assert not gate(0.06, 0.9e15)
    assert not gate(0.04, 1.1e15)


def judge_solution(a, b, x, **settings):
    system = quatreg.System(QMatrix(a), QMatrix(b), np.random.default_rng, **settings)
    return verify_solution(system, QMatrix(x), most_steps=500)


def backward_error(a, b, x):
    """Karlson and Walden's formula, by NumPy's SVD."""
    u, s, _ = np.linalg.svd(ref.to_complex(a), full_matrices=False)
    r = ref.to_complex(b - ref.mul(a, x))[:, 0]
    scale = s[0] * np.linalg.norm(x) + np.linalg.norm(b)
    phi = s[0] * np.linalg.norm(r) / scale
    return np.linalg.norm(s * (u.conj().T @ r) / np.hypot(s, phi)) / scale


@pytest.mark.parametrize("scale", [1 / 16, 16])
@pytest.mark.parametrize("misfit", [1e-3, 1])
@pytest.mark.parametrize("direction", [slice(0, 1), slice(N - 1, N), slice(N)], ids=str)
def test_least_squares_is_held_to_its_backward_error(direction, misfit, scale):
    a, exact = between(U, diagonal(scale * np.geomspace(1, 1e-3, N), M, N), V), V[:, 3:4]
    b = ref.mul(a, exact) + scale * misfit * U[:, -1:]
    x = exact + 1e-6 * V[:, direction].sum(axis=1, keepdims=True)
    error = backward_error(a, b, x)
    passed = judge_solution(a, b, x, exact=False, gradient_tol=1.3 * error)
    assert passed.reason == ""
    assert error / 1.3 < passed.residual <= 1.3 * error
    assert "residual" in judge_solution(a, b, x, exact=False, gradient_tol=error / 1.3).reason


@pytest.mark.parametrize("scale", [1 / 16, 16])
def test_a_solution_may_not_be_so_large_that_any_would_do(scale):
    a, b = diagonal([scale, 0], 2, 2), diagonal([scale], 2, 1)
    for size, is_refused in ((0.03, False), (0.08, True)):
        x = diagonal([1], 2, 1)
        x[1, 0, 0] = size / EPS
        assert ("so large" in judge_solution(a, b, x, exact=True).reason) == is_refused


@pytest.mark.parametrize("n", [4, 50])
def test_factors_are_held_to_their_rounding(n):
    t, z = QMatrix(8 * ref.gaussian(n, n)), QMatrix(ref.orthonormal(n, n))
    a, limit = z @ t @ z.H, (200 + 20 * n) * EPS
    residuals.expect_similar("schur", a, t * (1 + 0.4 * limit), z)
    for factors in ((t * (1 + 2.5 * limit), z), (t / 4, z * 2)):
        with pytest.raises(quatreg.ConvergenceError, match=r"schur.*off by.*float64"):
            residuals.expect_similar("schur", a, *factors)


def test_the_kernels_shrinking_is_checked(monkeypatch):
    if (kernels := quatreg.backends()["numpy"].kernels) is None:
        pytest.skip("needs the kernels")
    right, a = kernels.right_vectors, ref.gaussian(n := residuals._CHEAP_FROM["svd"], n)
    quatreg.shrink(a, 0.1)
    for spoil in (
        lambda s, v: (s * 1.001, v),
        lambda s, v: (s, v * 1.001),
        lambda s, v: (s, v[:, ::-1]),
    ):
        monkeypatch.setattr(
            kernels, "right_vectors", lambda *given, spoil=spoil: spoil(*right(*given))
        )
        with pytest.raises(quatreg.ConvergenceError, match="off by"):
            quatreg.shrink(a, 0.1)


def test_without_kernels_hermitian_means_the_same(no_kernels):
    noise, hermitian = ref.gaussian(6, 6), diagonal(8 * np.arange(1, 7), 6, 6)
    skew = noise - ref.adj(noise)
    skew *= EPS ** (2 / 3) * np.linalg.norm(hermitian) / np.linalg.norm(skew)
    with no_kernels():
        w, v = quatreg.eigh(hermitian + 0.8 * skew)
        assert ref.error(between(v, diagonal(w, 6, 6), v), hermitian) < 50 * EPS
        with pytest.raises(quatreg.InputError, match="not Hermitian"):
            quatreg.eigh(hermitian + 1.2 * skew)


@pytest.mark.parametrize("ends", ["[]", "[)", "(]", "()"])
def test_a_number_is_held_to_its_interval(ends):
    closed = [end for end, bracket in zip((0, 1), ends, strict=True) if bracket in "[]"]
    for value in (0.5, *closed):
        check_number("x", value, 0, 1, ends)
    for value in (-1, 2, True, "0.5", np.nan, *{0, 1}.difference(closed)):
        with pytest.raises(quatreg.ConfigError, match=rf"x must be .* \{ends[0]}0, 1\{ends[1]}"):
            check_number("x", value, 0, 1, ends)
