"""The options, and the report, that the commands on matrix files share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from quatreg.cli.command import Common
from quatreg.cli.plotting import Curve, plot_convergence
from quatreg.solving.protocol.choice import choose_solver
from quatreg.solving.protocol.info import Info

MatrixFile = Annotated[Path, Argument(metavar="A", help=".npy, .npz, .mat, text, or an image.")]
Output = Annotated[
    Path | None, Option("--output", "-o", help=".npy, .npz, .mat, .csv, .tsv, .txt, or an image.")
]
Variable = Annotated[str | None, Option(help="The variable to read, where A holds several.")]
Components = Annotated[str, Option(help="The order in the files: wxyz, or SciPy's xyzw.")]
Style = Annotated[str, Option(help="The output's form: array, parts, struct or cells.")]
MatVersion = Annotated[str, Option(help="The version of a .mat output: 7 or 7.3.")]
Rtol = Annotated[
    float | None, Option(help="The rank cutoff, relative to the largest singular value.")
]
Ridge = Annotated[float, Option(help="Tikhonov regularisation.")]
Tol = Annotated[float | None, Option(help="The residual at which an iteration stops.")]
MaxIter = Annotated[int | None, Option(help="The most steps that an iteration may take.")]


def settings(common: Common) -> dict[str, Any]:
    """The keywords for `pinv` and `lstsq`."""
    solver = choose_solver(common.solver, common.options)
    return {"solver": solver, "backend": common.backend, "seed": common.seed, "full_output": True}


def conclude(info: Info, x: Any, output: Path | None, plot: Path | None) -> dict[str, Any]:
    if plot is not None:
        curve = Curve(info.history or [info.residual], is_direct=not info.history)
        plot_convergence(plot, {info.solver: curve})
    figures = {key: value for key, value in vars(info).items() if key != "history"}
    return figures | {"shape": x.shape[:-1], "output": output}
