"""Each check, with an answer or an input just either side of its limit."""

from contextlib import nullcontext

import numpy as np
import pytest

import quatreg
from examples import EPS, real
from quatreg.testing import reference as ref


@pytest.mark.parametrize("n", [24, 32, 40])
def test_the_short_cut_refuses_what_growing_pivots_have_spoilt(n):
    wilkinson = np.eye(n) - np.tril(np.ones((n, n)), -1) * 0.99
    wilkinson[:, -1] = np.linspace(1, 0.5, n)
    a = wilkinson[..., None] * [0.5, 0.5, -0.5, 0.5]
    assert max(ref.penrose(a, quatreg.pinv(a))) < 100 * np.linalg.cond(wilkinson) * EPS


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("function", [quatreg.eigh, quatreg.eigvalsh, quatreg.cholesky])
@pytest.mark.parametrize("shape", [(6, 6), (70, 70), (20, 6, 6)])
def test_hermitian_means_two_thirds_of_the_digits(dtype, function, shape):
    noise, identity = ref.gaussian(*shape), ref.eye(shape[-1])
    skew = noise - ref.adj(noise)
    skew *= shape[-1] ** 0.5 / np.linalg.norm(skew.reshape(*shape[:-2], 1, 1, 1, -1), axis=-1)
    limit = np.finfo(dtype).eps ** (2 / 3)
    function((identity + 0.8 * limit * skew).astype(dtype))
    with pytest.raises(quatreg.InputError, match="not Hermitian"):
        function((identity + 1.2 * limit * skew).astype(dtype))


def test_an_ill_conditioned_circulant_is_solved_with_a_small_backward_error():
    n = 64
    spectrum = np.geomspace(1, 1e-7, n // 2 + 1)
    column = np.fft.irfft(spectrum, n)[:, None] * [0.5, 0.5, -0.5, 0.5]
    a = np.stack([np.roll(column, j, axis=0) for j in range(n)], axis=1)
    b = ref.mul(a, ref.gaussian(n, 1))
    assert ref.error(ref.mul(a, quatreg.solve(quatreg.circulant(column), b)), b) < 50 * EPS


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_small_singular_value_of_a_diagonal_matrix_keeps_its_digits(dtype):
    s = quatreg.svdvals(real(np.diag([1e24, 1e19]), dtype))
    assert s == pytest.approx([1e24, 1e19], rel=4 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize("n", [5, 40, 70])
def test_without_kernels_a_square_system_is_judged_by_its_backward_error(no_kernels, n):
    wilkinson = np.eye(n) - np.tril(np.ones((n, n)), -1) * 0.99
    wilkinson[:, -1] = np.linspace(1, 0.5, n)
    plain, b = ref.gaussian(n, n), ref.gaussian(n, 2, seed=1)
    singular = ref.conditioned(n, n, 10, n - 1)[0]
    with no_kernels():
        for a, scale in (
            (plain, 1),
            (plain, 1e-170),
            (real(wilkinson), 1),
            (real(wilkinson), 1e-170),
        ):
            x = quatreg.solve(a, b * scale) / scale
            assert ref.error(x, ref.mul(ref.pinv(a), b)) < 1e4 * EPS
        with pytest.raises(quatreg.SingularMatrixError):
            quatreg.solve(singular, ref.mul(singular, b))


@pytest.mark.host_only
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_without_kernels_a_large_system_is_refined(no_kernels, dtype):
    a, b = ref.conditioned(400, 400, 10)[0].astype(dtype), ref.gaussian(400, 1).astype(dtype)
    with no_kernels():
        x = quatreg.solve(a, b)
        assert ref.error(ref.mul(a.astype(float), x), b) < 20 * np.finfo(dtype).eps
        a[:, 7] = 0
        with pytest.raises(quatreg.SingularMatrixError):
            quatreg.solve(a, b)


@pytest.mark.host_only
@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize("scale", [1 / 64, 64])
def test_each_matrix_of_a_stack_passes_the_short_cut_on_its_own(no_kernels, is_compiled, scale):
    n = 32
    wilkinson = np.eye(n) - np.tril(np.ones((n, n)), -1) * 0.99
    wilkinson[:, -1] = np.linspace(1, 0.5, n)
    plain, b = ref.conditioned(n, n, 10)[0], ref.gaussian(3, n, 2)
    a = scale * np.stack([plain, real(wilkinson), plain])
    with nullcontext() if is_compiled else no_kernels():
        _, info = quatreg.solve(a[::2], b[::2], full_output=True)
        assert (info.solver, info.rank) == ("lu", (n, n))
        assert 0 < info.residual < 1000 * EPS
        for x in (quatreg.solve(a, b), ref.mul(quatreg.pinv(a), b)):
            assert ref.error(ref.mul(a, x), b) < 2000 * EPS
        a[1] = scale * ref.conditioned(n, n, 1e6)[0]
        with pytest.raises(quatreg.SingularMatrixError):
            quatreg.solve(a, ref.mul(a, b), rtol=1e-5)
