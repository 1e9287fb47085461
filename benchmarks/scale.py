"""Time and peak memory of large jobs, each in a process of its own."""

import argparse
import resource
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import quatreg
from harness import duration, machine, print_table
from quatreg import io
from quatreg.testing import reference as ref

Job = Callable[[], Callable[[], object]]


def sparse() -> Callable[[], object]:
    from scipy.sparse import csr_array

    m, n, rng = 200_000, 50_000, np.random.default_rng(0)
    where = np.repeat(np.arange(m), 5), rng.integers(n, size=5 * m)
    a = quatreg.from_sparse(
        *(csr_array((rng.standard_normal(5 * m), where), (m, n)) for _ in range(4))
    )
    return partial(quatreg.lstsq, a, ref.gaussian(m))


def long_filter() -> Callable[[], object]:
    from quatreg_apps import fit_filter

    return partial(fit_filter, ref.gaussian(10**6), ref.gaussian(10**6, seed=1), taps=64)


def completion() -> Callable[[], object]:
    from skimage.data import coffee
    from skimage.transform import resize

    from quatreg_apps import complete

    holes = np.random.default_rng(0).random((512, 768)) < 0.7
    return partial(complete, resize(coffee(), (512, 768)), missing=holes)


def scratch() -> Callable[[], object]:
    from PIL import Image
    from skimage.data import coffee

    from quatreg_apps import complete

    photo = np.array(Image.fromarray(coffee()).resize((4000, 3000), Image.Resampling.LANCZOS))
    holes, columns = np.zeros(photo.shape[:2], bool), np.arange(4000)
    for row in range(4):
        holes[300 + 3 * columns // 5 + row, columns] = True
    return partial(complete, photo, missing=holes)


def reading(path: Path) -> Callable[[], object]:
    return partial(io.read_image if path.suffix == ".png" else io.read_matrix, path)


def peak_megabytes() -> float:
    """Linux carries ru_maxrss over from the parent, so its own high-water mark comes first."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(job: Job) -> list[str]:
    work, started = job(), perf_counter()
    work()
    return [duration(perf_counter() - started), f"{peak_megabytes():.0f} MB"]


def alone(job: Job) -> list[str]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, job).result()


def files() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        for suffix, rows in ((".csv", 500), (".npz", 5000), (".mat", 5000), (".png", 3000)):
            cells = []
            for count in (rows, 10 * rows):
                path = Path(folder, f"a{suffix}")
                if suffix == ".png":
                    io.write_image(
                        path, np.resize(np.arange(251, dtype=np.uint8), (count, 2000, 3))
                    )
                else:
                    io.write_matrix(path, ref.gaussian(count, 200))
                cells += alone(partial(reading, path))
            yield [f"{suffix}, {rows:,} x {2000 if suffix == '.png' else 200}", *cells]


def on_two_workers(gigabytes: list[float], columns: int = 32) -> Iterator[list[str]]:
    import dask.array as da
    from distributed import Client, LocalCluster

    loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        scheduler_kwargs={"dashboard": False},
        **loopback,
    )
    wanted = ref.gaussian(columns, 1)
    with cluster, Client(cluster) as client:
        for size in gigabytes:
            shape, chunks = (round(size * 1e9 / (32 * columns)), columns, 4), (30_000, -1, -1)
            a = da.random.default_rng(0).standard_normal(shape, chunks=chunks)
            b = a.map_blocks(quatreg.matmul, wanted, chunks=(a.chunks[0], 1, 4), meta=wanted)
            started = perf_counter()
            error = ref.error(quatreg.lstsq(a, b).compute(), wanted)
            middle = perf_counter()
            # Re tr(X A) = n, and computing it takes every block of X.
            trace = (
                (quatreg.pinv(a).transpose(1, 0, 2) * a * np.array([1, -1, -1, -1])).sum().compute()
            )
            peak = max(client.run(peak_megabytes).values())
            yield [
                f"{size:g} GB, {shape[0]:,} x {columns}",
                duration(middle - started),
                f"{error:.0e}",
                duration(perf_counter() - middle),
                f"{abs(trace / columns - 1):.0e}",
                f"{peak:.0f} MB",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", nargs="*", type=float, default=[1, 2, 4], help="for Dask")
    arguments = parser.parse_args()
    print(machine())
    jobs: dict[str, Job] = {
        "`lstsq`, sparse 200,000 x 50,000, five entries a row": sparse,
        "`fit_filter`, a million samples, 64 taps": long_filter,
        "`complete`, 768 x 512, 70% missing": completion,
        "`complete`, 4000 x 3000, a scratch 4 pixels wide right across": scratch,
    }
    print_table(["job", "time", "peak memory"], ([name, *alone(job)] for name, job in jobs.items()))
    print_table(["reading", "time", "peak memory", "ten times the rows", "peak memory"], files())
    header = ["Dask matrix", "`lstsq`", "error", "`pinv`", "error of the trace", "worker's peak"]
    print_table(header, on_two_workers(arguments.gigabytes))


if __name__ == "__main__":
    main()
