"""Time against size, beside the peers. A step in a curve shows a badly placed threshold."""

import argparse
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import expert
import peers
import quatica_peers
import quatreg
from harness import machine, print_table, race
from quatreg import Array
from quatreg.testing import reference as ref

SIZES = (4, 8, 16, 32, 48, 64, 96, 128, 200, 330, 512, 800, 1200, 2000)
Entrants = dict[str, Callable[[Array], Any]]
PINV: Entrants = {
    "quatreg": quatreg.pinv,
    "quatreg ns": partial(quatreg.pinv, solver="ns"),
    "SVD route": peers.NUMPY.pinv,
    "SciPy Cholesky": expert.pinv_by_cholesky,
    "QuatIca Newton-Schulz": quatica_peers.ns,
}
SOLVE: Entrants = {
    "quatreg": lambda a: quatreg.solve(a, a[0]),
    "NumPy solve": lambda a: peers.NUMPY.solve(a, a[0]),
}
# Each panel has its rows for a column, and its entrants.
PANELS: dict[str, tuple[int, Entrants]] = {
    "pinv, n x n": (1, PINV | {"NumPy inv": peers.NUMPY.inv}),
    "pinv, 4n x n": (4, PINV),
    "solve, n x n": (1, SOLVE),
    "svd, n x n": (1, {"quatreg": quatreg.svd, "NumPy svd": peers.NUMPY.svd}),
}


def sweep(
    aspect: int, entrants: Entrants, largest: int, budget: float
) -> dict[str, dict[int, float]]:
    """An entrant drops out when its next call would take more than `budget` seconds."""
    times: dict[str, dict[int, float]] = {name: {} for name in entrants}
    for n in (size for size in SIZES if size <= largest):
        a = ref.gaussian(aspect * n, n)
        running = {
            name: partial(work, a)
            for name, work in entrants.items()
            if (last := max(times[name], default=0)) < 100
            or times[name][last] * (n / last) ** 3 < budget
        }
        for name, (seconds, _) in race(running, rounds=3).items():
            times[name][n] = seconds
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", type=Path)
    parser.add_argument("--largest", type=int, default=2000)
    parser.add_argument("--budget", type=float, default=30, help="the most seconds for one call")
    arguments = parser.parse_args()
    print(machine())
    figure = Figure((9, 8.5), layout="constrained")
    colours: dict[str, str] = defaultdict(lambda: f"C{len(colours)}")
    for axes, (title, panel) in zip(figure.subplots(2, 2).flat, PANELS.items(), strict=True):
        times = sweep(*panel, arguments.largest, arguments.budget)
        for name, curve in times.items():
            width = 2.2 if "quatreg" in name else 1
            axes.loglog(
                curve.keys(), curve.values(), ".-", label=name, linewidth=width, color=colours[name]
            )
        axes.set(xlabel="n", ylabel="seconds", title=title)
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
        rows = (
            [n, *(f"{curve[n]:.3g}" if n in curve else "" for curve in times.values())]
            for n in times["quatreg"]
        )
        print_table([title, *times], rows)
    figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
