"""Runs several solvers on one matrix, beside the SVD route. `compare` and `demo` share it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra import embed, unembed
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api import inverses
from quatreg.api.linalg import penrose_residuals
from quatreg.backend import Array
from quatreg.cli.command import Common, Report, parse_option
from quatreg.cli.plotting import Curve, plot_convergence
from quatreg.cli.terminal import progress_bar, say, show_table
from quatreg.errors import CapabilityError, ConvergenceError
from quatreg.factor.rank_rule import default_rtol
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import STOPPING_OPTIONS, choose_solver
from quatreg.solving.protocol.solver import IterativeSolver, Solver

_PEER = "NumPy SVD"


class _OutOfTimeError(Exception):
    pass


class Rules(NamedTuple):
    """What holds for all entrants."""

    seconds: float = 20.0
    tol: float | None = None
    max_iter: int | None = None
    repeat: int = 1


def run_comparison(
    common: Common, a: Array, names: Iterable[str], rules: Rules, plot: Path | None
) -> Report:
    entrants, rows = _entrants(list(dict.fromkeys(names)), common.options), []
    with progress_bar("Comparing") as advance:
        # The first call in a process also starts BLAS and allocates buffers.
        with suppress(ConvergenceError):
            inverses.pinv(a, solver="cholqr", backend=common.backend)
        for label, solver in entrants.items():
            # What an entrant's label sets is more specific than what holds for all.
            unset: dict[str, Any] = dict.fromkeys(_listed(label).keys() & STOPPING_OPTIONS)
            own = rules._replace(**unset)
            runs = [_run(common, a, solver, own)]
            while len(runs) < rules.repeat and "error" not in runs[-1]:
                runs.append(_run(common, a, solver, own))
            rows.append({"solver": label} | _middle(runs))
            advance(len(rows) / (len(entrants) + 1))
        peer = _middle([_svd_route(a) for _ in range(rules.repeat)])
    if plot is not None:
        plot_convergence(plot, {row["solver"]: curve for row in rows if (curve := _curve(row))})
    solved = [row for row in rows if "error" not in row]
    if not common.json:
        _show(peer, rows, rules.repeat)
    if not solved:
        raise ConvergenceError(f"No solver succeeded. {rows[0]['error']}")
    report = {"solver": solved[0]["ran"], "shape": a.shape[:-1], "results": rows, "svd_route": peer}
    return report if common.json else {}


def _entrants(labels: list[str], shared: Mapping[str, Any]) -> dict[str, Solver]:
    """Each solver takes those of the `shared` options that it has, and some solver must."""
    entrants, unused = {}, dict(shared)
    for label in labels:
        name = label.partition(":")[0]
        valid = (*_options(choose_solver(name)), *STOPPING_OPTIONS)
        taken = {key: shared[key] for key in valid if key in shared}
        entrants[label] = choose_solver(name, taken | _listed(label))
        unused = {key: value for key, value in unused.items() if key not in taken}
    choose_solver(entrants[labels[0]], unused)
    return entrants


def _listed(label: str) -> dict[str, Any]:
    """The options in ``NAME:OPTION=VALUE,...``."""
    return dict(map(parse_option, filter(None, label.partition(":")[2].split(","))))


def _options(solver: Solver) -> dict[str, Any]:
    return {option.name: getattr(solver, option.name) for option in fields(solver)}


def _run(common: Common, a: Array, solver: Solver, rules: Rules) -> dict[str, Any]:
    history, times, started = [], [], perf_counter()

    def watch(step: int, residual: float) -> None:
        history.append(residual)
        times.append(perf_counter() - started)
        if times[-1] > rules.seconds:
            raise _OutOfTimeError(f"Stopped after {rules.seconds:g} s, at residual {residual:.1e}.")

    tol = Run(solver, tol=rules.tol).tol_for(solver, QMatrix(a).eps)
    row = {
        "tol": tol if isinstance(solver, IterativeSolver) else None,
        "options": {name: _plain(value) for name, value in _options(solver).items()},
        "history": history,
        "history_seconds": times,
    }
    try:
        x, info = inverses.pinv(
            a,
            solver=solver,
            tol=rules.tol,
            max_iter=rules.max_iter,
            backend=common.backend,
            seed=common.seed,
            callback=watch,
            full_output=True,
        )
    except (CapabilityError, ConvergenceError, _OutOfTimeError) as error:
        return {"error": str(error)} | row
    figures = {"ran": info.solver, "seconds": info.seconds, "iterations": info.iterations}
    return figures | {"residuals": _residuals(a, x)} | row


def _plain(value: object) -> object:
    return value if isinstance(value, int | float | str | None) else repr(value)


def _middle(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """The run of median time, unless one has failed."""
    if "error" in runs[-1]:
        return runs[-1]
    return sorted(runs, key=lambda run: run["seconds"])[(len(runs) - 1) // 2]


def _curve(row: dict[str, Any]) -> Curve | None:
    if row["history"]:
        return Curve(row["history"], row["history_seconds"])
    return None if "error" in row else Curve([max(row["residuals"])], [row["seconds"]], True)


def _svd_route(a: Array) -> dict[str, Any]:
    """What a user writes without this library."""
    started = perf_counter()
    matrix = QMatrix(a)
    rtol = default_rtol(matrix.shape, matrix.eps)
    x = unembed(np.linalg.pinv(embed(matrix), rtol=rtol), matrix).to_array()
    return {"solver": _PEER, "seconds": perf_counter() - started, "residuals": _residuals(a, x)}


def _residuals(a: Array, x: Array) -> list[float]:
    return [float(np.max(each, initial=0)) for each in penrose_residuals(a, x)]


def _show(peer: dict[str, Any], rows: list[dict[str, Any]], repeat: int) -> None:
    def cells(row: dict[str, Any]) -> list[str]:
        name = row["solver"]
        if "error" in row:
            return [
                name,
                row["error"].removeprefix(f"Solver {name.partition(':')[0]!r} ").split(". ")[0],
            ]
        return [
            name if name.partition(":")[0] == row.get("ran", name) else f"{name} ({row['ran']})",
            f"{row['seconds']:.3g}",
            f"{peer['seconds'] / row['seconds']:.2f}x",
            str(row.get("iterations") or "-"),
            *(f"{residual:.1e}" for residual in row["residuals"]),
            "-" if row.get("tol") is None else f"{row['tol']:g}",
            " ".join(f"{key}={value}" for key, value in row.get("options", {}).items()),
        ]

    header = ["solver", "seconds", "speed", "steps", "AXA-A", "XAX-X", "AX", "XA", "tol", "options"]
    show_table(header, map(cells, [*rows, peer]))
    say(
        "\nAXA-A to XA are the relative Penrose residuals. tol 0 runs to working precision. The "
        "last"
    )
    runs = "from a single run" if repeat == 1 else f"the median of {repeat} runs"
    say(f"row is numpy.linalg.pinv of the complex adjoint. Each time is {runs}.")
