from quatreg.api import inverses
from quatreg.cli import matrix_options as shared
from quatreg.cli.command import Common, Report, computing
from quatreg.cli.plotting import Plot, check_plot
from quatreg.cli.terminal import progress_bar
from quatreg.io import check_outputs, read_matrix, write_matrix
from quatreg.io.matrices import check_matrix_output


@computing
def pinv(
    common: Common,
    a: shared.MatrixFile,
    output: shared.Output = None,
    rtol: shared.Rtol = None,
    ridge: shared.Ridge = 0.0,
    tol: shared.Tol = None,
    max_iter: shared.MaxIter = None,
    variable: shared.Variable = None,
    components: shared.Components = "wxyz",
    style: shared.Style = "array",
    mat_version: shared.MatVersion = "7",
    plot: Plot = None,
) -> Report:
    """Compute the pseudoinverse of a matrix file."""
    settings = shared.settings(common)
    check_plot(plot)
    check_outputs([output, plot], [a])
    matrix = read_matrix(a, variable=variable, components=components)
    if output:
        check_matrix_output(output, matrix.ndim, style, mat_version)
    with progress_bar("Inverting"):
        x, info = inverses.pinv(
            matrix, rtol=rtol, ridge=ridge, tol=tol, max_iter=max_iter, **settings
        )
    if output:
        write_matrix(
            output, x, variable="X", components=components, style=style, mat_version=mat_version
        )
    return shared.conclude(info, x, output, plot)
