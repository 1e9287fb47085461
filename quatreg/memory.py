"""Refuses a job that cannot fit, before the operating system kills it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from quatreg.backend import Backend
from quatreg.errors import OutOfMemoryError

_ADVICE = (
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
    from quatreg.configuration import limit

    available = limit("max_memory_bytes") or _free_bytes()
    if needed > available:
        raise OutOfMemoryError(
            f"{job} needs about {format_bytes(needed)} of memory, and {format_bytes(available)} "
            f"is available. {_ADVICE} To try anyway, set QUATREG_MAX_MEMORY_BYTES."
        )


@contextmanager
def computing_on(backend: Backend) -> Iterator[None]:
    """The backend's scope, in which a failed allocation also says the way out."""
    try:
        with backend.scope():
            yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        raise OutOfMemoryError(f"Out of memory: {error}. {_ADVICE}") from error


def _free_bytes() -> float:
    bounds = [float("inf")]
    # Each source exists on some systems only.
    with suppress(AttributeError, ValueError, OSError):
        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        free = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
        bounds.append(1024 * int(free.split()[0]))
    with suppress(OSError, ValueError):
        bounds.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            bounds.append(address_space)
    return min(bounds)
