"""Dask on two local workers with little memory, against the same call in memory."""

import argparse
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import quatreg
from harness import duration, machine, print_table
from large_jobs import alone, peak_megabytes
from quatreg.testing import reference as ref


@contextmanager
def two_workers(limit: str) -> Iterator[Client]:
    environment = os.environ.copy()
    loopback: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"threads_per_worker": 1, "memory_limit": limit, "silence_logs": 50}
    with (
        LocalCluster(
            n_workers=2, scheduler_kwargs={"dashboard": False}, **options, **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
    os.environ.clear()  # the cluster has left its limit on threads there
    os.environ.update(environment)


def gaussian(shape: tuple[int, int], chunks: tuple[int, int]) -> Any:
    return da.random.default_rng(0).standard_normal((*shape, 4), chunks=(*chunks, -1))


def square(n: int) -> Any:
    """Its kappa is near 3."""
    identity = da.eye(n, chunks=n // 4)[..., None] * np.array([1.0, 0, 0, 0])
    return gaussian((n, n), (n // 4, n // 4)) / (6 * n**0.5) + identity


def tall(gigabytes: float) -> Any:
    return gaussian((round(gigabytes * 1e9 / 1024), 32), (30_000, -1))


def inverted(a: Any, **keywords: Any) -> float:
    x, p = quatreg.pinv(a, solver="ns", **keywords), ref.gaussian(len(a), 1)
    return ref.error(np.asarray(quatreg.matmul(x, quatreg.matmul(a, p))), p)


def shrunk(a: Any) -> float:
    """It takes every block of the result, whose norm follows from the singular values."""
    seen = []

    def threshold(s: Any) -> float:
        seen.append(np.linalg.norm(s - s[-1] / 2))
        return s[-1] / 2

    return abs(float(quatreg.norm(quatreg.shrink(a, threshold))) / seen[0] - 1)


def fitted(a: Any) -> float:
    wanted = ref.gaussian(32, 1)
    return ref.error(np.asarray(quatreg.lstsq(a, quatreg.matmul(a, wanted))), wanted)


def in_memory(make: Callable[[], Any], work: Callable[[Any], float]) -> Callable[[], float]:
    return partial(work, make().compute())


def end_a_worker(client: Client, step: int, _: float) -> None:
    if step == 3:
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGTERM)


def measure(name: str, limit: str, make: Any, work: Any, loses_one: bool = False) -> list[str]:
    with two_workers(limit) as client:
        started = perf_counter()
        error = work(make(), **({"callback": partial(end_a_worker, client)} if loses_one else {}))
        seconds, peaks = perf_counter() - started, client.run(peak_megabytes).values()
    memory = ["", ""] if loses_one else alone(partial(in_memory, make, work))
    workers = " and ".join(f"{peak:.0f}" for peak in peaks)
    return [name, duration(seconds), f"{workers} MB of {limit}", f"{error:.0e}", *memory]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=2000)
    parser.add_argument("--limit", default="600 MB", help="of a worker, for the square matrix")
    parser.add_argument("--gigabytes", type=float, default=2)
    given = parser.parse_args()
    n, size = given.order, given.gigabytes
    jobs = [
        (f"`pinv`, `ns`, {n:,} x {n:,}", given.limit, partial(square, n), inverted),
        (
            "the same, with a worker ended at step 3",
            given.limit,
            partial(square, n),
            inverted,
            True,
        ),
        (f"`shrink`, {size:g} GB, 32 columns", "1 GB", partial(tall, size), shrunk),
        (f"`lstsq`, {size:g} GB, 32 columns", "1 GB", partial(tall, size), fitted),
    ]
    print(machine())
    header = ["work", "time", "workers' peaks", "error", "in memory", "its peak"]
    print_table(header, (measure(*job) for job in jobs))


if __name__ == "__main__":
    main()
