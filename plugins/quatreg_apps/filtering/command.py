from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from quatreg import Array, Capability, Engine, InputError, io
from quatreg.cli import Common, Plot, check_plot, computing, figure, progress_bar
from quatreg_apps.filtering.fir import Filter, check_filter_name
from quatreg_apps.filtering.fit import fit
from quatreg_apps.filtering.lorenz import lorenz_system, plot_lorenz, run_lorenz
from quatreg_apps.plugin import FILTER

_USAGE = "Give INPUT and TARGET to fit a filter, INPUT and --load to apply one, or --lorenz N."
_SHOWN_SAMPLES = 20_000


@computing
def filter_(
    common: Common,
    source: Annotated[Path | None, Argument(metavar="INPUT", help="A table or .npy.")] = None,
    target: Annotated[Path | None, Argument(help="What the filter should make of it.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="The filtered input.")] = None,
    taps: Annotated[int, Option(help="The length of the filter.")] = 16,
    ridge: Annotated[float, Option(help="Tikhonov regularisation.")] = 0.0,
    widely_linear: Annotated[bool, Option("--widely-linear", help="Can rotate the axes.")] = False,
    holdout: Annotated[float, Option(help="The share of samples for the error.")] = 0.2,
    columns: Annotated[
        str | None, Option(help="INPUT's channels: names, or numbers from 1.")
    ] = None,
    target_columns: Annotated[str | None, Option(help="TARGET's channels, likewise.")] = None,
    save: Annotated[Path | None, Option(help="Save the filter as .npz.")] = None,
    load: Annotated[Path | None, Option("--load", "--apply", help="Apply a saved filter.")] = None,
    lorenz: Annotated[int | None, Option(metavar="N", help="Run the paper's experiment.")] = None,
    plot: Plot = None,
) -> dict[str, Any]:
    """Fit a quaternion FIR filter from one recording to another, or apply a saved one."""
    is_fitting = lorenz is None and load is None
    needs = FILTER.needs if is_fitting else Capability(0)
    engine = FILTER.engine(
        common.solver, common.backend, needs=needs, seed=common.seed, options=common.options
    )
    _check_outputs(output, save, plot, [source, target, load])
    if lorenz is not None and not (source or load or save):
        return _lorenz(engine, lorenz, output, plot)
    if lorenz is not None or source is None or (is_fitting and target is None):
        raise InputError(_USAGE)
    x, _ = io.read_signal(source, columns, flag="--columns")
    y, names = (
        io.read_signal(target, target_columns, flag="--target-columns") if target else (None, [])
    )
    if load:
        fitted = Filter.load(load)
    else:
        with progress_bar("Fitting") as advance:
            fitted = fit(engine, x, y, taps, ridge, widely_linear, holdout, advance)
    result = fitted.apply(x, backend=engine.backend)
    names = names or list("wxyz"[-fitted.output_channels :])
    if y is not None and y.shape != result.shape:
        raise InputError(f"{target} has shape {y.shape}, and the filter gives {result.shape}.")
    if save:
        fitted.save(save)
    _write(output, result, names)
    if plot:
        _plot(plot, result, y, names)
    residual = None if y is None or not y.any() else np.linalg.norm(result - y) / np.linalg.norm(y)
    return {
        **engine.ran,
        "samples": len(x),
        "taps": len(fitted.taps),
        "residual": None if residual is None else float(residual),
        "holdout_error": fitted.holdout_error if is_fitting else None,
        "output": output,
    }


def _check_outputs(
    output: Path | None, save: Path | None, plot: Path | None, inputs: list[Path | None]
) -> None:
    check_plot(plot)
    if save:
        check_filter_name(save)
    if output and output.suffix.lower() not in (".csv", ".tsv", ".txt", ".npy"):
        raise InputError(
            f"{output}: The output must be .csv, .tsv, .txt or .npy; --save keeps the filter."
        )
    io.check_outputs([output, save, plot], inputs)


def _lorenz(engine: Engine, n: int, output: Path | None, plot: Path | None) -> dict[str, Any]:
    system = lorenz_system(n, engine.seed)
    with progress_bar("Solving"):
        fitted, residual = run_lorenz(engine, system)
    _write(output, fitted, list("xyz"))
    if plot:
        plot_lorenz(plot, system, {engine.ran["solver"]: fitted})
    assert engine.last is not None
    steps = {"iterations": engine.last.iterations, "seconds": engine.last.seconds}
    return {**engine.ran, "samples": n, "residual": residual, **steps}


def _write(path: Path | None, signal: Array, names: list[str]) -> None:
    if path and path.suffix.lower() == ".npy":
        with io.replacing(path) as file:
            np.save(file, signal)
    elif path:
        io.write_table(path, names, (row.tolist() for row in signal))


def _plot(path: Path, result: Array, target: Array | None, names: list[str]) -> None:
    samples = np.arange(0, len(result), -(-len(result) // _SHOWN_SAMPLES))
    with figure(path, 9, 1.7 * len(names) + 0.4) as drawn:
        panels = drawn.subplots(len(names), sharex=True)
        for channel, (axes, name) in enumerate(zip(panels, names, strict=True)):
            if target is not None:
                axes.plot(samples, target[samples, channel], "k", linewidth=0.9, label="target")
            axes.plot(samples, result[samples, channel], linewidth=0.7, label="filter output")
            axes.set_title(name, loc="left", fontsize="medium")
        panels[0].legend(loc="upper right")
        panels[-1].set_xlabel("sample")
