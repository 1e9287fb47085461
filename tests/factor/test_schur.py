"""The Schur form on hard matrices, and what is built on it, against SciPy and known answers."""

import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from skimage.data import astronaut

import gallery
import quatreg
from examples import EPS, QI, QJ, real
from quatreg.testing import reference as ref


def turned(a, seed=0):
    u = ref.orthonormal(len(a), len(a), seed)
    return ref.mul(u, a, ref.adj(u))


def jordan(n, value):
    return real(np.eye(n, k=1)) + np.eye(n)[..., None] * value


def hard(n):
    g, k, graded = ref.gaussian(n, n), np.arange(n), np.geomspace(1, 1e-14, n)
    frank = np.triu(n - np.maximum(k, k[:, None]), -1)
    return {
        "gaussian": g,
        "real": g * [1, 0, 0, 0],
        "complex": g * [1, 1, 0, 0],
        "pure": g * [0, 1, 1, 1],
        "hermitian": g + ref.adj(g),
        "skew-hermitian": g - ref.adj(g),
        "real skew": real(g[..., 0] - g[..., 0].T),
        "unitary": ref.orthonormal(n, n),
        "all similar": turned(np.eye(n)[..., None] * QJ),
        "nearly similar": turned(np.eye(n)[..., None] * QJ) + 1e-9 * g,
        "identity": turned(ref.eye(n)),
        "cycle": real(np.roll(np.eye(n), 1, axis=0)),
        "cycle of j": np.roll(np.eye(n), 1, axis=0)[..., None] * QJ,
        "permutation": real(np.random.default_rng(0).permutation(np.eye(n))),
        "jordan": turned(jordan(n, 0)),
        "jordan of i": turned(jordan(n, QI)),
        "lower jordan": ref.adj(jordan(n, QI + QJ)),
        "grcar": real(sum(np.eye(n, k=d) for d in range(4)) - np.eye(n, k=-1)),
        "clement": real(np.diag(k[1:], 1) + np.diag(k[:0:-1], -1)),
        "frank": real(frank),
        "graded": g * graded[:, None] * graded[:, None, None],
        "graded upwards": g * graded[::-1, None, None],
        "rank 2": ref.mul(g[:, :2], g[:2]),
        "ones": np.ones((n, n, 4)),
        "zero": 0 * g,
        "photograph": quatreg.from_rgb(astronaut()[: 2 * n : 2, 150 : 150 + 2 * n : 2]),
    }


def expect_schur(a):
    (t, z), n, eps = quatreg.schur(a), len(a), np.finfo(a.dtype).eps
    assert ref.error(ref.mul(z, t, ref.adj(z)), a) <= (20 + 2 * n) * eps
    assert ref.error(ref.mul(ref.adj(z), z), ref.eye(n)) <= (20 + 2 * n) * eps
    assert not np.tril(t.any(axis=-1), -1).any()
    assert not t.diagonal()[2:].any()
    assert t.diagonal()[1].min() >= 0


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("n", [2, 3, 4, 7, 20, pytest.param(90, marks=pytest.mark.slow)])
def test_schur_is_backward_stable(n, dtype):
    for name, a in hard(n).items():
        try:
            expect_schur(a.astype(dtype))
            with warnings.catch_warnings(action="ignore", category=quatreg.QuatregWarning):
                w, v = quatreg.eig(a.astype(dtype))
            values = np.eye(n)[..., None] * np.stack([w.real, w.imag, 0 * w.real, 0 * w.real], -1)
            miss = np.linalg.norm(ref.mul(a, v) - ref.mul(v, values), axis=(0, 2)).max()
            assert miss <= (35 + 10 * n**0.5) * np.finfo(dtype).eps * np.linalg.norm(a)
        except Exception as error:
            error.add_note(f"on the matrix {name!r}")
            raise


@pytest.mark.parametrize("n", [2, 3, 12, 24])
def test_without_kernels(no_kernels, n):
    with no_kernels():
        for a in hard(n).values():
            expect_schur(a)
        h, q = quatreg.hessenberg(a := hard(n)["gaussian"])
    assert ref.error(ref.mul(q, h, ref.adj(q)), a) < 30 * EPS
    assert not h.diagonal(-1)[1:].any()


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f8", 1e306), ("f8", 1e-300), ("f4", 1e36), ("f4", 1e-36)]
)
def test_extreme_scales(dtype, scale):
    a = ref.gaussian(9, 9)
    expect_schur((a * scale).astype(dtype))
    found, wanted = np.abs(quatreg.eigvals((a * scale).astype(dtype))), np.abs(quatreg.eigvals(a))
    assert ref.error(np.sort(found), np.sort(wanted) * scale) < 1000 * np.finfo(dtype).eps


