"""A write that fails, however near its end, is an error and leaves the old file whole."""

import os
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

import quatreg
from quatreg import io
from quatreg.cli import figure
from quatreg_apps import fit_filter

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.host_only
PIXELS = np.random.default_rng(0).integers(256, size=(48, 64, 3), dtype=np.uint8)
MATRIX = quatreg.from_rgb(PIXELS)


def plot(path):
    with figure(path, 3, 2) as drawn:
        drawn.subplots().plot([1, 2])


def as_a_plugin_would(path):
    with io.replacing(path) as file:
        np.save(file, MATRIX)


WRITERS = {
    **dict.fromkeys(["a.npy", "a.npz", "a.mat", "a.csv"], partial(io.write_matrix, a=MATRIX)),
    "hdf.mat": partial(io.write_matrix, a=MATRIX, mat_version="7.3"),
    **{
        f"a.{suffix}": partial(io.write_image, image=PIXELS)
        for suffix in ("png", "tif", "jpg", "webp", "bmp", "fits")
    },
    **{
        f"video.{suffix}": partial(io.write_video, frames=[PIXELS, ~PIXELS], rate=5)
        for suffix in ("mkv", "avi", "mp4", "webm", "gif", "png", "webp")
    },
    **dict.fromkeys(["plot.png", "plot.jpg", "plot.svg", "plot.pdf"], plot),
    "table.csv": partial(io.write_table, header=["x"], rows=[[0.5]] * 2000),
    "filter.npz": lambda path: fit_filter(*[MATRIX.reshape(-1, 4)] * 2, taps=60).save(path),
    "plugin.npy": as_a_plugin_would,
}


@contextmanager
def files_of_at_most(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@pytest.mark.parametrize("lacking", [40, 1500])
@pytest.mark.parametrize("name", WRITERS)
def test_the_last_bytes_do_not_fit(tmp_path, name, lacking):
    WRITERS[name](path := tmp_path / name)
    size = path.stat().st_size
    path.write_bytes(b"old")
    with pytest.raises(quatreg.InputError, match="Cannot write"), files_of_at_most(size - lacking):
        WRITERS[name](path)
    assert (os.listdir(tmp_path), path.read_bytes()) == ([name], b"old")


def test_a_forked_child_writes_and_reads_video_after_its_parent(tmp_path):
    script = """if True:
        import os, signal, numpy as np
        from quatreg import io

        def work():
            for name in ("a.mp4", "a.mkv"):
                io.write_video(name, np.zeros((2, 480, 640, 3), np.uint8), 5, pixel_aspect=2)
                assert len(list(io.VideoReader(name))) == 2

        work()
        if not (child := os.fork()):
            signal.alarm(60)
            work()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0
    """
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], cwd=tmp_path, check=True)
