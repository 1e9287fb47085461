"""The calls that people make every day, against the plain call and against an expert's way."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from skimage.data import coffee

import expert
import peers
import quatreg
from harness import check_agreement, duration, machine, print_table, race
from quatreg import Array
from quatreg.io import read_matrix
from quatreg.testing import reference as ref


class Row(NamedTuple):
    call: str
    work: str
    ours: Callable[[], Any]
    theirs: Callable[[peers.Library], Any]
    compared: Callable[[Any], Array] = np.asarray
    """What is unique in a result, whether that is quatreg's or a peer's."""
    allowed: float = 1e-9
    """The relative difference at which the run stops."""
    by_an_expert: Callable[[], Any] | None = None
    """None where an expert would make the plain call too."""


def row(name: str, work: str, *arguments: Any, best: Any = None, **keywords: Any) -> Row:
    """The peers' function has the same name and arguments, and the expert's is `best`."""
    ours = partial(getattr(quatreg, name), *arguments, **keywords)
    compared = partial(UNIQUE_PARTS[name], arguments[0]) if name in UNIQUE_PARTS else np.asarray
    plain = Row(name, work, ours, lambda p: getattr(p, name)(*arguments, **keywords), compared)
    return plain._replace(by_an_expert=best and partial(best, *arguments, **keywords))


def adjoint_of(factor: Any) -> Array:
    factor = peers.on_host(factor)
    return factor if np.iscomplexobj(factor) else peers.embed(factor)


def each_once(values: Any, count: int) -> Array:
    values = peers.on_host(values)
    return values[..., ::2] if values.shape[-1] == 2 * count else values


def gram_of(factor: Array) -> Array:
    return factor.conj().mT @ factor


# Factors of the adjoint are not the adjoints of our factors, but these parts of them agree.
UNIQUE_PARTS: dict[str, Callable[[Array, Any], Array]] = {
    "svd": lambda a, found: each_once(found[1], min(a.shape[-3:-1])),
    "eigh": lambda a, found: each_once(found[0], a.shape[-2]),
    "qr": lambda a, found: gram_of(adjoint_of(found[1])),
    "cholesky": lambda a, found: gram_of(adjoint_of(found).conj().mT),
    "lu": lambda a, found: np.linalg.slogdet(adjoint_of(found[2]))[1],
}


def gaussian(*shape: int) -> tuple[str, Array]:
    count = f"{shape[0]:,} of " if len(shape) == 3 else ""
    return f"{count}{shape[-2]:,} x {shape[-1]}", ref.gaussian(*shape)


def positive(*shape: int) -> tuple[str, Array]:
    work, a = gaussian(*shape)
    return work, quatreg.matmul(ref.adj(a), a) + ref.eye(shape[-1])


def rows(photos: dict[str, Array]) -> Iterator[Row]:
    photos = photos or {"coffee": quatreg.from_rgb(coffee())}
    name, photo = next(iter(photos.items()))
    blocky = photo[::16, ::16].repeat(16, axis=0).repeat(16, axis=1)
    columns = np.random.default_rng(0).integers(photo.shape[1], size=54)
    stack = (10_000, 6, 6)

    yield from (row("pinv", *each, best=expert.pinv_by_qr) for each in photos.items())
    single = row("pinv", f"{name}, float32", photo.astype(np.float32), best=expert.pinv_by_qr)
    # NumPy's own cutoff would drop values that are far above rounding.
    yield single._replace(theirs=lambda p: p.pinv(photo.astype(np.float32), 5e-6), allowed=0.01)
    yield row("pinv", f"{name}, `rtol=1e-2`", photo, rtol=1e-2, best=expert.pinv_by_eigenvectors)
    deficient = {
        "a blocky picture": blocky,
        "a flat picture": np.broadcast_to(photo[0, 0], photo.shape).copy(),
        f"60 columns of {name}, some repeated": photo[:, np.r_[columns, columns[:6]]].copy(),
    }
    yield from (row("pinv", *each, best=expert.pinv_by_pivoted_qr) for each in deficient.items())
    # The values just above the cutoff have two or three digits, and make up most of the answer.
    yield row("pinv", "340 x 300, no gap", ref.conditioned(340, 300, 1e18)[0])._replace(
        allowed=0.01
    )
    for shape in ((20_000, 100), (800, 850), (200, 250), (80, 64), (8, 6)):
        yield row("pinv", *gaussian(*shape), best=expert.pinv_by_cholesky)
    yield row("pinv", *gaussian(10_000, 8, 6), best=expert.pinv_of_a_stack)
    for m, n in ((20_000, 100), (100_000, 32)):
        yield row("lstsq", *gaussian(m, n), ref.gaussian(m, seed=1), best=expert.lstsq)
    yield from (row("inv", *gaussian(n, n), best=expert.inv) for n in (64, 256, 800))
    for n in (16, 64, 256, 800):
        yield row("solve", *gaussian(n, n), ref.gaussian(n, seed=1), best=expert.solve)
    yield row("solve", *gaussian(*stack), ref.gaussian(*stack[:-1], 1, seed=1))
    for shape in ((64, 64), (256, 256), stack):
        yield row("lu", *gaussian(*shape))
        yield row("cholesky", *positive(*shape))
    for call in ("qr", "svd"):
        yield from (row(call, *gaussian(n, n)) for n in (16, 64, 256))
        yield row(call, name, photo)
    yield row("svd", "a blocky picture", blocky)
    leading = partial(quatreg.svd, photo, rank=20)
    yield row("svd", name, photo)._replace(
        call="svd(rank=20)",
        ours=leading,
        compared=lambda found: each_once(found[1], min(photo.shape[:2]))[:20],
        allowed=1e-4,
        by_an_expert=partial(expert.leading_svd, photo, 20),
    )
    yield row("shrink", *gaussian(300, 36, 70), 10.0, best=expert.shrink)
    yield row("matrix_rank", name, photo, best=expert.matrix_rank)
    yield from (row("eigh", *positive(n, n)) for n in (64, 256, 800))
    yield from (row("matmul", *gaussian(n, n), ref.gaussian(n, n)) for n in (16, 64, 256))
    a, x = ref.gaussian(1000, 1000), ref.gaussian(1000)
    adjoint, ours = peers.embed(a), partial(quatreg.matmul, a, x)
    work = "1,000 x 1,000 by a vector, the peer's adjoint already formed"
    yield Row("matmul", work, ours, lambda peer: peer.times_vector(adjoint, x))


def measure(row: Row, libraries: list[peers.Library], rounds: int, seconds: float) -> list[str]:
    entrants = {each.name: partial(row.theirs, each) for each in libraries}
    best = {"expert": row.by_an_expert} if row.by_an_expert else {}
    results = race({"ours": row.ours} | entrants | best, rounds, seconds)
    mine, *theirs = (time for time, _ in results.values())
    answers = {name: row.compared(answer) for name, (_, answer) in results.items()}
    difference = f"{check_agreement(answers, row.allowed):.0e}"
    ratios = f"**{min(theirs) / mine:.2g}**", f"{min(theirs[: len(entrants)]) / mine:.3g}"
    return [f"`{row.call}`", row.work, *ratios, duration(mine), difference]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", nargs="*", type=Path, default=[])
    parser.add_argument(
        "--only", nargs="*", default=[""], help="rows whose name holds one of these"
    )
    parser.add_argument("--peers", nargs="*", default=["NumPy", "PyTorch"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=0, help="the least time for a row")
    given = parser.parse_args()
    print(machine())
    libraries = [peers.Library(name) for name in given.peers]
    chosen = (
        row
        for row in rows({path.stem: read_matrix(path) for path in given.photos})
        if any(part in f"{row.call} {row.work}" for part in given.only)
    )
    header = ["call", "work", "times an expert", "times the plain call", "time", "difference"]
    print_table(header, (measure(row, libraries, given.rounds, given.seconds) for row in chosen))


if __name__ == "__main__":
    main()
