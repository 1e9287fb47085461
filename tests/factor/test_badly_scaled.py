"""Matrices that are graded, stiff, defective or far from normal, with their exact answers."""

import warnings

import numpy as np
import pytest
import scipy.linalg

import gallery
import quatreg
from examples import EPS, QI, QJ, real
from quatreg.testing import reference as ref

both_types = pytest.mark.parametrize("dtype", ["f8", "f4"])
NILPOTENT = np.array([[ref.eye(1)[0, 0], QI + QJ], [(QI + QJ) / 2, -ref.eye(1)[0, 0]]])


def expect_each_entry(found, wanted, dtype, rounding=100):
    assert found.dtype == dtype
    assert np.allclose(found, wanted, rtol=rounding * np.finfo(dtype).eps, atol=0)


@pytest.mark.slow
def test_the_first_of_many_graded_singular_values_may_take_hundreds_of_sweeps():
    known = gallery.with_spectrum("geometric", 600, 1e10)
    assert np.abs(quatreg.svdvals(known.a) - known.s).max() < 1e-14
    wanted = ref.adj(known.with_values((known.s > 1e-6) / known.s))
    assert ref.error(quatreg.pinv(known.a, rtol=1e-6), wanted) < 100 * 1e6 * EPS


@both_types
@pytest.mark.parametrize("rate", [1e8, 1e20, 1e30])
def test_the_exponential_of_a_stiff_triangle(dtype, rate):
    a, wanted = real([[-1, 0], [1, -rate]]), real([[1, 0], [1 / (rate - 1), 0]]) / np.e
    dense = ref.gaussian(2, 2)
    found = quatreg.expm(np.stack([a, ref.adj(a), a * np.eye(2)[..., None], dense]).astype(dtype))
    expect_each_entry(found[:3], [wanted, ref.adj(wanted), wanted * np.eye(2)[..., None]], dtype)
    wanted = ref.from_complex(scipy.linalg.expm(ref.to_complex(dense)))
    assert ref.error(found[3], wanted) < 100 * np.finfo(dtype).eps


def test_exponentials_of_huge_entries():
    assert np.allclose(quatreg.expm([[[0, 1e17, 0, 0]]]), [np.cos(1e17), np.sin(1e17), 0, 0])
    for a in (real([[0, 1e300], [0, 0]]), real([[1e4, -1e4], [1e4, -1e4]], "f4")):
        assert ref.error(quatreg.expm(a), a + ref.eye(2)) < 1e-6
    wanted = np.e * real([[np.cosh(1), 1e-150 * np.sinh(1)], [1e150 * np.sinh(1), np.cosh(1)]])
    expect_each_entry(quatreg.expm(real([[1, 1e-150], [1e150, 1]])), wanted, "f8")


@pytest.mark.parametrize("a", [1e7 * NILPOTENT, real([[0, 1e14], [-1e14, 0]])])
def test_an_exponential_with_few_digits_left_is_reported(a):
    with pytest.warns(quatreg.QuatregWarning, match="relative error"):
        quatreg.expm(a)


@both_types
@pytest.mark.parametrize("seed", [None, *range(10)])
def test_a_defective_zero_has_no_root_no_logarithm_and_no_sylvester_solution(dtype, seed):
    u = ref.eye(2) if seed is None else ref.orthonormal(2, 2, seed)
    a = ref.mul(u, NILPOTENT, ref.adj(u)).astype(dtype)
    for function in (quatreg.sqrtm, quatreg.logm):
        with pytest.raises(np.linalg.LinAlgError, match="no principal"):
            function(a)
    with pytest.raises(quatreg.SingularMatrixError):
        quatreg.solve_sylvester(a, 0 * a, a)


@both_types
@pytest.mark.parametrize("far", [1e3, 1e6, 1e18])
def test_far_from_normal_is_not_near_to_singular(dtype, far):
    a = real([[1, far], [0, 1]], dtype)
    expect_each_entry(quatreg.sqrtm(a), real([[1, far / 2], [0, 1]]), dtype)
    expect_each_entry(quatreg.logm(ref.adj(a).astype(dtype)), real([[0, 0], [far, 0]]), dtype)
    x = quatreg.solve_sylvester(a, real([[1]], dtype), real([[0], [4]], dtype))
    expect_each_entry(x, real([[-far], [2]]), dtype)


@both_types
def test_a_pose_with_a_long_translation(dtype):
    twist = np.array([[0, -0.3, 0.2, 1000], [0.3, 0, -0.5, -700], [-0.2, 0.5, 0, 200], [0] * 4])
    pose, bound = real(scipy.linalg.expm(twist), dtype), 30 * np.finfo(dtype).eps
    assert ref.error(quatreg.sqrtm(pose), real(scipy.linalg.expm(twist / 2))) < bound
    assert ref.error(quatreg.logm(pose)[:3, :3], real(twist)[:3, :3]) < bound


@both_types
def test_functions_of_a_steep_triangle(dtype):
    a = np.triu(np.full((4, 4), 3e4), 1) + np.diag([0.32346, 0.30089, 0.32210, 0.30744])
    with warnings.catch_warnings(action="ignore"):
        wanted = scipy.linalg.logm(a), scipy.linalg.sqrtm(a)
    for function, each in zip((quatreg.logm, quatreg.sqrtm), wanted, strict=True):
        expect_each_entry(function(real(a, dtype)), real(each), dtype, 1000)


@both_types
@pytest.mark.parametrize(("n", "p", "q"), [(8, 3, 3), (40, 10, 25), (100, 60, 30)])
def test_the_root_of_a_product_of_singular_covariances(dtype, n, p, q):
    x, y = ref.gaussian(n, p), ref.gaussian(n, q, seed=1)
    root = quatreg.sqrtm(ref.mul(x, ref.adj(x), y, ref.adj(y)).astype(dtype))
    wanted = np.linalg.svdvals(ref.to_complex(ref.mul(ref.adj(x), y))).sum() / 2
    assert np.trace(root[..., 0]) == pytest.approx(wanted, rel=1000 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize(("dtype", "far"), [("f4", 1e30), ("f8", 1e300)])
def test_eigenvalues_and_determinants_beyond_the_range_of_one_scale(dtype, far):
    a = real([[1, 1 / far], [far, 1]], dtype)
    for w in (quatreg.eigvals(a), silently(quatreg.eig, a).eigenvalues):
        assert np.sort(w.real) == pytest.approx([0, 2], abs=10 * float(np.finfo(dtype).eps))
    triangle = np.eye(3) / far + np.eye(3, k=1) * far
    assert quatreg.eigvals(real(triangle, dtype)) * far == pytest.approx([1, 1, 1])
    for each in (triangle, triangle[::-1], triangle.T):
        assert quatreg.slogdet(real(each, dtype))[1] == pytest.approx(-3 * np.log(far))
    chain = 2 * np.eye(5) - np.eye(5, k=1) * far - np.eye(5, k=-1) / far
    assert quatreg.det(real(chain, dtype)) == pytest.approx(6, rel=1e-5)


def silently(function, a):
    with warnings.catch_warnings(action="ignore", category=quatreg.QuatregWarning):
        return function(a)
