from typing import Annotated

from typer import Option

from quatreg.cli import matrix_options as shared
from quatreg.cli.command import Common, Report, computing
from quatreg.cli.comparison import Rules, run_comparison
from quatreg.cli.plotting import Plot, check_plot
from quatreg.errors import ConfigError
from quatreg.io import check_outputs, read_matrix
from quatreg.solving.protocol.choice import solvers


@computing
def compare(
    common: Common,
    a: shared.MatrixFile,
    solver: Annotated[
        list[str] | None,
        Option(help="NAME, or NAME:OPTION=VALUE,...; may be repeated. By default all."),
    ] = None,
    tol: Annotated[float | None, Option(help="One tolerance for all iterations.")] = None,
    max_iter: shared.MaxIter = None,
    repeat: Annotated[int, Option(min=1, help="Runs of each; the time is their median.")] = 1,
    time_limit: Annotated[float, Option(min=0, help="Seconds allowed to each iteration.")] = 20.0,
    variable: shared.Variable = None,
    components: shared.Components = "wxyz",
    plot: Plot = None,
) -> Report:
    """Run solvers on one matrix: time, steps and residuals."""
    check_plot(plot)
    check_outputs([plot], [a])
    matrix = read_matrix(a, variable=variable, components=components)
    if common.options and not solver:
        raise ConfigError("--option needs --solver, to say whose option it is.")
    rules = Rules(time_limit, tol, max_iter, repeat)
    return run_comparison(common, matrix, solver or solvers(), rules, plot)
