"""A SIMULATION of many cores: each task is timed on one thread, and the times are scheduled.

The work is cut as for that many threads, and handed out by the pool's own rules. Python's time and
all else between jobs is serial. It leaves out what only a real machine shows: that cores share the
memory's bandwidth, and that data has to move between their caches.
"""

import argparse
import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import quatreg
from harness import duration, machine, print_table
from quatreg.testing import reference as ref

JOB_STARTS, TASK_ENDS, JOB_ENDS = range(3)
# A generous time for a spinning thread to take a task, or to see that a job has ended.
HAND_OVER = 1e-6


@dataclass(eq=False)
class Job:
    tasks: list[list[Any]]
    """Each is a list of serial seconds and of the jobs between them."""
    parent: "Job | None"
    taken: int = 0
    finished: int = 0

    def is_part_of(self, whole: "Job") -> bool:
        return self is whole or (self.parent is not None and self.parent.is_part_of(whole))


def recorded(module: Any, work: Callable[[], Any]) -> tuple[float, list[Any]]:
    """The seconds of one call, and the call as a task."""
    seconds = []

    def timed() -> None:
        started = perf_counter()
        work()
        seconds.append(perf_counter() - started)

    log = module.log_of_tasks(timed)
    whole, clock = Job([[]], None), log[0][1]
    job = whole
    for moment, now in log:
        job.tasks[-1].append(now - clock)
        clock = now
        if moment == JOB_STARTS:
            job.tasks[-1].append(job := Job([[]], job))
        elif moment == TASK_ENDS:
            job.tasks.append([])
        else:
            job.tasks.pop()
            job = job.parent or whole
    return seconds[0], [*whole.tasks[0], seconds[0] - (log[-1][1] - log[0][1])]


def scheduled(call: list[Any], workers: int) -> float:
    """Each worker is a generator of the seconds that it is busy for, or of None while it waits."""
    open_jobs: list[Job] = []

    def run(task: list[Any]) -> Iterator[float | None]:
        for part in task:
            if isinstance(part, Job):
                open_jobs.append(part)
                yield from serve(part)
                yield HAND_OVER
            else:
                yield part

    def serve(within: Job | None) -> Iterator[float | None]:
        while within is None or within.finished < len(within.tasks):
            job = next((j for j in open_jobs if within is None or j.is_part_of(within)), None)
            if job is None:
                yield None
                continue
            task, job.taken = job.tasks[job.taken], job.taken + 1
            if job.taken == len(job.tasks):
                open_jobs.remove(job)
            yield HAND_OVER
            yield from run(task)
            job.finished += 1

    threads = [run(call), *(serve(None) for _ in range(workers - 1))]
    busy, waiting = [(0.0, 0)], list(range(1, workers))
    while True:
        now, first = heapq.heappop(busy)
        woken, waiting = [first, *waiting], []
        for number in woken:
            if (seconds := next(threads[number], -1.0)) is None:
                waiting.append(number)
            elif seconds < 0:
                return now
            else:
                heapq.heappush(busy, (now + seconds, number))


def measure(name: str, work: Callable[[], Any], counts: list[int], rounds: int) -> list[str]:
    module = quatreg.backends()["numpy"].kernels.module
    times: dict[int, list[float]] = {count: [] for count in (1, *counts)}
    for _ in range(rounds):
        for count, samples in times.items():
            module.set_thread_count(count)
            seconds, call = recorded(module, work)
            samples.append(seconds if count == 1 else scheduled(call, count))
    alone, *shared = map(min, times.values())
    return [f"`{name}`", duration(alone), *(f"{alone / each:.1f}" for each in shared)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=1000)
    parser.add_argument("--workers", nargs="*", type=int, default=[4, 8, 16])
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    a = ref.gaussian(given.order, given.order)
    calls = {"matmul": partial(quatreg.matmul, a, a)}
    calls |= {name: partial(getattr(quatreg, name), a) for name in ("lu", "qr", "pinv", "svd")}
    print(machine())
    header = ["call", "one thread", *(f"simulated gain on {count}" for count in given.workers)]
    print_table(header, (measure(*call, given.workers, given.rounds) for call in calls.items()))


if __name__ == "__main__":
    main()
