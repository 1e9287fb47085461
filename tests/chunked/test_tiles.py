"""Dask matrices that are large both ways, and the long factors of tall ones."""

import dask
import dask.array as da
import numpy as np
import pytest

import quatreg
from examples import EPS, peak_bytes
from quatreg.chunked import tiled
from quatreg.testing import reference as ref


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def no_tree(monkeypatch):
    monkeypatch.setattr("quatreg.chunked.solve.Tree", None)


def tiles(a, side=12):
    return da.from_array(a, (side, side, -1))


@pytest.mark.usefixtures("no_tree")
@pytest.mark.parametrize(
    ("solver", "shape", "kappa", "rank", "scale"),
    [
        ("ns", (22, 22), 1e4, 22, 1),
        ("hyperpower", (19, 26), 30, 19, 1e200),
        ("ns", (23, 20), 10, 13, 1e-9),
    ],
)
def test_the_contract_holds_on_tiles(solver, shape, kappa, rank, scale):
    a, wanted = ref.conditioned(*shape, kappa, rank)
    x, info = quatreg.pinv(tiles(a * scale), solver=solver, full_output=True)
    assert (min(x.numblocks[:2]), info.rank, info.solver) == (2, rank, solver)
    assert len(x.dask) < 100  # the steps have left no graph behind
    assert ref.error(x.compute() * scale, wanted) < 100 * kappa * EPS


@pytest.mark.usefixtures("no_tree")
def test_systems_a_ridge_and_bad_input():
    (a, inverse), b = ref.conditioned(20, 20, 3), ref.gaussian(20, 2)
    x = quatreg.solve(tiles(a.astype("f4")), b.astype("f4"), solver="hyperpower").compute()
    assert (x.dtype, ref.error(x, ref.mul(inverse, b)) < 1e-5) == (np.float32, True)
    x = quatreg.pinv(tiles(a[:15]), solver="hyperpower", ridge=0.3).compute()
    assert ref.error(x, ref.ridge_inverse(a[:15], 0.3)) < 1e-13
    assert not quatreg.pinv(tiles(0 * a), solver="ns").compute().any()
    with pytest.raises(quatreg.SingularMatrixError, match="rank 15"):
        quatreg.solve(tiles(ref.conditioned(20, 20, 2, 15)[0]), b, solver="hyperpower")
    with pytest.raises(quatreg.ConvergenceError, match="max_iter"):
        quatreg.pinv(tiles(a), solver="ns", max_iter=1)
    a[3, 17, 1] = np.nan
    with pytest.raises(quatreg.InputError, match="NaN"):
        quatreg.pinv(tiles(a), solver="ns")


def test_auto_takes_tiles_where_the_short_side_would_not_fit(monkeypatch):
    a, wanted = ref.conditioned(24, 24, 2)
    assert quatreg.pinv(tiles(a), full_output=True)[1].solver == "lu"
    monkeypatch.setattr(tiled, "_memory_of_a_worker", lambda: 4 * a.nbytes)
    monkeypatch.setattr(tiled, "_TILES_IN_A_WORKER", 16)
    x, info = quatreg.pinv(da.from_array(a, -1), full_output=True)
    assert (info.solver, x.numblocks) == ("ns", (2, 2, 1))
    assert ref.error(x.compute(), wanted) < 200 * EPS


@pytest.mark.host_only
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_long_matrix_is_never_held(is_wide):
    a = da.random.default_rng(0).standard_normal((200_000, 4, 4), chunks=(5_000, -1, -1))
    a = quatreg.adjoint(a) if is_wide else a

    def work():
        u, s, vh = quatreg.svd(a)
        rebuilt = [quatreg.matmul(u, s[:, None, None] * vh), quatreg.matmul(*quatreg.qr(a))]
        misses = [quatreg.norm(each - a) / quatreg.norm(a) for each in rebuilt]
        shrunk = quatreg.norm(quatreg.shrink(a, 100.0), "nuc")
        return [each.compute() for each in (*misses, shrunk / (s - 100).sum() - 1)]

    misses, peak = peak_bytes(work)
    assert np.abs(misses).max() < 1e-13
    assert peak < a.nbytes / 2
