"""Time against size for every peer, and the share of the machine's GEMM rate that we reach."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure

import peers
import quatica_peers
import quatreg
from harness import machine, print_table, race
from quatreg import Array
from quatreg.algebra import products
from quatreg.testing import reference as ref

SIZES = (4, 8, 16, 32, 48, 64, 96, 128, 200, 300, 500, 800, 1200, 2000)
ENTRANTS: dict[str, Callable[[Array], Array]] = {
    "quatreg auto": quatreg.pinv,
    "quatreg ns": partial(quatreg.pinv, solver="ns"),
    "SVD route": peers.svd_route,
    "SciPy Cholesky": peers.scipy_cholesky,
    "SciPy QR": peers.scipy_qr,
    "QuatIca Newton-Schulz": quatica_peers.ns,
}


def sweep(aspect: int, largest: int, budget: float) -> dict[str, dict[int, float]]:
    """An entrant drops out when its next call would take more than `budget` seconds."""
    times: dict[str, dict[int, float]] = {name: {} for name in ENTRANTS}
    for n in (size for size in SIZES if size <= largest):
        a = ref.gaussian(aspect * n, n)
        running = {
            name: partial(work, a)
            for name, work in ENTRANTS.items()
            if name == "quatreg auto"
            or (last := max(times[name], default=0)) < 100
            or times[name][last] * (n / last) ** 3 < budget
        }
        for name, (seconds, _) in race(running, rounds=2 if n < 100 else 1).items():
            times[name][n] = seconds
    return times


def gemm_shares(n: int) -> Iterator[list[str]]:
    """The real flops in a solver's products, at eight GEMMs each, per second, over a GEMM's."""
    real = np.ones((1024, 1024))
    rate = 2 * 1024**3 / race({"gemm": lambda: real @ real})["gemm"][0]
    for name in quatreg.solvers():
        a = ref.gaussian(n + (0 if name == "qgmres" else 50), n)
        limited: dict[str, Any] = (
            {"max_iter": 10} if name in ("rsp", "hybrid", "cgne", "qgmres") else {}
        )
        work = partial(quatreg.pinv, a, solver=name, seed=0, on_failure="warn", **limited)
        flops, seconds = count_flops(work), race({name: work}, rounds=1)[name][0]
        share = f"{flops / seconds / rate:.0%}" if name != "qsvd" else "in LAPACK"
        yield [f"`{name}`", share]
    yield ["one real GEMM", f"{rate / 1e9:.0f} GFlop/s"]


def count_flops(work: Callable[[], object]) -> float:
    """A Hermitian product counts half, and so does one in float32."""
    total, depth = 0.0, 0

    def counting(function: Any, share: float) -> Any:
        def counted(backend: Any, *operands: Any) -> Any:
            nonlocal total, depth
            depth += 1
            result = function(backend, *operands)
            depth -= 1
            if not depth:
                total += share * result.data.nbytes / 2 * operands[-1].sides[0]
            return result

        return counted

    shares = {"product": 1.0, "gram": 0.5, "hermitian_product": 0.5}
    with patch.multiple(
        products, **{k: counting(getattr(products, k), v) for k, v in shares.items()}
    ):
        work()
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", type=Path)
    parser.add_argument("--largest", type=int, default=2000)
    parser.add_argument("--budget", type=float, default=30, help="the most seconds for one call")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", quatreg.ConvergenceWarning)
    print(machine())
    figure = Figure((10, 4.6), layout="constrained")
    for axes, aspect in zip(figure.subplots(1, 2, sharey=True), (1, 4), strict=True):
        times = sweep(aspect, arguments.largest, arguments.budget)
        for name, curve in times.items():
            axes.loglog(
                curve.keys(),
                curve.values(),
                ".-",
                label=name,
                linewidth=2.2 if "quatreg" in name else 1,
            )
        axes.set(xlabel="n", title="n x n" if aspect == 1 else f"{aspect}n x n")
        axes.grid(alpha=0.3)
        rows = (
            [n, *(f"{c[n]:.3g}" if n in c else "" for c in times.values())]
            for n in times["quatreg auto"]
        )
        print_table([axes.get_title(), *times], rows)
    figure.axes[0].set_ylabel("seconds")
    figure.axes[0].legend()
    figure.savefig(arguments.plot, dpi=100)
    print_table(["solver", "share of the GEMM rate"], gemm_shares(min(400, arguments.largest)))


if __name__ == "__main__":
    main()
