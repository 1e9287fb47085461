from typing import Annotated

from typer import Option

from quatreg.cli import matrix_options as shared
from quatreg.cli.command import Common, Report, computing
from quatreg.cli.comparison import run_comparison
from quatreg.cli.plotting import Plot, check_plot
from quatreg.io import check_outputs, read_matrix
from quatreg.solving.choice import solvers


@computing
def compare(
    common: Common,
    a: shared.MatrixFile,
    time_limit: Annotated[float, Option(min=0, help="Seconds allowed to each iteration.")] = 20.0,
    variable: shared.Variable = None,
    components: shared.Components = "wxyz",
    plot: Plot = None,
) -> Report:
    """Run every solver that fits a matrix: time, steps and residuals."""
    check_plot(plot)
    check_outputs([plot], [a])
    matrix = read_matrix(a, variable=variable, components=components)
    return run_comparison(common, matrix, solvers(), time_limit, plot)
