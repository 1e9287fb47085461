"""Runs several solvers on one matrix, beside the SVD route. `compare` and `demo` share it."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from quatreg.algebra import embed, unembed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api import inverses
from quatreg.api.linalg import penrose_residuals
from quatreg.backend import Array
from quatreg.cli.command import Common, Report
from quatreg.cli.plotting import plot_convergence
from quatreg.cli.terminal import progress_bar, say, show_table
from quatreg.errors import CapabilityError, ConfigError, ConvergenceError
from quatreg.factor.rank_rule import default_rtol
from quatreg.solving.choice import choose_solver

_PEER = "NumPy SVD"


class _OutOfTimeError(Exception):
    pass


def run_comparison(
    common: Common, a: Array, names: Iterable[str], seconds: float, plot: Path | None
) -> Report:
    if common.options and not common.solver:
        raise ConfigError("--option needs --solver, to say whose option it is.")
    chosen = [common.solver] if common.solver else list(names)
    rows, curves = [], {}
    with progress_bar("Comparing") as advance:
        # The first call in a process also starts BLAS and allocates buffers.
        with suppress(ConvergenceError):
            inverses.pinv(a, solver="cholqr", backend=common.backend)
        for name in chosen:
            row, curves[name] = _run(common, a, name, seconds)
            rows.append(row)
            advance(len(rows) / (len(chosen) + 1))
        peer = _svd_route(a)
    if plot is not None:
        plot_convergence(plot, {name: curve for name, curve in curves.items() if curve})
    solved = [row for row in rows if "error" not in row]
    if not common.json:
        _show(peer, rows)
    if not solved:
        raise ConvergenceError(f"No solver succeeded. {rows[0]['error']}")
    report = {"solver": solved[0]["ran"], "shape": a.shape[:-1], "results": rows, "svd_route": peer}
    return report if common.json else {}


def _run(common: Common, a: Array, name: str, seconds: float) -> tuple[dict[str, Any], list[float]]:
    history, deadline = [], perf_counter() + seconds

    def watch(step: int, residual: float) -> None:
        history.append(residual)
        if perf_counter() > deadline:
            raise _OutOfTimeError(f"Stopped after {seconds:g} s, at residual {residual:.1e}.")

    solver = choose_solver(name, common.options)
    try:
        x, info = inverses.pinv(
            a,
            solver=solver,
            backend=common.backend,
            seed=common.seed,
            callback=watch,
            full_output=True,
        )
    except (CapabilityError, ConvergenceError, _OutOfTimeError) as error:
        return {"solver": name, "error": str(error)}, history
    row = {
        "solver": name,
        "ran": info.solver,
        "seconds": info.seconds,
        "iterations": info.iterations,
    }
    return row | {"residuals": _residuals(a, x)}, history or [info.residual]


def _svd_route(a: Array) -> dict[str, Any]:
    """What a user writes without this library."""
    started = perf_counter()
    matrix = QMatrix(a)
    rtol = default_rtol(matrix.shape, matrix.eps)
    x = unembed(np.linalg.pinv(embed(matrix), rtol=rtol), matrix).to_array()
    return {"solver": _PEER, "seconds": perf_counter() - started, "residuals": _residuals(a, x)}


def _residuals(a: Array, x: Array) -> list[float]:
    return [float(np.max(each, initial=0)) for each in penrose_residuals(a, x)]


def _show(peer: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    def cells(row: dict[str, Any]) -> list[str]:
        name = row["solver"]
        if "error" in row:
            return [name, row["error"].removeprefix(f"Solver {name!r} ").split(". ")[0]]
        return [
            name if row.get("ran", name) == name else f"{name} ({row['ran']})",
            f"{row['seconds']:.3f}",
            f"{peer['seconds'] / row['seconds']:.2f}x",
            str(row.get("iterations") or "-"),
            *(f"{residual:.1e}" for residual in row["residuals"]),
        ]

    header = ["solver", "seconds", "speed", "steps", "AXA-A", "XAX-X", "AX", "XA"]
    show_table(header, map(cells, [*rows, peer]))
    say("\nThe last four columns are the relative Penrose residuals. The last row is the SVD")
    say("route: numpy.linalg.pinv of the complex adjoint. Each time is from a single run.")