@pytest.mark.host_only
def test_an_iteration_that_does_not_converge_is_reported(no_kernels, monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("Schur form not found")

    monkeypatch.setattr("scipy.linalg.schur", fail)
    with no_kernels(), pytest.raises(quatreg.ConvergenceError, match="did not converge"):
        quatreg.schur(ref.gaussian(6, 6))
    monkeypatch.setattr(
        "scipy.linalg.schur", lambda block, _: (block, np.eye(len(block), dtype=complex))
    )
    with no_kernels(), pytest.raises(quatreg.ConvergenceError, match="off by"):
        quatreg.schur(ref.gaussian(6, 6))


def test_balancing_keeps_the_values_of_a_graded_matrix():
    a, scales = ref.gaussian(8, 8), np.geomspace(1, 1e40, 8)
    wanted = np.sort(np.abs(np.linalg.eigvals(ref.to_complex(a))))[::2]
    assert (
        ref.error(
            np.sort(np.abs(quatreg.eigvals(a * (scales / scales[:, None])[..., None]))), wanted
        )
        < 1e-13
    )
    assert np.allclose(quatreg.eigvals(ref.adj(jordan(9, QJ))), 1j, rtol=1e-15, atol=0)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize(
    "name", ["gaussian", "real", "hermitian", "identity", "all similar", "ones", "zero", "jordan"]
)
def test_eig_warns_of_dependent_vectors_alone(dtype, name):
    for n in (2, 40):
        with (
            pytest.warns(quatreg.QuatregWarning, match="dependent")
            if name == "jordan"
            else nullcontext()
        ):
            quatreg.eig(hard(n)[name].astype(dtype))


def test_determinants():
    a, b = ref.gaussian(6, 6), ref.gaussian(6, 6, seed=1)
    assert quatreg.det(a) ** 2 == pytest.approx(np.linalg.det(ref.to_complex(a)).real, rel=1e-13)
    assert quatreg.det(ref.mul(a, b)) == pytest.approx(quatreg.det(a) * quatreg.det(b), rel=1e-12)
    scales = np.array([1e300, 1e300, 1e-300, 1e-290, 1e-10, 1])
    for graded in (a * scales[:, None, None], a * scales[:, None]):
        assert quatreg.det(graded) == pytest.approx(quatreg.det(a), rel=1e-12)
    assert quatreg.slogdet(a * 1e300) == pytest.approx(
        (1, np.log(quatreg.det(a)) + 6 * np.log(1e300))
    )
    assert tuple(quatreg.slogdet(np.ones((3, 3, 4)))) == (0, -np.inf)
    assert quatreg.det(np.zeros((2, 0, 0, 4))).tolist() == [1, 1]
    wilkinson = np.eye(140) - np.tri(140, k=-1) + np.eye(140)[-1] * (np.arange(140) < 139)[:, None]
    assert quatreg.slogdet(real(wilkinson, "f4"))[1] == pytest.approx(139 * np.log(2), rel=1e-5)
    with pytest.raises(quatreg.InputError, match="slogdet"):
        quatreg.det(a * 1e300)


@pytest.mark.parametrize(
    "name", ["gaussian", "grcar", "jordan of i", "skew-hermitian", "zero", "rank 2", "cycle"]
)
@pytest.mark.parametrize("scale", [1e-9, 0.1, 3])
def test_the_exponential_is_scipys(name, scale):
    a = hard(12)[name] * scale
    assert (
        ref.error(quatreg.expm(a), ref.from_complex(scipy.linalg.expm(ref.to_complex(a)))) < 1e-13
    )


def test_known_exponentials():
    steep = real([[[1, 1e17], [0, -1]], [[0, 1e-3], [0, 0]], [[-1e200, 0], [0, -1e200]]])
    wanted = real(
        [[[np.e, 1e17 * np.sinh(1)], [0, 1 / np.e]], [[1, 1e-3], [0, 1]], np.zeros((2, 2))]
    )
    assert max(map(ref.error, quatreg.expm(steep), wanted)) < 1e-12
    with pytest.raises(quatreg.InputError, match="overflows"):
        quatreg.expm(1000 * ref.eye(2))


@pytest.mark.parametrize("scale", [1, 1e-100, 1e201])
@pytest.mark.parametrize("name", ["gaussian", "grcar", "unitary", "jordan of i", "all similar"])
def test_roots_and_logarithms_are_scipys(name, scale):
    a = hard(37)[name] + (ref.eye(37) if name == "jordan of i" else 0)
    adjoint = ref.to_complex(a)
    assert (
        ref.error(
            quatreg.sqrtm(a * scale) / scale**0.5, ref.from_complex(scipy.linalg.sqrtm(adjoint))
        )
        < 1e-12
    )
    with warnings.catch_warnings(action="ignore"):
        wanted = ref.from_complex(scipy.linalg.logm(adjoint)) + np.log(scale) * ref.eye(37)
    assert ref.error(quatreg.logm(a * scale), wanted) < 1e-12


def test_singular_square_roots():
    u = ref.orthonormal(9, 4)
    root = ref.mul(u * np.arange(1, 5)[:, None], ref.adj(u))
    assert ref.error(quatreg.sqrtm(ref.mul(root, root)), root) < 1e-7
    assert np.allclose(
        quatreg.sqrtm(quatreg.diag([4, 1e-40, 0, 0]))[..., 0], np.diag([2, 1e-20, 0, 0]), atol=0
    )


@pytest.mark.parametrize(
    ("function", "a", "message"),
    [
        (quatreg.sqrtm, turned(quatreg.diag([-4e9, 1e9, 2e9])), r"eigenvalue -4e\+09"),
        (quatreg.logm, turned(quatreg.diag([-4, 1, 2])), "eigenvalue -4,"),
        (quatreg.logm, turned(quatreg.diag([0, 1, 2])), "eigenvalue 0,"),
        (quatreg.sqrtm, jordan(2, 0), "eigenvalue 0"),
        (quatreg.sqrtm, turned(jordan(2, 0)), "no principal"),
        (quatreg.sqrtm, turned(jordan(3, -ref.eye(1)[0, 0])), "no principal"),
        (quatreg.logm, turned(jordan(2, -ref.eye(1)[0, 0])), "no principal"),
    ],
)
def test_no_principal_value(function, a, message):
    with pytest.raises(np.linalg.LinAlgError, match=message):
        function(a)


def test_sylvester():
    a, b, q = ref.gaussian(40, 40), ref.gaussian(21, 21, seed=1), ref.gaussian(40, 21, seed=2)
    wanted = ref.from_complex(scipy.linalg.solve_sylvester(*map(ref.to_complex, (a, b, q))))
    assert (
        ref.error(quatreg.solve_sylvester(a * 1e200, b * 1e200, q * 1e100) * 1e100, wanted) < 1e-11
    )
    with pytest.raises(quatreg.SingularMatrixError, match=r"eigenvalue 3\+1i"):
        quatreg.solve_sylvester([[[3, 1, 0, 0]]], [[[-3, 0, 1, 0]]], [[QI]])
    with pytest.raises(quatreg.SingularMatrixError):
        quatreg.solve_sylvester(turned(jordan(3, QI)), turned(jordan(3, QJ)), ref.gaussian(3, 3))
    with pytest.raises(quatreg.InputError, match="40 x 21"):
        quatreg.solve_sylvester(a, b, a)


@pytest.mark.parametrize(
    "name", ["schur", "hessenberg", "eig", "eigvals", "det", "polar", "expm", "logm", "sqrtm"]
)
def test_empty_and_bad_input(name):
    function = getattr(quatreg, name)
    for shape in ((0, 0, 4), (0, 3, 3, 4)):
        found = function(np.zeros(shape))
        assert name == "det" or not (found[0] if isinstance(found, tuple) else found).size
    with pytest.raises(quatreg.InputError, match="NaN"):
        function(np.full((2, 2, 4), np.nan))
    with nullcontext() if name == "polar" else pytest.raises(quatreg.InputError, match="square"):
        function(np.ones((2, 3, 4)))


def carex_20():
    """A power plant of order 421, from the CAREX benchmarks of Riccati equations."""
    file = Path(scipy.linalg.__file__).parent / "tests/data/carex_20_data.npz"
    if not file.exists():
        pytest.skip("this SciPy has no test data")
    with np.load(file) as data:
        return real(data["A"])


@pytest.mark.host_only
@pytest.mark.parametrize("seed", [None, *range(8, 28)])
def test_stiff_systems_do_not_stall_the_kernel(seed):
    if (kernels := quatreg.backends()["numpy"].kernels) is None:
        pytest.skip("needs the kernels")
    a = carex_20() if seed is None else gallery.springs(seed, 200, 1e10).a
    before = kernels.module.sweeps_taken()
    expect_schur(a)
    assert len(a) / 2 < kernels.module.sweeps_taken() - before < 10 * len(a)


@pytest.mark.host_only
def test_a_kernel_that_gives_up_says_so(monkeypatch):
    if (kernels := quatreg.backends()["numpy"].kernels) is None:
        pytest.skip("needs the kernels")
    monkeypatch.setattr(kernels.module, "schur", lambda *_: False)
    with pytest.warns(quatreg.QuatregWarning, match="slower"):
        expect_schur(ref.gaussian(6, 6))


@pytest.mark.parametrize("n", [23, 25, 32, 48])
def test_rounding_that_decays_to_subnormal_numbers_without_kernels(no_kernels, n):
    with no_kernels():
        expect_schur(np.ones((n, n, 4)))
