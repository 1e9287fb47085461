import os
import signal
import time
from dataclasses import dataclass

import dask
import dask.array as da
import distributed
import numpy as np
import pytest

import quatreg
from examples import EPS, SOLVERS, peak_bytes
from quatreg.testing import reference as ref
from quatreg_apps import complete_video
from quatreg_apps.completion.cluster import dask_client
from quatreg_solvers import QSVD


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(("kappa", "rank"), [(10, 6), (1e11, 6), (1e4, 3)])
@pytest.mark.parametrize("chunks", [(25, -1, -1), (7, 2, 3), -1], ids=["rows", "tiles", "whole"])
def test_the_contract(wide, kappa, rank, chunks):
    a, wanted = ref.conditioned(303, 6, kappa, rank)
    chunked = da.from_array(a, chunks)
    if wide:
        a, wanted, chunked = (
            ref.adj(a),
            ref.adj(wanted),
            chunked.swapaxes(0, 1) * np.array([1, -1, -1, -1]),
        )
    x, info = quatreg.pinv(chunked, full_output=True)
    assert isinstance(x, da.Array)
    assert info.rank == rank
    assert max(ref.error(x := x.compute(), wanted), *ref.penrose(a, x)) <= 100 * kappa * EPS
    b = ref.gaussian(len(a), 1)
    assert (
        ref.error(quatreg.lstsq(chunked, b[:, 0]).compute(), ref.mul(wanted, b)[:, 0])
        <= 1000 * kappa * EPS
    )


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "lu"])
def test_the_small_factor_goes_to_the_chosen_solver(solver):
    a, b = ref.gaussian(100, 4), ref.gaussian(100, 2, seed=1)
    x, info = quatreg.lstsq(
        da.from_array(a, 20), da.from_array(b, 33), solver=solver, ridge=0.5, full_output=True
    )
    assert info.solver in {"auto": ("qr", "cholqr")}.get(solver, [solver])
    assert ref.error(x.compute(), ref.mul(ref.ridge_inverse(a, 0.5), b)) < 1e-8


def test_types_scales_and_bad_input():
    a = ref.gaussian(80, 3)
    x = quatreg.pinv(da.from_array((a * 1e25).astype("f4"), 20))
    assert x.dtype == x.compute().dtype == np.float32
    assert ref.error(x.compute(), ref.pinv(a) / 1e25) < 1e-5
    a[70, 1, 2] = np.nan
    with pytest.raises(quatreg.InputError, match="NaN"):
        quatreg.pinv(da.from_array(a, 20))
    with pytest.raises(quatreg.InputError, match="shape"):
        quatreg.pinv(da.ones((5, 5)))


def test_a_stack_is_mapped_block_by_block():
    a, b = ref.gaussian(10, 5, 3), ref.gaussian(5, 2, seed=1)
    x, info = quatreg.pinv(da.from_array(a, (4, 2, -1, -1)), solver="ns", full_output=True)
    assert (x.chunks[0], info.solver) == ((4, 4, 2), "ns")
    assert ref.error(x.compute(), ref.pinv(a)) < 1e-13
    assert (
        ref.error(quatreg.lstsq(da.from_array(a, 4), b).compute(), ref.mul(ref.pinv(a), b)) < 1e-13
    )


def test_a_source_that_changes_between_passes_is_reported():
    fickle = da.zeros((80, 3, 4), chunks=20).map_blocks(
        lambda block: ref.gaussian(20, 3, seed=None), dtype=float
    )
    with pytest.raises(quatreg.ConvergenceError, match="same values"):
        quatreg.pinv(fickle).compute()


@pytest.mark.host_only
def test_the_whole_matrix_is_never_held():
    a = da.random.default_rng(0).standard_normal((400_000, 4, 4), chunks=(5_000, -1, -1))
    with dask.config.set(scheduler="synchronous"):
        total, peak = peak_bytes(lambda: (quatreg.pinv(a) ** 2).sum().compute())
    assert total == pytest.approx(4 / (4 * 400_000), rel=0.01)
    assert peak < a.nbytes / 4


@pytest.fixture
def client():
    environment = os.environ.copy()
    with dask_client(None, workers=2):
        yield distributed.get_client()
    os.environ.clear()
    os.environ.update(environment)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
class TestOnACluster:
    @pytest.mark.slow
    def test_the_answer_survives_a_killed_worker(self, client, tmp_path):
        a, b = ref.gaussian(600, 5), ref.gaussian(600, 1, seed=1)

        def dies_once(block, marker, block_id=None):
            time.sleep(0.02)
            if block_id[0] == 11 and not marker.exists():
                marker.touch()
                os._exit(1)
            return block

        def source(name):
            return da.from_array(a, (30, -1, -1)).map_blocks(dies_once, tmp_path / name, meta=a[:0])

        assert ref.error(quatreg.pinv(source("first")).compute(), ref.pinv(a)) < 1e-13
        assert (
            ref.error(quatreg.lstsq(source("second"), b).compute(), ref.mul(ref.pinv(a), b)) < 1e-13
        )
        assert (tmp_path / "first").exists()
        assert (tmp_path / "second").exists()

    @pytest.mark.slow
    def test_tiles_survive_the_loss_of_a_worker(self, client):
        a, wanted = ref.conditioned(24, 24, 3)

        def end_a_worker(step, _):
            if step == 2:
                holder = max(client.has_what().items(), key=lambda each: len(each[1]))[0]
                os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGTERM)
                ended.append(holder)

        ended = []
        x = quatreg.pinv(da.from_array(a, (12, 12, -1)), solver="ns", callback=end_a_worker)
        assert ref.error(x.compute(), wanted) < 300 * EPS
        assert ended[0] not in client.has_what()

    def test_settings_solvers_and_video_reach_the_workers(self, client, tmp_path, photo):
        @dataclass(frozen=True)
        class Telling(QSVD):
            name = "telling"

            def iterate(self, problem):
                (tmp_path / str(os.getpid())).touch()
                return QSVD().iterate(problem)

        a = ref.gaussian(8, 4, 3)
        frames, holes = np.stack([photo[:16, :16]] * 12), np.eye(16, dtype=bool)
        options = {"missing": holes, "method": "cur", "rank": 3, "iterations": 2, "seed": 0}
        with quatreg.config(solver=Telling()):
            x = quatreg.pinv(da.from_array(a, 2))
            filled = complete_video(frames, **options)
            assert list(tmp_path.iterdir())
        assert ref.error(x.compute(), ref.pinv(a)) < 1e-13
        assert str(os.getpid()) not in {path.name for path in tmp_path.iterdir()}
        client.close()
        assert np.allclose(filled, complete_video(frames, solver="qsvd", **options))


def test_each_right_hand_side_keeps_its_own_scale():
    a, b, scales = ref.gaussian(80, 3), ref.gaussian(80, 2, seed=1), np.array([[1e25], [1e-25]])
    x = quatreg.lstsq(da.from_array(a.astype("f4"), 20), (b * scales).astype("f4")).compute()
    assert ref.error(x / scales, ref.mul(ref.pinv(a), b)) < 1e-5


@pytest.mark.parametrize("rows", [80, 83])
@pytest.mark.parametrize("deficient", [slice(None), slice(20, 40)], ids=["whole", "one block"])
def test_the_second_pass_may_round_otherwise(no_kernels, rows, deficient):
    a = ref.gaussian(rows, 5)
    a[deficient, 1] = a[deficient, 0]
    x = quatreg.pinv(da.from_array(a, (20, -1, -1)))
    with no_kernels():
        assert ref.error(x.compute(), ref.pinv(a)) < 200 * EPS
