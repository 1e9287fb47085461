"""Interleaved timing, and the report that every benchmark prints."""

import os
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count, takewhile
from pathlib import Path
from statistics import median
from time import perf_counter, sleep
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_info

import quatreg

# A quick call is repeated for this long.
_SAMPLE_SECONDS = 0.12
# A call that takes longer than this runs once.
_ONCE_SECONDS = 3


def race(
    entrants: Mapping[str, Callable[[], Any]], rounds: int = 3, seconds: float = 0.0
) -> dict[str, tuple[float, Any]]:
    """Each entrant's median seconds and its result. They take turns, so drift affects all alike.

    Further rounds follow until the race has lasted `seconds`.
    """
    samples: dict[str, list[float]] = {name: [] for name in entrants}
    results, end = {}, perf_counter() + seconds
    for _ in takewhile(lambda done: done < rounds or perf_counter() < end, count()):
        for name, work in entrants.items():
            if samples[name] and samples[name][0] > _ONCE_SECONDS:
                continue
            sleep(0.12)  # the threads of the last entrant's BLAS go on spinning for a while
            times: list[float] = []
            until = perf_counter() + _SAMPLE_SECONDS
            while (started := perf_counter()) < until or not times:
                results[name] = work()
                times.append(perf_counter() - started)
            samples[name].append(median(times))
    return {name: (median(samples[name]), results[name]) for name in entrants}


def check_agreement(answers: Mapping[str, Any], allowed: float) -> float:
    """The largest relative difference from the first answer. A timing of a wrong one is no use."""
    (first, wanted), *others = ((name, np.asarray(each)) for name, each in answers.items())
    worst = 0.0
    for name, found in others:
        difference = np.linalg.norm(found.ravel() - wanted.ravel()) / np.linalg.norm(wanted)
        if not difference <= allowed:
            raise SystemExit(
                f"{name} differs from {first} by {difference:.1e}, over {allowed:.0e}."
            )
        worst = max(worst, float(difference))
    return worst


def machine() -> str:
    processor, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    if cpuinfo.exists() and "model name" in (text := cpuinfo.read_text()):
        processor = text.split("model name")[1].split(":")[1].splitlines()[0].strip()
    pools = [each for each in threadpool_info() if "blas" in each["internal_api"]]
    blas = max(pools, key=lambda each: "numpy" in each["filepath"], default={})
    kernel = " ".join(str(blas.get(key)) for key in ("internal_api", "version", "architecture"))
    return (
        f"{processor}, {os.cpu_count()} cores; {kernel}, {blas.get('num_threads')} threads; "
        f"kernels {getattr(quatreg.backends()['numpy'].kernels, 'name', 'off')}; "
        f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time as the rows arrive."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def duration(seconds: float) -> str:
    if seconds < 0.9995e-3:
        return f"{seconds * 1e6:.3g} µs"
    if seconds >= 100:
        return f"{seconds:,.0f} s"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def psnr(image: Any, original: Any) -> float:
    from skimage.metrics import peak_signal_noise_ratio

    return float(peak_signal_noise_ratio(original, np.clip(image, 0, 1), data_range=1))
