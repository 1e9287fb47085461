"""The calls that people make every day, each against the quickest NumPy call for the same job."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from skimage.data import coffee

import peers
import quatreg
from harness import duration, machine, print_table, race
from quatreg import Array
from quatreg.io import read_matrix
from quatreg.testing import reference as ref


class Row(NamedTuple):
    call: str
    work: str
    peer_name: str
    ours: Callable[..., Any]
    peer: Callable[..., Any]
    arguments: tuple[Array, ...]


def rows(photos: dict[str, Array]) -> Iterator[Row]:
    demo = np.pad(coffee() / 255, [(0, 0), (0, 0), (1, 0)])
    photos = photos or {"coffee": demo}
    name, photo = next(iter(photos.items()))

    def pinv(work: str, a: Array, **keywords: Any) -> Row:
        peer = partial(peers.svd_route, rtol=keywords.get("rtol"))
        return Row("pinv", work, "pinv", partial(quatreg.pinv, **keywords), peer, (a,))

    def gaussian(*shape: int) -> tuple[str, Array]:
        count = f"{shape[0]:,} of " if len(shape) == 3 else ""
        return f"{count}{shape[-2]} x {shape[-1]}", ref.gaussian(*shape)

    yield from (pinv(each, a) for each, a in photos.items())
    yield from (pinv(f"{each}, `rtol=1e-2`", a, rtol=1e-2) for each, a in photos.items())
    yield pinv("340 x 300, no gap", ref.conditioned(340, 300, 1e18)[0])
    columns = np.random.default_rng(0).integers(photo.shape[1], size=54)
    yield pinv(f"60 columns of {name}, some repeated", photo[:, np.r_[columns, columns[:6]]].copy())
    for shape in ((800, 850), (200, 250), (8, 6), (10_000, 8, 6)):
        yield pinv(*gaussian(*shape))
    for work, a in (gaussian(*s) for s in ((64, 64), (256, 256), (800, 800), (20_000, 4, 4))):
        yield Row("pinv", work, "inv", quatreg.pinv, peers.numpy_inv, (a,))
    for work, a in (gaussian(n, n) for n in (16, 64, 256, 800)):
        b = ref.gaussian(len(a), seed=1)
        yield Row("solve", work, "solve", quatreg.solve, peers.numpy_solve, (a, b))
    for work, a in (*(gaussian(n, n) for n in (16, 64, 256)), (name, photo), gaussian(300, 36, 70)):
        yield Row("svd", work, "svd", quatreg.svd, peers.numpy_svd, (a,))
    for work, a in (gaussian(16, 16), gaussian(64, 64), (name, photo)):
        yield Row("qr", work, "qr", quatreg.qr, peers.numpy_qr, (a,))
    yield Row("matrix_rank", name, "matrix_rank", quatreg.matrix_rank, peers.numpy_rank, (photo,))
    for work, a in (gaussian(n, n) for n in (16, 256)):
        yield Row("matmul", work, "@", quatreg.matmul, peers.numpy_whole_matmul, (a, a))
        yield Row("matmul", work, "@`, half of it`", quatreg.matmul, peers.numpy_matmul, (a, a))
    for work, a in (gaussian(n, n) for n in (256, 800)):
        yield Row("eigh", work, "eigh", quatreg.eigh, peers.numpy_eigh, (a + ref.adj(a),))
    work, a = gaussian(2000, 36, 70)
    yield Row("shrink", work, "svd", quatreg.shrink, peers.numpy_shrink, (a, 10.0))
    yield Row("svd(rank=20)", name, "svd", partial(quatreg.svd, rank=20), peers.numpy_svd, (photo,))
    for work, a in (("coffee", demo), gaussian(800, 850)):
        yield pinv(work, a, solver="ns")._replace(call='pinv(solver="ns")')


def measure(row: Row, seconds: float) -> list[str]:
    entrants = {
        "ours": partial(row.ours, *row.arguments),
        "peer": partial(row.peer, *row.arguments),
    }
    (mine, _), (theirs, _) = race(entrants, seconds=seconds).values()
    solves = row.call.startswith(("pinv", "solve"))
    route = f"`{row.ours(*row.arguments, full_output=True)[1].solver}`" if solves else ""
    cells = [f"**{theirs / mine:.3g}**", duration(mine), duration(theirs), route]
    return [f"`{row.call}`", row.work, f"`{row.peer_name}`".removesuffix("``"), *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--photos", nargs="*", type=Path, default=[])
    parser.add_argument(
        "--only", nargs="*", default=[""], help="rows whose name holds one of these"
    )
    parser.add_argument("--seconds", type=float, default=4, help="the least time for a row")
    arguments = parser.parse_args()
    print(machine())
    chosen = (
        row
        for row in rows({path.stem: read_matrix(path) for path in arguments.photos})
        if any(part in f"{row.call} {row.work}" for part in arguments.only)
    )
    header = ["call", "work", "NumPy's", "times as fast", "time", "NumPy's time", "route"]
    print_table(header, (measure(row, arguments.seconds) for row in chosen))


if __name__ == "__main__":
    main()
