from contextlib import nullcontext

import dask.array as da
import numpy as np
import pytest
import quaternion

import quatreg
from examples import QI, QJ, QK
from quatreg.testing import reference as ref


def test_entrywise_functions_agree_with_numpy_quaternion(on):
    a, b = ref.gaussian(2, 3, 5), ref.gaussian(5, seed=1)
    p, q = quaternion.as_quat_array(a), quaternion.as_quat_array(b)
    assert ref.error(on(quatreg.multiply, a, b), quaternion.as_float_array(p * q)) < 1e-15
    assert ref.error(on(quatreg.multiply, b[0], a), quaternion.as_float_array(q[0] * p)) < 1e-15
    assert np.array_equal(on(quatreg.conj, a), quaternion.as_float_array(p.conj()))
    for scale in (1, 1e200, 1e-200):
        assert ref.error(on(quatreg.modulus, a * scale), np.abs(p) * scale) < 1e-15
    assert on(quatreg.multiply, a[:0], b).shape == (0, 3, 5, 4)


def test_kinds_and_types():
    a = ref.gaussian(3, 2)
    assert quatreg.multiply(quaternion.x, quaternion.y) == quaternion.z
    assert isinstance(quatreg.multiply(QI, quatreg.QMatrix(a)), quatreg.QMatrix)
    assert quatreg.conj(quaternion.as_quat_array(a)).shape == (3, 2)
    assert quatreg.multiply(a.astype("f4"), [0, 1, 0, 0]).dtype == np.float32
    assert np.array_equal(quatreg.multiply(2, a), 2 * a)
    assert np.array_equal(quatreg.multiply(QJ, QI), -QK)


@pytest.mark.parametrize("name", ["conj", "modulus", "to_rgb", "from_real", "diag", "multiply"])
def test_dask_arrays_stay_lazy(name):
    arguments = [ref.gaussian(6, 5), QJ] if name == "multiply" else [ref.gaussian(6, 5)]
    function = getattr(quatreg, name)
    lazy = function(da.from_array(arguments[0], 2), *arguments[1:])
    assert isinstance(lazy, da.Array)
    assert np.array_equal(lazy.compute(), function(*arguments))


def test_making_matrices(on):
    assert np.array_equal(quatreg.eye(3), ref.eye(3))
    assert np.array_equal(quatreg.eye(2, 3), ref.eye(3)[:2])
    s = np.array([[1.0, 2], [3, 4]], "f4")
    assert np.array_equal(on(quatreg.diag, s), ref.eye(2) * s[:, None, :, None])
    assert on(quatreg.from_real, s).dtype == np.float32
    assert on(quatreg.diag, np.zeros(0)).shape == (0, 0, 4)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("i8", 255), ("f4", 1)])
