"""Refuses a job that cannot fit, before the operating system kills it."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

from quatreg.errors import OutOfMemoryError
from quatreg.runtime.settings import limit

ADVICE = (
    "Use float32, or pass a Dask array chunked by rows, which is solved a block at a time "
    "(the 'dask' extra)."
)
# Smaller jobs are not worth the file reads.
_SMALL = 2**24


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def check_memory(needed: float, job: str) -> None:
    if needed < _SMALL:
        return
    if needed > (available := available_memory()):
        raise OutOfMemoryError(
            f"{job} needs about {format_bytes(needed)} of memory, and {format_bytes(available)} "
            f"is available. {ADVICE} To try anyway, set QUATREG_MAX_MEMORY_BYTES."
        )


def available_memory(wanted: float = math.inf) -> float:
    """In bytes. For a small amount that is `wanted`, the system is not asked."""
    return limit("max_memory_bytes") or (_SMALL if wanted <= _SMALL else _free_bytes())


def cgroup_limit(
    root: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")
) -> float:
    """The bytes that Linux's cgroups allow, in version 2 or 1. A batch job has one of its own."""
    groups, limits = [Path("/")], [float("inf")]
    with suppress(OSError):
        groups += map(Path, re.findall(r"(?m)^\d+:(?:memory)?:(/.*)", own.read_text()))
    for group in {each.relative_to("/") for path in groups for each in (path, *path.parents)}:
        for file in (
            root / group / "memory.max",
            root / "memory" / group / "memory.limit_in_bytes",
        ):
            with suppress(OSError, ValueError):
                limits.append(int(file.read_text()))
    return min(limits)


def _free_bytes() -> float:
    bounds = [cgroup_limit()]
    # Each source exists on some systems only.
    with suppress(AttributeError, ValueError, OSError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
        bounds.append(1024 * int(free.split()[0]))
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            bounds.append(address_space)
    return min(bounds)
