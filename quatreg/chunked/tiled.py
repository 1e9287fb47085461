"""`pinv` and `lstsq` of a Dask matrix that is large both ways. The driver runs the usual solver."""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Backend, backend_of
from quatreg.chunked import blocks
from quatreg.chunked.tiles import Tiles
from quatreg.errors import InputError, SingularMatrixError
from quatreg.runtime.memory import available_memory
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import SOLVERS
from quatreg.solving.protocol.info import Info

# A task of the tree holds at most this many n x n matrices.
_COPIES_IN_THE_TREE = 30
# And at most this many copies of all the rows.
_COPIES_OF_A_BLOCK = 8
# From this many rows a column on, the tree shares the work as well, in far less arithmetic.
_TALL = 4
# A worker's memory must fit this many tiles: a task holds three, and a worker runs several tasks.
_TILES_IN_A_WORKER = 48
# More tiles than this along a side would swamp the scheduler.
_MOST_TILES_A_SIDE = 8


def run_on_tiles(run: Run, a: Any) -> Run | None:
    """The run to take on tiles, or None where the tree is the way."""
    long_side, n = sorted(a.shape[:2], reverse=True)
    copies = min(_COPIES_IN_THE_TREE, _COPIES_OF_A_BLOCK * long_side / n)
    is_too_large = copies * n * n * 4 * a.itemsize > _memory_of_a_worker()
    if run.solver.takes_tiles:
        is_tiled = min(a.numblocks[:2]) > 1 and long_side < _TALL * n
        return run if is_tiled or is_too_large else None
    is_auto = type(run.solver) is type(SOLVERS.find("auto"))
    return replace(run, solver=SOLVERS.find("ns")) if is_auto and is_too_large else None


def solve_on_tiles(
    run: Run, a: Any, b: Any, backend: Backend | None, exact: bool
) -> tuple[Any, Info]:
    if run.rtol is not None and run.rtol < np.finfo(a.dtype).eps:
        raise InputError("A tiled Dask matrix needs an rtol of at least eps. Scale its columns.")
    side = _side_of_a_tile(a, (backend or backend_of(a._meta)).start())
    a = a.rechunk((side, side, -1)).persist()
    if not math.isfinite(peak := max(float(abs(a).max().compute()), run.ridge**0.5)):
        raise InputError("a holds NaN or infinity. Remove or fill those entries first.")
    # Two factors bring the norm within what the driver leaves alone. One might overflow.
    exponent = -math.frexp(peak)[1] - max(0, int(math.log2(a.size)) // 2 - 15)
    first, second = 2.0 ** (exponent // 2), 2.0 ** (exponent - exponent // 2)
    matrix = Tiles(a * first * second, side, backend)
    root = run.ridge**0.5 * first * second
    run = replace(run, ridge=root * root, needs_nonsingular=False)
    if peak == 0:
        outcome = _of_zero(matrix, b)
    elif b is None:
        outcome = checked_pinv(run, matrix, matrix.backend)
    else:
        home = backend_of(b._meta)
        outcome = checked_lstsq(run, matrix, QMatrix(home.to_numpy(b.compute())), exact=False)
    info = run.report(outcome, matrix.backend)
    if exact and info.rank is not None and info.rank != min(a.shape[:2]):
        raise SingularMatrixError(
            f"The matrix is singular: it has rank {info.rank} of {a.shape[0]}. lstsq takes it."
        )
    x = blocks.admit_both(a, outcome.x.to_array())[1]
    if exponent > 0 and float(abs(x).max().compute()) * first * second > float(
        np.finfo(x.dtype).max
    ):
        raise InputError(f"The result overflows {x.dtype}. Rescale the input, or use float64.")
    return x * first * second, replace(info, backend=(backend or backend_of(a._meta)).name)


def _of_zero(a: Tiles, b: Any) -> Outcome:
    return Outcome(
        "ns", a.zeros(a.shape[1], a.shape[0] if b is None else b.shape[1]), None, np.zeros(()), 0.0
    )


def _side_of_a_tile(a: Any, backend: Backend) -> int:
    """The caller's, within what the workers and the scheduler can take."""
    given = min(max(a.chunks[0]), max(a.chunks[1]))
    memory = min(_memory_of_a_worker(), backend._free_memory(), 2**40)
    largest = math.isqrt(int(memory / _TILES_IN_A_WORKER / (4 * a.itemsize)))
    return int(min(max(given, -(-min(a.shape[:2]) // _MOST_TILES_A_SIDE)), max(largest, 1)))


def _memory_of_a_worker() -> float:
    try:
        client = sys.modules["distributed"].get_client()
    except (KeyError, ValueError):  # the local scheduler
        return available_memory()
    limits = [worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()]
    return float(min(filter(None, limits), default=available_memory()))