def test_a_picture_goes_there_and_back(on, dtype, white):
    picture = (np.array([[[1, 0, 1], [0, 1, 0]]]) * white).astype(dtype)
    a = on(quatreg.from_rgb, picture)
    assert np.array_equal(a, [[QI + QK, QJ]])
    assert np.array_equal(on(quatreg.to_rgb, a), picture / white)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quatreg.from_rgb(np.ones((2, 2, 4))), "alpha"),
        (lambda: quatreg.from_rgb(np.full((2, 2, 3), 300)), "outside 0 to 255"),
        (lambda: quatreg.conj(np.ones(3)), r"\(\.\.\., 4\)"),
        (lambda: quatreg.modulus([np.nan, 0, 0, 0]), "NaN"),
        (lambda: quatreg.multiply(np.ones((2, 4)), np.ones((3, 4))), "broadcast"),
        (lambda: quatreg.multiply(1e200 * QI, 1e200 * QI), "overflows"),
        (lambda: quatreg.diag([1j]), "real"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(quatreg.InputError, match=message):
        call()


@pytest.fixture(params=["kernels", "twins"])
def both_ways(request, no_kernels):
    with no_kernels() if request.param == "twins" else nullcontext():
        yield


@pytest.mark.usefixtures("both_ways")
@pytest.mark.parametrize("dtype", ["f8", "f4"])
class TestAtTheEdges:
    def close(self, found, wanted, dtype):
        assert found.dtype == dtype
        assert np.allclose(found, wanted, rtol=20 * np.finfo(dtype).eps, atol=0)

    def test_nothing_overflows_or_vanishes_on_the_way(self, dtype):
        limits, q = np.finfo(dtype), np.array([1, -2, 2, 4]) / 5
        for size in (float(limits.max) * 0.9, float(limits.max) ** 0.7, 1, float(limits.tiny) * 64):
            a = (size * q).astype(dtype)
            self.close(quatreg.modulus(a), size, dtype)
            self.close(quatreg.unit(a), q, dtype)
            self.close(quatreg.log(a)[1:], np.arccos(q[0]) * q[1:] / np.linalg.norm(q[1:]), dtype)
            assert quatreg.log(a)[0] == pytest.approx(
                np.log(size), rel=4 * float(limits.eps), abs=float(limits.eps)
            )
            self.close(quatreg.modulus(quatreg.power(a, 0.5)), size**0.5, dtype)
        full = np.full(4, limits.max * 0.9, dtype)
        self.close(quatreg.unit(full), 0.5, dtype)
        turned = quatreg.multiply(full, np.array([0.5, -0.5, -0.5, 0.5], dtype))
        self.close(np.abs(turned), full, dtype)
        edge = np.array([np.log(float(limits.max)) + 0.2, np.pi / 4, 0, 0], dtype)
        assert quatreg.exp(edge)[1] == pytest.approx(
            float(limits.max) * (np.e**0.2 / 2**0.5), rel=1e-4
        )

    @pytest.mark.parametrize("angle", [0, 1e-25, 1e-6, 0.049, 0.051, 1, 3])
    def test_small_angles_keep_their_digits(self, dtype, angle):
        turn = np.array([np.cos(angle), 0, np.sin(angle), 0])
        self.close(quatreg.exp((angle * QJ).astype(dtype)), turn, dtype)
        self.close(quatreg.log(turn.astype(dtype))[1:], angle * QJ[1:], dtype)

    def test_the_negative_axis_and_zero(self, dtype):
        minus_two, zero = np.array([[-2, 0, 0, 0], [0, 0, 0, 0]], dtype)
        self.close(quatreg.log(minus_two), [np.log(2), np.pi, 0, 0], dtype)
        self.close(quatreg.log(np.array([-2, 0, 0, 1e-30], dtype)), [np.log(2), 0, 0, np.pi], dtype)
        assert np.array_equal(quatreg.power(minus_two, 3), [-8, 0, 0, 0])
        assert np.array_equal(quatreg.power(zero, [0, 0.5]), [[1, 0, 0, 0], zero])
        assert np.array_equal(quatreg.unit(zero), zero)
        for call in (quatreg.log, lambda q: quatreg.power(q, -1), lambda q: quatreg.power(q, -0.5)):
            with pytest.raises(quatreg.InputError, match="zero"):
                call(zero)
        with pytest.raises(quatreg.InputError, match="overflows"):
            quatreg.exp(-1000 * minus_two)

    @pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
    @pytest.mark.parametrize("component", [0, 2])
    def test_what_is_not_finite_is_refused(self, dtype, bad, component):
        a = ref.gaussian(130, 90).astype(dtype)
        a[100, 7, component] = bad
        calls = [
            getattr(quatreg, name) for name in ("conj", "modulus", "unit", "exp", "log", "norm")
        ]
        calls += [quatreg.fft.fft2, quatreg.to_complex, quatreg.tril, lambda a: quatreg.power(a, 0)]
        calls += [
            lambda a: quatreg.multiply(a, np.zeros(4, dtype)),
            lambda a: quatreg.matmul(a, 0 * a[0]),
        ]
        for call in calls:
            with pytest.raises(quatreg.InputError, match="NaN"):
                call(a)


def test_factors_broadcast_both_ways():
    a, b = ref.gaussian(3, 1, 5), ref.gaussian(2, 1, seed=1)
    wanted = quaternion.as_quat_array(a) * quaternion.as_quat_array(b)
    assert ref.error(quatreg.multiply(a, b), quaternion.as_float_array(wanted)) < 1e-15
    assert np.array_equal(quatreg.multiply(a[:, :, ::2], QI), quatreg.multiply(a, QI)[:, :, ::2])
    assert quatreg.multiply(QI, QJ[None, None]).shape == (1, 1, 4)


def test_from_complex_takes_rounding_and_refuses_more():
    a = ref.conditioned(6, 6, 1e6)[0]
    assert ref.error(quatreg.from_complex(np.linalg.inv(quatreg.to_complex(a))), ref.pinv(a)) < 1e-9
    for wrong in (
        np.linalg.svd(ref.to_complex(a)).U,
        np.stack([ref.to_complex(a), 1e-9 * np.tri(12)]),
    ):
        with pytest.raises(quatreg.InputError, match="far from"):
            quatreg.from_complex(wrong)
    with pytest.raises(quatreg.InputError, match="2m, 2n"):
        quatreg.from_complex(np.eye(3))


def test_the_keywords_of_the_transform_are_numpys():
    a = ref.gaussian(5, 6, 7) * [1, 1, 0, 0]
    z = a[..., 0] + 1j * a[..., 1]
    for name, keywords in (
        ("fft", {"axis": 0, "n": 9}),
        ("ifft", {"axis": -2, "norm": "forward"}),
        ("fft2", {"axes": (2, 0), "s": (4, 8)}),
        ("ifft2", {}),
    ):
        found, wanted = (
            getattr(quatreg.fft, name)(a, QI, **keywords),
            getattr(np.fft, name)(z, **keywords),
        )
        assert (
            ref.error(
                found, np.stack([wanted.real, wanted.imag, 0 * wanted.real, 0 * wanted.real], -1)
            )
            < 1e-14
        )
    for keywords, message in (
        ({"axis": -4}, "does not count"),
        ({"mu": (0, 0, 0)}, "mu"),
        ({"side": "up"}, "left"),
    ):
        with pytest.raises(ValueError, match=message):
            quatreg.fft.fft(a, **keywords)
