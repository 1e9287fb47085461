"""The other inverses: time and peak memory, at a size and at a tenth of its data."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numpy as np

import peers
import quatreg
from harness import duration, machine, print_table, race
from quatreg.testing import reference as ref

Work = Callable[[], Any]
Job = tuple[str, Work, dict[str, Work]]


def tensor(share: float) -> Job:
    p = round(32 * share)
    a = ref.gaussian(p, 64, 48)

    def dense() -> Any:
        return peers.NUMPY.pinv(np.vstack([np.hstack(a[(t - np.arange(p)) % p]) for t in range(p)]))

    return f"`tensor.pinv`, {p} of 64 x 48", partial(quatreg.tensor.pinv, a), {"SVD route": dense}


def picture(share: float) -> Job:
    side = round(1024 * share**0.5)
    kernel, b = np.zeros((side, side, 4)), ref.gaussian(side * side)
    kernel[:5, :5] = ref.gaussian(5, 5) / 25
    return (
        f"`circulant`, `lstsq` on {side} x {side}",
        lambda: quatreg.lstsq(quatreg.circulant(kernel), b),
        {},
    )


def thin(share: float) -> Job:
    n = round(100_000 * share)
    left, right = ref.gaussian(n, 50), ref.gaussian(50, n, seed=1)
    return (
        f"`low_rank`, `pinv` at {n:,}, rank 50",
        lambda: quatreg.pinv(quatreg.low_rank(left, right)),
        {},
    )


def extension(share: float) -> Job:
    n = round(1000 * share**0.5)
    whole = ref.gaussian(2 * n, n + 10)
    a, new = whole[:, :n].copy(), whole[:, n:].copy()
    work = partial(quatreg.extend_pinv, a, quatreg.pinv(a), columns=new)
    return (
        f"`extend_pinv`, 10 columns on {2 * n:,} x {n:,}",
        work,
        {"`pinv`": partial(quatreg.pinv, whole)},
    )


def measure(make: Callable[[float], Job], share: float) -> list[str]:
    name, work, rivals = make(share)
    started = perf_counter()
    work()
    seconds = perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    ratios = []
    if rivals:
        times = race({"ours": work} | rivals)
        seconds = times["ours"][0]
        ratios = [f"{times[rival][0] / seconds:.3g} times {rival}" for rival in rivals]
    return [name, duration(seconds), f"{peak / 1e6:.0f} MB", ", ".join(ratios)]


def in_a_new_process(make: Callable[[float], Job], share: float) -> list[str]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, make, share).result()


def main() -> None:
    print(machine())
    jobs = [
        job
        for job in (tensor, picture, thin, extension)
        if job.__name__ in (sys.argv[1:] or [job.__name__])
    ]
    rows = (in_a_new_process(job, share) for job in jobs for share in (1, 0.1))
    print_table(["job", "time", "peak memory", "speed"], rows)


if __name__ == "__main__":
    main()
