"""The paper's iterations and hard matrices: ratios of medians from one run, with each one's error.

The calls of every day are in everyday.py, and none is timed in both.
"""

import argparse
import compileall
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import expert
import peers
import quatica_peers
import quatreg
from harness import duration, machine, print_table, race
from quatreg import Array, pinv
from quatreg.testing import reference as ref
from quatreg_apps.filtering.lorenz import lorenz_system

Work = Callable[[], Any]
SVD, EXPERT, QUATICA = "NumPy's `pinv`", "an expert's Cholesky", "QuatIca"


class Heat(NamedTuple):
    entrants: dict[str, Work]
    pairs: list[tuple[str, str]]
    """Ours and the peer, for each row of the table."""
    error: Callable[[Any], float] | None = None


def against(a: Array, ours: dict[str, Work], theirs: dict[str, Work], wanted: Array = None) -> Heat:
    pairs = [(mine, peer) for mine in ours for peer in theirs]
    return Heat(
        ours | theirs, pairs, partial(ref.error, wanted=ref.pinv(a) if wanted is None else wanted)
    )


def newton_schulz() -> Heat:
    """The paper's iteration as printed, and ours with its accelerations."""
    a = ref.gaussian(600, 650)
    ours = {"ns": partial(pinv, a, solver="ns")}
    ours["ns, accelerate=False"] = partial(ours["ns"], accelerate=False)
    theirs = {EXPERT: expert.pinv_by_cholesky, SVD: peers.NUMPY.pinv, QUATICA: quatica_peers.ns}
    return against(a, ours, {name: partial(function, a) for name, function in theirs.items()})


def spectrum(s: Array) -> Heat:
    u, v = (quatreg.qr(ref.gaussian(m, len(s), seed=m))[0] for m in (850, 800))
    inverses = np.where(s > 850 * np.finfo(float).eps, 1 / s, 0)
    a, wanted = ref.mul(u * s[:, None], ref.adj(v)), ref.mul(v * inverses[:, None], ref.adj(u))
    return against(a, {"auto": partial(pinv, a)}, {SVD: partial(peers.NUMPY.pinv, a)}, wanted)


def iteration(
    solver: str, shape: tuple[int, int], peer: Callable[[Array], Array], **options: Any
) -> Heat:
    a = ref.gaussian(*shape)
    return against(
        a, {solver: partial(pinv, a, solver=solver, seed=0, **options)}, {QUATICA: partial(peer, a)}
    )


def lorenz() -> Heat:
    _, _, a, b = lorenz_system(100, seed=0)
    entrants = {
        "qgmres": partial(quatreg.solve, a, b, solver="qgmres", tol=1e-6),
        QUATICA: partial(quatica_peers.qgmres, a, b, 1e-6),
    }
    return Heat(
        entrants, [("qgmres", QUATICA)], lambda x: ref.error(ref.mul(a, x[:, None])[:, 0], b)
    )


def importing() -> Heat:
    # pip compiles what it installs, but a checkout may have no bytecode yet.
    compileall.compile_dir(Path(quatreg.__file__).parent, quiet=1)
    lines = ("import quatreg", "import numpy")
    return Heat(
        {line: partial(subprocess.run, [sys.executable, "-c", line], check=True) for line in lines},
        [lines],
    )


HEATS: dict[str, Callable[[], Heat]] = {
    "10 x 8": partial(iteration, "ns", (10, 8), quatica_peers.ns),
    "60 x 50": partial(iteration, "ns", (60, 50), quatica_peers.ns),
    "600 x 650": newton_schulz,
    "220 x 200, order 3": partial(
        iteration, "hyperpower", (220, 200), quatica_peers.hyperpower, order=3
    ),
    "160 x 140, tol 1e-8": partial(
        iteration, "cgne", (160, 140), partial(quatica_peers.cgne, tol=1e-8), tol=1e-8
    ),
    "120 x 100, block 16, 100 steps": partial(
        iteration,
        "rsp",
        (120, 100),
        partial(quatica_peers.rsp, block=16, steps=100),
        block=16,
        max_iter=100,
        on_failure="warn",
    ),
    "120 x 100, block 16, tol 1e-8": partial(
        iteration,
        "hybrid",
        (120, 100),
        partial(quatica_peers.hybrid, block=16, tol=1e-8),
        block=16,
        tol=1e-8,
    ),
    "Lorenz, N = 100": lorenz,
    "850 x 800, kappa 1e10": partial(spectrum, np.geomspace(1, 1e-10, 800)),
    "850 x 800, rank 400": partial(spectrum, np.linspace(1, 0.1, 400)),
    "a new process": importing,
}


def rows(names: list[str], rounds: int) -> Iterator[list[str]]:
    for name in names:
        heat = HEATS[name]()
        results = race(heat.entrants, rounds, seconds=2)
        for pair in heat.pairs:
            (mine, x), (theirs, y) = (results[each] for each in pair)
            errors = [f"{heat.error(each):.0e}" if heat.error else "" for each in (x, y)]
            speed = f"{theirs / mine:.3g}" if theirs > mine else f"1 / {mine / theirs:.3g}"
            yield [
                f"`{pair[0]}`, {name}",
                pair[1],
                f"**{speed}**",
                duration(mine),
                duration(theirs),
                *errors,
            ]


def peak_memory() -> float:
    """Of `auto` at 20,000 x 100, in multiples of A, by the resident size: the kernels count too.

    It must run first, while the peak of the process is that of A.
    """
    pinv(ref.gaussian(300, 100))
    a = ref.gaussian(20_000, 100)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    pinv(a)
    grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return grown * (1 if sys.platform == "darwin" else 1024) / a.nbytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the rows whose name holds one of these")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", quatreg.ConvergenceWarning)  # the row at equal steps
    print(machine(), "\nbackend:", pinv(ref.gaussian(2, 2), full_output=True)[1].backend)
    print(f"peak memory of auto at 20,000 x 100: {peak_memory():.2f} times A")
    names = [name for name in HEATS if not arguments.only or any(o in name for o in arguments.only)]
    header = ["work", "against", "speed", "time", "peer's time", "error", "peer's error"]
    print_table(header, rows(names, arguments.rounds))


if __name__ == "__main__":
    main()
