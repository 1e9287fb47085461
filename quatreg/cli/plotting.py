"""The ``--plot`` option."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from quatreg.errors import require
from quatreg.io.files import check_suffix, replacing

Plot = Annotated[Path | None, Option(help="Draw a picture: .png, .svg, .pdf or .jpg.")]
"""The type of a command's ``plot`` parameter."""


def check_plot(path: Path | None) -> None:
    """Refuse, before the work, a plot that could not be drawn."""
    if path is not None:
        check_suffix(path, (".png", ".svg", ".pdf", ".jpg", ".jpeg"), "a plot")
        require("matplotlib", "apps")


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Any]:
    """Yield a matplotlib figure of this size in inches, and save it. It needs no display."""
    # Users' names must not be read as TeX.
    with require("matplotlib", "apps").rc_context({"text.parse_math": False}):
        drawn = require("matplotlib.figure", "apps").Figure((width, height), layout="constrained")
        yield drawn
        with replacing(path) as file:
            drawn.savefig(file, dpi=110)


def plot_convergence(path: Path, curves: Mapping[str, Sequence[float]]) -> None:
    """One curve for each solver. A direct solver's is a single point."""
    with figure(path, 7.5, 4.5) as drawn:
        axes = drawn.subplots()
        for name, residuals in curves.items():
            shown = [max(residual, 1e-17) for residual in residuals]
            style = {1: "D"}.get(len(shown), ".-" if len(shown) < 100 else "-")
            axes.plot(range(1, len(shown) + 1), shown, style, label=name)
        axes.set(xlabel="step", ylabel="residual", yscale="log")
        if max(map(len, curves.values()), default=0) > 100:
            axes.set_xscale("log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        axes.grid(alpha=0.3)
        if curves:
            drawn.legend(loc="outside right upper")
