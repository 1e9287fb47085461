"""How many threads the kernels use. threadpoolctl sees and limits them, as it does a BLAS's."""

import math
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import threadpoolctl

# The kernels meet after every small product, which more threads than this would only slow down.
_MOST_THREADS = 16

unseen_limits: list[tuple[Any, Any, int]] = []
"""A limit knows only the libraries that were loaded when it began. Kernels that are loaded inside
one adopt the count of NumPy's BLAS, until that changes: (their module, the BLAS, the count)."""


class _Controller(threadpoolctl.LibController):  # type: ignore[misc]
    user_api = "blas"
    internal_api = "quatreg"
    check_symbols = ("quatreg_get_num_threads",)

    def get_num_threads(self) -> int:
        return int(self.dynlib.quatreg_get_num_threads())

    def set_num_threads(self, num_threads: int) -> None:
        self.dynlib.quatreg_set_num_threads(min(num_threads, _MOST_THREADS))

    def get_version(self) -> None:
        return None


@cache
def _register(module: Any) -> None:
    """Tell threadpoolctl and `os.fork` of the build in use.

    The baseline build is always loaded, to detect the CPU, but is not registered unless it is used.
    """
    build = module.__name__.rpartition(".")[2]
    threadpoolctl.register(type(build, (_Controller,), {"filename_prefixes": (build,)}))
    if hasattr(os, "register_at_fork"):  # Python warns when a process with threads forks
        os.register_at_fork(before=module.end_workers)


def start(module: Any) -> None:
    module.set_thread_count(count := default_count())
    _register(module)
    usual = min(count, _asked_for("OPENBLAS_NUM_THREADS") or count)
    for blas in (
        threadpoolctl.ThreadpoolController().select(internal_api="openblas").lib_controllers
    ):
        if blas.num_threads < usual:
            unseen_limits.append((module, blas, blas.num_threads))
            module.set_thread_count(blas.num_threads)
            break


def lift_ended_limits() -> None:
    for limit in tuple(unseen_limits):
        module, blas, count = limit
        if blas.num_threads > count:
            with suppress(ValueError):  # another thread has been quicker
                unseen_limits.remove(limit)
                module.set_thread_count(default_count())


def default_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = _asked_for("OMP_NUM_THREADS") or _asked_for("OPENBLAS_NUM_THREADS")
    return min(asked or int(min(cores or 1, quota())), _MOST_THREADS)


def quota(root: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")) -> float:
    """The cores' worth of time that Linux's cgroups allow: the process's own, and all above it."""
    groups, cores = [Path("/")], math.inf
    with suppress(OSError):
        groups += map(Path, re.findall(r"(?m)^\d+:(?:|.*\bcpu\b.*?):(/.*)", own.read_text()))
    for group in {each.relative_to("/") for path in groups for each in (path, *path.parents)}:
        version_1 = [root / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([root / group / "cpu.max"], version_1):
            with suppress(OSError, ValueError):
                allowed, period = map(int, " ".join(file.read_text() for file in files).split())
                cores = min(cores, math.ceil(allowed / period)) if allowed > 0 else cores
    return cores


def _asked_for(variable: str) -> int:
    text = os.environ.get(variable, "").partition(",")[0].strip()
    return int(text) if text.isdecimal() else 0
