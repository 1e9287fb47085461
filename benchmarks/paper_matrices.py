"""The paper's experiments on matrices."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.ticker import LogLocator

import quatreg
from harness import duration, print_table, race
from quatreg.cli import figure
from quatreg.testing import reference as ref
from quatreg_apps.filtering.lorenz import lorenz_system, plot_lorenz, run_lorenz

Curves = Mapping[str, Mapping[int, float]]
TO_THE_LETTER: dict[str, Any] = {"accelerate": False}


def plot_curves(path: Path, panels: Mapping[str, Curves]) -> None:
    with figure(path, 9, 3.6) as drawn:
        for axes, (label, curves) in zip(
            drawn.subplots(1, len(panels)), panels.items(), strict=True
        ):
            for name, curve in curves.items():
                axes.plot(
                    curve.keys(), curve.values(), ".--" if "qsvd" in name else ".-", label=name
                )
            axes.set(xlabel="n", ylabel=label, yscale="log")
            low, high = axes.get_ylim()
            if high < 100 * low:
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
            axes.legend(fontsize="small", ncols=1 + len(curves) // 8)


def random_matrices(folder: Path, sizes: Iterable[int]) -> None:
    methods = {
        "ns, as printed": {"solver": "ns", **TO_THE_LETTER},
        "ns": {"solver": "ns"},
        "qsvd": {"solver": "qsvd"},
    }
    times: dict[str, dict[int, float]] = {name: {} for name in methods}
    errors: dict[str, dict[int, float]] = {}

    def rows() -> Iterator[list[object]]:
        for n in sizes:
            a = ref.gaussian(n, n + 50)
            entrants = {
                name: partial(quatreg.pinv, a, **options) for name, options in methods.items()
            }
            worst = []
            for name, (seconds, x) in race(entrants, rounds=1).items():
                times[name][n], residuals = seconds, quatreg.penrose_residuals(a, x)
                worst.append(f"{max(residuals):.0e}")
                for label, residual in zip(("AXA-A", "XAX-X", "AX", "XA"), residuals, strict=True):
                    if name != "ns":
                        errors.setdefault(f"{name.split(',')[0]}: {label}", {})[n] = residual
            yield [n, *(duration(curve[n]) for curve in times.values()), *worst]

    print_table(["n", *methods, *(f"residual of {name}" for name in methods)], rows())
    plot_curves(folder / "paper-random.png", {"seconds": times, "relative residual": errors})


def lorenz(folder: Path, sizes: Iterable[int]) -> None:
    methods = {"ns": TO_THE_LETTER, "qgmres": {}}
    application = quatreg.applications()["filter"]
    engines = {
        name: application.engine(name, needs=quatreg.Capability(0), options=o)
        for name, o in methods.items()
    }

    def rows() -> Iterator[list[object]]:
        for n in sizes:
            system = lorenz_system(n, seed=0)
            results = race(
                {name: partial(run_lorenz, engine, system) for name, engine in engines.items()}
            )
            for name, (seconds, (_, residual)) in results.items():
                info = engines[name].last
                yield [n, name, info and info.iterations, duration(seconds), f"{residual:.0e}"]
        plot_lorenz(
            folder / "paper-lorenz.png", system, {name: r[1][0] for name, r in results.items()}
        )

    print_table(["N", "solver", "steps", "time", "residual"], rows())


def all_methods(folder: Path, sizes: Iterable[int]) -> None:
    methods: dict[str, dict[str, Any]] = {
        "ns": {"tol": 1e-8, **TO_THE_LETTER},
        "hyperpower": {"tol": 1e-8, "order": 3, **TO_THE_LETTER},
        "rsp": {"tol": 1e-3},
        "hybrid": {"tol": 1e-3, "order": 4},
        "cgne": {"tol": 1e-8},
    }
    times: dict[str, dict[int, float]] = {name: {} for name in methods}
    errors: dict[str, dict[int, float]] = {name: {} for name in methods}

    def rows() -> Iterator[list[object]]:
        for n in sizes:
            a = ref.gaussian(n + 20, n)
            entrants = {
                name: partial(quatreg.pinv, a, solver=name, seed=0, **o)
                for name, o in methods.items()
            }
            for name, (seconds, x) in race(entrants, rounds=1).items():
                times[name][n], errors[name][n] = seconds, ref.error(ref.mul(x, a), ref.eye(n))
            yield [n, *(f"{duration(times[name][n])}, {errors[name][n]:.0e}" for name in methods)]

    print_table(["n", *methods], rows())
    plot_curves(folder / "paper-methods.png", {"seconds": times, "||XA - I|| / ||I||": errors})
