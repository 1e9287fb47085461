import numpy as np

from quatreg.backend import Array
from quatreg.cli.command import Common, Report, computing
from quatreg.cli.comparison import Rules, run_comparison
from quatreg.cli.plotting import Plot, check_plot
from quatreg.cli.plugins import kernels_advice
from quatreg.cli.terminal import say
from quatreg.errors import ConfigError
from quatreg.io import check_outputs
from quatreg.io.matrices import image_as_matrix
from quatreg.solving.protocol.choice import solvers
from quatreg.solving.protocol.solver import Capability


@computing
def demo(common: Common, plot: Plot = None) -> Report:
    """Invert a photograph with the solvers, beside NumPy's SVD."""
    check_plot(plot)
    check_outputs([plot])
    a, source = _matrix(common.seed)
    if not common.json:
        say(f"Inverting {source}: a {a.shape[0]} x {a.shape[1]} quaternion matrix.\n")
    # A photograph is ill-conditioned, which rules out the solvers that can stall.
    suited = [
        name
        for name, solver in solvers().items()
        if Capability.RECTANGULAR in solver.capabilities
        and not getattr(solver, "patience", None)
        and (name == "auto" or Capability.OPERATOR not in solver.capabilities)
    ]
    if common.options and not common.solver:
        raise ConfigError("--option needs --solver, to say whose option it is.")
    report = run_comparison(common, a, [common.solver] if common.solver else suited, Rules(), plot)
    if not common.json and (advice := kernels_advice()):
        say(f"\n{advice}")
    return {**report, "matrix": source} if common.json else report


def _matrix(seed: int | None) -> tuple[Array, str]:
    try:
        from skimage.data import coffee
    except ImportError:
        generated = np.random.default_rng(seed or 0).standard_normal((400, 600, 4))
        return generated, "a generated matrix (install the 'apps' extra for a photograph)"
    return image_as_matrix(coffee()), "scikit-image's photograph 'coffee' as R i + G j + B k"
