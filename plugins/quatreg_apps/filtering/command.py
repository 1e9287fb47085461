from io import BytesIO
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from quatreg import Array, Capability, Engine, InputError, io
from quatreg.checks import check_choice
from quatreg.cli import Common, Plot, check_plot, computing, figure, progress_bar
from quatreg_apps.filtering.alignment import BAD_ROWS, PAIRINGS, align
from quatreg_apps.filtering.fir import Filter, check_filter_name
from quatreg_apps.filtering.fit import fit, has_holdout
from quatreg_apps.filtering.lorenz import lorenz_system, plot_lorenz, run_lorenz
from quatreg_apps.filtering.orientations import without_flips
from quatreg_apps.plugin import FILTER

_USAGE = "Give INPUT and TARGET to fit a filter, INPUT and --load to apply one, or --lorenz N."
_SHOWN_SAMPLES = 20_000


@computing
def filter_(
    common: Common,
    source: Annotated[Path | None, Argument(metavar="INPUT", help="A table, .npy or .mat.")] = None,
    target: Annotated[Path | None, Argument(help="What the filter should make of it.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", help="The filtered input.")] = None,
    taps: Annotated[int, Option(help="The length of the filter.")] = 16,
    ridge: Annotated[float, Option(help="Tikhonov regularisation.")] = 0.0,
    widely_linear: Annotated[bool, Option("--widely-linear", help="Can rotate the axes.")] = False,
    constant: Annotated[
        bool, Option("--constant", help="Fit an offset too, such as gravity.")
    ] = False,
    bad_rows: Annotated[str, Option(help="refuse, skip or interpolate.")] = "refuse",
    trim: Annotated[bool, Option("--trim", help="Cut the end of the longer recording.")] = False,
    pair: Annotated[str, Option(help="Pair the samples by rows, by time, or auto.")] = "auto",
    keep_signs: Annotated[
        bool, Option("--keep-signs", help="Leave an orientation's jumps from q to -q.")
    ] = False,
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
    check_choice("--bad-rows", bad_rows, BAD_ROWS)
    check_choice("--pair", pair, PAIRINGS)
    files = [(source, columns, "--columns"), (target, target_columns, "--target-columns")]
    recordings = [
        io.read_recording(path, chosen, flag=flag, keep_bad_rows=bad_rows != "refuse")
        for path, chosen, flag in files
        if path
    ]
    flips = 0
    for recording in [] if keep_signs else recordings:
        recording.values[:], found = without_flips(recording.values)
        flips += found
    aligned = align(recordings, bad_rows, trim, pair)
    x = aligned.signals[0]
    y, names = (aligned.signals[1], recordings[1].names) if target else (None, [])
    if load:
        fitted = Filter.load(load)
    else:
        with progress_bar("Fitting") as advance:
            fitted = fit(engine, x, y, taps, ridge, widely_linear, holdout, advance, constant)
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
        "columns": recordings[0].names,
        "target_columns": names if target else None,
        "samples": len(x),
        "bad_rows": aligned.bad_rows if bad_rows != "refuse" else None,
        "trimmed": aligned.trimmed if trim or aligned.is_by_time else None,
        "paired_by": "time" if aligned.is_by_time else None,
        "sign_flips_undone": flips or None,
        "taps": len(fitted.taps),
        "residual": None if residual is None else float(residual),
        "holdout_error": fitted.holdout_error if is_fitting else None,
        "holdout_note": _why_no_holdout(fitted, len(x), holdout) if is_fitting else None,
        "output": output,
    }


def _why_no_holdout(fitted: Filter, samples: int, holdout: float) -> str | None:
    if fitted.holdout_error is not None or not holdout:
        return None
    unknowns = fitted.taps.size // 4 + (fitted.offset is not None)
    if has_holdout(unknowns, samples, holdout):
        return "there is no held-out error, since the target is zero where it is held out"
    return (
        f"there is no held-out error, since {samples} samples are too few: the part that is fitted "
        f"needs two for each of the {unknowns} unknowns. Use fewer taps or a longer recording"
    )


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
        np.save(contents := BytesIO(), signal)  # to a file, it would miss a last write that fails
        with io.replacing(path) as file:
            file.write_bytes(contents.getbuffer())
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
