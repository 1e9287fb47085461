from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from quatreg.api import inverses
from quatreg.checks import check_choice
from quatreg.cli import matrix_options as shared
from quatreg.cli.command import Common, Report, computing
from quatreg.cli.plotting import Plot, check_plot
from quatreg.cli.terminal import progress_bar
from quatreg.errors import ConfigError
from quatreg.generalised.drazin import drazin, group_inverse
from quatreg.io import check_outputs, read_matrix, write_matrix
from quatreg.io.matrices import check_matrix_output
from quatreg.split import pinv as split_pinv
from quatreg.tensor import pinv as tensor_pinv

_KINDS: dict[str, Callable[..., Any]] = {
    "moore-penrose": inverses.pinv,
    "drazin": drazin,
    "group": group_inverse,
    "split": split_pinv,
    "tensor": tensor_pinv,
}


@computing
def pinv(
    common: Common,
    a: shared.MatrixFile,
    output: shared.Output = None,
    kind: Annotated[
        str, Option(help="moore-penrose, drazin, group, split or tensor.")
    ] = "moore-penrose",
    transform: Annotated[str | None, Option(help="For a tensor (p, m, n, 4): fft or dct.")] = None,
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
    """Compute the pseudoinverse of a matrix file, or another kind of inverse."""
    settings = shared.settings(common)
    check_choice("kind", kind, _KINDS)
    if transform is not None:
        if kind != "tensor":
            raise ConfigError("--transform is for --kind tensor.")
        settings["transform"] = transform
    check_plot(plot)
    check_outputs([output, plot], [a])
    matrix = read_matrix(a, variable=variable, components=components)
    if output:
        check_matrix_output(output, matrix.ndim, style, mat_version)
    with progress_bar("Inverting"):
        x, info = _KINDS[kind](
            matrix, rtol=rtol, ridge=ridge, tol=tol, max_iter=max_iter, **settings
        )
    if output:
        write_matrix(
            output, x, variable="X", components=components, style=style, mat_version=mat_version
        )
    return shared.conclude(info, x, output, plot)
