"""The ``--plot`` option."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from quatreg.errors import require
from quatreg.io.files import check_suffix, replacing

Plot = Annotated[Path | None, Option(help="Draw a picture: .png, .svg, .pdf or .jpg.")]
"""The type of a command's ``plot`` parameter."""
# Smaller residuals are drawn at this value.
_SMALLEST_SHOWN = 1e-17
# A curve of more steps than this is drawn without markers.
_MANY_STEPS = 100
# The colour map has each hue twice in a row, dark and light.
_DISTINCT_FIRST = [*range(0, 20, 2), *range(1, 20, 2)]
# Users' labels may hold control characters.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NO_GLYPH_FOR_A_CONTROL = r"Glyph ([12]?\d|3[01]) "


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
        kind = Path(path).suffix[1:].lower() or None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _NO_GLYPH_FOR_A_CONTROL)
            drawn.savefig(buffer := BytesIO(), format=kind, dpi=110)
        contents = buffer.getvalue()
        if kind == "svg":
            contents = _NOT_IN_XML.sub("\ufffd", contents.decode()).encode()
        with replacing(path) as file:
            file.write_bytes(contents)


class Curve(NamedTuple):
    residuals: Sequence[float]
    seconds: Sequence[float] | None = None
    """When each residual was reached, if that is known."""
    is_direct: bool = False


def plot_convergence(path: Path, curves: Mapping[str, Curve]) -> None:
    """Residual against steps and, where known, against time. A direct solver is a level line."""
    has_times = all(curve.seconds for curve in curves.values())
    steps = max((len(each.residuals) for each in curves.values() if not each.is_direct), default=0)
    with figure(path, 11.5 if has_times else 7.5, 4.5) as drawn:
        panels = drawn.subplots(1, 1 + has_times, sharey=True, squeeze=False)[0]
        colours = cycle(require("matplotlib", "apps").colormaps["tab20"](_DISTINCT_FIRST))
        for (name, curve), colour in zip(curves.items(), colours, strict=False):
            shown = [max(residual, _SMALLEST_SHOWN) for residual in curve.residuals]
            style = "D" if curve.is_direct else ".-" if len(shown) < _MANY_STEPS else "-"
            if curve.is_direct:
                panels[0].axhline(shown[0], linestyle="--", color=colour, label=f"{name} (direct)")
            else:
                panels[0].plot(range(1, len(shown) + 1), shown, style, color=colour, label=name)
            if has_times:
                panels[1].plot(curve.seconds, shown, style, color=colour)
        panels[0].set(xlabel="step" if steps else "no steps", ylabel="residual", yscale="log")
        panels[0].set_ylim(_SMALLEST_SHOWN, max(panels[0].get_ylim()[1], 2))
        if steps > _MANY_STEPS:
            panels[0].set_xscale("log")
        elif steps:
            panels[0].set_xlim(0, steps + 1)
            panels[0].xaxis.get_major_locator().set_params(integer=True)
        else:
            panels[0].set_xticks([])
        if has_times:
            times = [each for curve in curves.values() for each in curve.seconds or ()] or [1]
            panels[1].set(xlabel="seconds", xscale="log", xlim=(min(times) / 4, max(times) * 4))
        for axes in panels:
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")
            axes.grid(alpha=0.3)
        if curves:
            drawn.legend(loc="outside right upper")
