"""Entries near the ends of the range, mixed precisions, and indexing with lists."""

import dask.array as da
import numpy as np
import pytest

import quatreg
from examples import real
from quatreg.testing import reference as ref


@pytest.mark.parametrize(("base", "p"), [(2.1, -80), (2.1, 65), (2.1, 119.5), (3e38, 0.5)])
def test_a_power_is_right_wherever_it_fits(base, p):
    found = quatreg.power(real(base, "f4"), p)
    assert found[0] == pytest.approx(float(np.float32(base)) ** p, rel=1e-5, abs=0)


@pytest.mark.parametrize("order", ["fro", 2, "nuc", 1, np.inf])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.filterwarnings("ignore:overflow encountered")
def test_a_norm_that_overflows_is_an_error(order, wrap):
    with pytest.raises(quatreg.InputError, match="overflows"):
        float(quatreg.norm(wrap(np.full((2, 2, 4), 1e38, "f4")), order))


def test_a_solution_on_tiles_that_overflows_is_an_error():
    a = da.from_array((1e-30 * ref.conditioned(8, 8, 2)[0]).astype("f4"), (4, 4, 4))
    with pytest.raises(quatreg.InputError, match="overflows"):
        quatreg.solve(a, np.full((8, 4), 1e20, "f4"), solver="ns")


@pytest.mark.parametrize("three", [3, 3.0, np.float32(3), np.float16(3), np.array(3, "f4")])
def test_division_is_exact(three):
    a = ref.gaussian(3, 2)
    assert np.array_equal(quatreg.QMatrix(a) / three, a / 3)


@pytest.mark.parametrize("is_adjoint", [False, True])
@pytest.mark.parametrize(
    "key",
    [
        (1, [0, 2], [0, 2]),
        (0, slice(None), [2, 0]),
        ([1, 0], [0, 2], slice(1, 3)),
        (..., [True, False, True], [1]),
        (..., 1, [0, 1]),
    ],
)
def test_an_index_writes_the_entries_that_it_reads(key, is_adjoint):
    q = quatreg.QMatrix(np.zeros((2, 3, 3, 4)))
    q = q.H if is_adjoint else q
    q[key] = block = ref.gaussian(*q[key].shape)
    assert np.array_equal(q[key], block)
    assert np.count_nonzero(np.asarray(q)) == block.size


def test_a_small_splitting_beside_large_entries_is_no_adjoint():
    for large in (1e6, 1e11):
        with pytest.warns(quatreg.QuatregWarning, match="averaged"):
            quatreg.from_complex(np.diag([large, 1.1, large, 0.9]))
    for a in (ref.conditioned(60, 60, 1e6)[0], two_blocks()):
        quatreg.from_complex(np.linalg.pinv(ref.to_complex(a), rtol=1e-12))


def two_blocks():
    """Its pseudoinverse has blocks of zeros, which rounding fills."""
    a = np.zeros((40, 40, 4))
    a[:18, :18], a[20:, 20:] = ref.conditioned(18, 18, 1e5)[0], ref.conditioned(20, 20, 10)[0]
    return a


@pytest.mark.parametrize("factor", [0.5, [0.5, 0, 0, 0]])
def test_a_plain_factor_keeps_a_dask_array_in_float32(factor):
    a = da.ones((3, 4), dtype="f4")
    for product in (quatreg.multiply(a, factor), quatreg.multiply(factor, a)):
        assert product.dtype == product.compute().dtype == np.float32


def test_an_adjoint_is_a_copy():
    q = quatreg.QMatrix(a := ref.gaussian(3, 2))
    for each in (quatreg.adjoint(q), quatreg.adjoint(q.H)):
        each[:, :] = [0, 0, 0, 0]
    assert np.array_equal(a, ref.gaussian(3, 2))


@pytest.mark.parametrize("function", [quatreg.to_xyzw, quatreg.from_xyzw])
def test_reordering_refuses_nan(function):
    with pytest.raises(quatreg.InputError, match="NaN"):
        function([np.nan, 0, 0, 1])
