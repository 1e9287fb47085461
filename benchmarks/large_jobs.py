"""Time and peak memory of large jobs, each in a process of its own."""

import resource
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import numpy as np

from harness import duration, machine, print_table
from quatreg import io
from quatreg.testing import reference as ref

Job = Callable[[], Callable[[], object]]


def long_filter() -> Callable[[], object]:
    from quatreg_apps import fit_filter

    return partial(fit_filter, ref.gaussian(10**6), ref.gaussian(10**6, seed=1), taps=64)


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


def main() -> None:
    print(machine())
    jobs: dict[str, Job] = {
        "`fit_filter`, a million samples, 64 taps": long_filter,
        "`complete`, 4000 x 3000, a scratch 4 pixels wide right across": scratch,
    }
    print_table(["job", "time", "peak memory"], ([name, *alone(job)] for name, job in jobs.items()))
    print_table(["reading", "time", "peak memory", "ten times the rows", "peak memory"], files())


if __name__ == "__main__":
    main()
