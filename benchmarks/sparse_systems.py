"""Sparse problems and repeated solves against SciPy on the complex adjoint.

Both sides form their matrices beforehand.
"""

import argparse
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io import mmread
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import linalg

import peers
import quatreg
from harness import duration, machine, print_table, race
from quatreg.algebra.sparse import rows_of
from quatreg.testing import reference as ref

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from inputs import measured_turns
from rotation_averaging import agreement, average_rotations, connection_laplacian, read_g2o

TOL = 1e-8
Parts = list[Any]


def adjoint_of(parts: Parts) -> Any:
    p, q = parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]
    return sp.block_array([[p, q], [-q.conj(), p.conj()]], format="csr")


def laplacian(side: int, shift: float = 0.0) -> Parts:
    """Of a grid whose edges carry noisy rotations."""
    (first, second, turns, n), _ = measured_turns(side)
    upper = [sp.csr_array((part, (first, second)), (n, n)) for part in turns.T]
    degrees = sp.diags_array(np.bincount(np.r_[first, second]) + shift)
    return [degrees - upper[0] - upper[0].T, *(part.T - part for part in upper[1:])]


def random_on(rows: Any, columns: Any) -> Parts:
    entries = np.random.default_rng(0).standard_normal((4, len(rows)))
    return [sp.csr_array((part, (rows, columns))) for part in entries]


def five_a_row(m: int, n: int) -> Parts:
    return random_on(np.arange(5 * m) // 5, np.random.default_rng(1).integers(n, size=5 * m))


def system(parts: Parts, ours: Any, theirs: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    a, adjoint, b = quatreg.from_sparse(*parts), adjoint_of(parts), ref.gaussian(parts[0].shape[0])
    return partial(ours, a, b, tol=TOL), lambda: peers.from_column(
        theirs(adjoint, peers.as_column(b))
    )


def heats() -> Iterator[tuple[str, str, Any, Any]]:
    for side in (75, 300):
        pair = system(laplacian(side), quatreg.solve, lambda a, b: linalg.cg(a, b, rtol=TOL)[0])
        yield f"`solve`, Hermitian positive definite, a grid of {side} x {side}", "`cg`", *pair
    general = random_on(*laplacian(36)[0].nonzero())
    pair = system(general, quatreg.solve, lambda a, b: linalg.splu(a.tocsc()).solve(b))
    yield "`solve`, a grid of 36 x 36 with random entries", "`splu`", *pair
    pair = system(
        five_a_row(40_000, 10_000),
        quatreg.lstsq,
        lambda a, b: linalg.lsqr(a, b, atol=TOL, btol=TOL)[0],
    )
    yield "`lstsq`, 40,000 x 10,000, five entries a row", "`lsqr`", *pair
    parts = laplacian(100)
    a, adjoint = quatreg.from_sparse(*parts), adjoint_of(parts)
    yield (
        "`eigsh`, the three lowest of a Laplacian of 10,000 nodes",
        "`eigsh`, `sigma=-1e-6`",
        lambda: quatreg.eigsh(a, 3, "SA", tol=TOL)[0][:1],
        lambda: np.sort(linalg.eigsh(adjoint, 6, sigma=-1e-6, tol=TOL)[0])[:1],
    )


def repeated_solves() -> Iterator[tuple[str, str, Any, Any]]:
    a, b = ref.gaussian(400, 400), ref.gaussian(400, seed=1)
    ours, theirs = quatreg.factorize(a), lu_factor(peers.embed(a))
    column = peers.as_column(b)
    yield (
        "one more solve, dense, order 400",
        "`lu_solve`",
        partial(ours.solve, b),
        lambda: peers.from_column(lu_solve(theirs, column, check_finite=False)),
    )
    parts, long_b = laplacian(100), ref.gaussian(10_000)
    sparse, factors = quatreg.from_sparse(*parts), linalg.splu(adjoint_of(parts).tocsc())
    long_column = peers.as_column(long_b)
    yield (
        "one more solve, a grid of 100 x 100",
        "`splu(...).solve`",
        partial(quatreg.factorize(sparse).solve, long_b),
        lambda: peers.from_column(factors.solve(long_column)),
    )


def of_file(path: Path) -> tuple[str, str, Any, Any]:
    """The lowest eigenpairs of a pose graph or a symmetric matrix, or else a solve."""
    name, k = path.name.partition(".")[0], 3
    if ".g2o" in path.suffixes:
        *edges, nodes = read_g2o(path)
        signs = np.sign(agreement(average_rotations(*edges, nodes), *edges))
        rows = rows_of(connection_laplacian(*edges[:2], edges[2] * signs[:, None], nodes))
        parts, k = [rows.part(c) for c in range(4)], 1
    else:
        real = sp.csr_array(mmread(path))
        parts = [real, *[sp.csr_array(real.shape)] * 3]
        if (real != real.T).nnz:
            pair = system(parts, quatreg.solve, lambda a, b: linalg.splu(a.tocsc()).solve(b))
            return f"`solve`, {name}", "`splu`", *pair
    a, adjoint = quatreg.from_sparse(*parts), adjoint_of(parts).tocsc()
    return (
        f"`eigsh`, the {k} lowest of {name}",
        "`eigsh`, `sigma=-1e-6`",
        lambda: quatreg.eigsh(a, k, "SA")[0][:1],
        lambda: np.sort(linalg.eigsh(adjoint, 1 if k == 1 else 2 * k, sigma=-1e-6)[0])[:1],
    )


def measure(work: str, peer: str, ours: Any, theirs: Any) -> list[str]:
    (mine, found), (other, wanted) = race({"ours": ours, "theirs": theirs}).values()
    return [
        work,
        peer,
        f"**{other / mine:.3g}**",
        duration(mine),
        f"{ref.error(found, wanted):.0e}",
    ]


def growth(work: str, parts: Parts, function: Any) -> list[str]:
    a, b = quatreg.from_sparse(*parts), ref.gaussian(parts[0].shape[0])
    call = partial(function, a, b, tol=TOL, full_output=True)
    ((seconds, (_, info)),) = race({"ours": call}, rounds=1).values()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [work, f"{parts[0].nnz:,}", duration(seconds / info.iterations), f"{peak / 1e6:.0f} MB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], help="rows whose name holds one of these")
    parser.add_argument("--files", nargs="*", type=Path, default=[], help=".mtx or .g2o, or .gz")
    only, files = (given := parser.parse_args()).only, given.files
    print(machine())
    chosen = (
        heat
        for heat in chain(heats(), repeated_solves(), map(of_file, files))
        if any(part in heat[0] for part in only)
    )
    print_table(
        ["work", "SciPy's", "times as fast", "time", "difference"], (measure(*h) for h in chosen)
    )
    if only == [""]:
        jobs = [
            (f"`cg`, a grid of {n} x {n}", laplacian(n, 0.1), quatreg.solve) for n in (300, 950)
        ]
        jobs += [
            (f"`lsqr`, {m:,} rows", five_a_row(m, m // 4), quatreg.lstsq) for m in (40_000, 400_000)
        ]
        print_table(
            ["work", "entries", "time a step", "memory of the solve"], (growth(*j) for j in jobs)
        )


if __name__ == "__main__":
    main()
