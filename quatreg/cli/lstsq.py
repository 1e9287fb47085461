from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from quatreg.api import inverses
from quatreg.cli import matrix_options as shared
from quatreg.cli.command import Common, Report, computing
from quatreg.cli.plotting import Plot, check_plot
from quatreg.cli.terminal import progress_bar
from quatreg.errors import InputError
from quatreg.io import check_outputs, read_matrix, write_matrix
from quatreg.io.matrices import check_matrix_output


@computing
def lstsq(
    common: Common,
    a: shared.MatrixFile,
    b: Annotated[Path, Argument(metavar="B", help="The right-hand sides: (m, 4) or (m, k, 4).")],
    output: shared.Output = None,
    rtol: shared.Rtol = None,
    ridge: shared.Ridge = 0.0,
    tol: shared.Tol = None,
    max_iter: shared.MaxIter = None,
    variable: shared.Variable = None,
    b_variable: Annotated[str | None, Option(help="The variable to read from B.")] = None,
    components: shared.Components = "wxyz",
    style: shared.Style = "array",
    mat_version: shared.MatVersion = "7",
    plot: Plot = None,
) -> Report:
    """Solve A X = B in the least-squares sense, with the least norm."""
    settings = shared.settings(common)
    check_plot(plot)
    check_outputs([output, plot], [a, b])
    matrix = read_matrix(a, variable=variable, components=components)
    try:
        right = read_matrix(b, variable=b_variable, components=components)
    except InputError as error:
        raise InputError(str(error).replace("--variable", "--b-variable")) from error
    if output:
        check_matrix_output(output, max(matrix.ndim, right.ndim), style, mat_version)
    with progress_bar("Solving"):
        x, info = inverses.lstsq(
            matrix, right, rtol=rtol, ridge=ridge, tol=tol, max_iter=max_iter, **settings
        )
    if output:
        write_matrix(
            output, x, variable="X", components=components, style=style, mat_version=mat_version
        )
    return shared.conclude(info, x, output, plot)
