"""The paper's Lorenz experiment (its section 5.2): N taps from N samples, as one square system."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from quatreg import Array, Engine, matmul
from quatreg.checks import check_integer
from quatreg.cli import figure

# The time that n samples of the trajectory span.
_SECONDS = 10.0
# The standard deviation of the noise that is added to it.
_NOISE = 0.5
# The solver's tolerance, unless one is configured.
_TOL = 1e-6


class Lorenz(NamedTuple):
    times: Array
    observed: Array
    """The input x, ``(N, 3)``: the trajectory one step late, with noise."""
    matrix: Array
    target: Array


def lorenz_system(n: int, seed: int | None) -> Lorenz:
    from scipy.integrate import solve_ivp

    def flow(_: float, state: Array) -> list[float]:
        x, y, z = state
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    check_integer("--lorenz", n, 2)
    # The first half is the history that the early rows of the Toeplitz matrix reach back to.
    times = np.arange(2 * n) * _SECONDS / n
    path = solve_ivp(flow, (0, times[-1]), [1, 1, 1], t_eval=times, rtol=1e-9, atol=1e-9).y.T
    noisy = path + _NOISE * np.random.default_rng(seed or 0).standard_normal(path.shape)
    x, y = (np.pad(each, [(0, 0), (1, 0)]) for each in (noisy, path))
    now = np.arange(n, 2 * n)
    return Lorenz(times[:n], noisy[now - 1], x[now[:, None] - 1 - np.arange(n)], y[now])


def run_lorenz(engine: Engine, system: Lorenz) -> tuple[Array, float]:
    """The trajectory that the fitted filter gives, and its relative residual."""
    tol = engine.solver._stopping.get("tol", _TOL)
    fitted = matmul(system.matrix, engine.lstsq(system.matrix, system.target, tol=tol))
    residual = np.linalg.norm(fitted - system.target) / np.linalg.norm(system.target)
    return fitted[:, 1:], float(residual)


def plot_lorenz(path: Path, system: Lorenz, fits: dict[str, Array]) -> None:
    curves = [
        ("observed", system.observed, "-", "lightgreen"),
        ("true", system.target[:, 1:], "-", "black"),
    ]
    styles = (("--", "tab:blue"), (":", "tab:red"))
    curves += [(*fit, *style) for fit, style in zip(fits.items(), styles, strict=False)]
    with figure(path, 11, 5) as drawn:
        grid = drawn.add_gridspec(3, 2)
        space = drawn.add_subplot(grid[:, 0], projection="3d", xlabel="x", ylabel="y", zlabel="z")
        channels = [drawn.add_subplot(grid[i, 1], ylabel=name) for i, name in enumerate("xyz")]
        for label, values, style, colour in curves:
            space.plot(*values.T, style, color=colour, label=label)
            for axes, channel in zip(channels, values.T, strict=True):
                axes.plot(system.times, channel, style, color=colour)
        channels[-1].set_xlabel("seconds")
        space.legend(loc="upper left")
