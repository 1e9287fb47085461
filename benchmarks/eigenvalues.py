"""The general eigenproblem and functions of a matrix, against the peers on the complex adjoint."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import quatica_peers
import quatreg
from harness import check_agreement, duration, machine, print_table, race
from peers import embed
from quatreg.testing import reference as ref


def heats() -> Iterator[tuple[str, int, str, Any]]:
    yield from (
        ("schur", n, "SciPy", lambda a: scipy.linalg.schur(embed(a))) for n in (64, 256, 512)
    )
    yield "schur", 8, "QuatIca", quatica_peers.schur
    yield "eig", 256, "NumPy", lambda a: np.linalg.eig(embed(a))
    yield "expm", 256, "SciPy", lambda a: scipy.linalg.expm(embed(a))
    yield "polar", 256, "SciPy", lambda a: scipy.linalg.polar(embed(a))
    yield "sqrtm", 256, "SciPy", lambda a: scipy.linalg.sqrtm(embed(a))


def unique_part(name: str, result: Any) -> Any:
    """Of quatreg's result or a peer's, in the terms of the complex adjoint."""
    first = result[0] if isinstance(result, tuple) else result
    if name == "eig":
        moduli = np.sort(np.abs(first))
        return moduli if np.iscomplexobj(result[1]) else moduli.repeat(2)
    adjoint = first if np.iscomplexobj(first) else embed(first)
    return np.sort(np.abs(np.linalg.eigvals(adjoint))) if name == "schur" else adjoint


def measure(name: str, n: int, peer: str, theirs: Any) -> list[Any]:
    a = ref.gaussian(n, n) / n**0.5
    entrants = {"ours": partial(getattr(quatreg, name), a), "theirs": partial(theirs, a)}
    (mine, ours), (other, found) = race(entrants).values()
    answers = {"quatreg": unique_part(name, ours), peer: unique_part(name, found)}
    difference = check_agreement(answers, 1e-9)
    return [
        f"`{name}`",
        n,
        peer,
        f"**{other / mine:.3g}**",
        duration(mine),
        duration(other),
        f"{difference:.0e}",
    ]


if __name__ == "__main__":
    print(machine())
    chosen = (h for h in heats() if any(part in f"{h[0]} {h[1]}" for part in sys.argv[1:] or [""]))
    print_table(
        ["call", "order", "peer", "times as fast", "time", "peer's time", "difference"],
        (measure(*h) for h in chosen),
    )
