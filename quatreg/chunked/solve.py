"""Reduces a Dask problem to a small one for the chosen solver. Settings travel inside the tasks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import dask
import dask.array as da
import numpy as np

from quatreg.algebra.conversion import admit, together
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array, Backend, computing_on
from quatreg.chunked import blocks, tiled
from quatreg.chunked.blocks import adjoint
from quatreg.chunked.tree import Tree
from quatreg.errors import InputError
from quatreg.factor.rank_rule import default_rtol
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.kinds.least_squares import check_system
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.info import Info


def chunked_pinv(run: Run, a: Any, backend: Backend | None, full_output: bool) -> Any:
    a = blocks.admit(a, "a")
    m, n = a.shape[-3:-1]
    if run.needs_nonsingular and m != n:
        raise InputError(f"inv needs a square matrix, not {m} x {n}. Use pinv.")
    if a.ndim > 3 or not a.size:
        return _map_stack(run, partial(_pinv_in_memory, backend=backend), [a], (n, m), full_output)
    if by_tiles := tiled.run_on_tiles(run, a):
        x, info = tiled.solve_on_tiles(by_tiles, a, None, backend, run.needs_nonsingular)
        return (x, info) if full_output else x
    tree = Tree(adjoint(a) if m < n else a, backend, keep_q=True)
    inverse, info = _pinv_in_memory(_for_factor(run, a), tree.r, backend)
    tall = tree.times(QMatrix(inverse).H.to_array())
    x = tall if m < n else adjoint(tall)
    return (x, info) if full_output else x


def chunked_lstsq(
    run: Run, a: Any, b: Any, backend: Backend | None, full_output: bool, exact: bool
) -> Any:
    if isinstance(a, Operator):
        raise InputError("An operator needs b in memory. Pass b.compute().")
    a, b = blocks.admit_both(a, b)
    run = replace(run, coarsest_eps=float(np.finfo(a.dtype).eps))
    is_vector, dtype = b.ndim == 2, np.result_type(a.dtype, b.dtype)
    a, b = a.astype(dtype), (b[:, None] if is_vector else b).astype(dtype)
    check_system(a.shape[:-1], b.shape[-3], exact)
    m, n = a.shape[-3:-1]
    solve = partial(_lstsq_in_memory, backend=backend, exact=exact)
    if a.ndim > 3 or b.ndim > 3 or not (a.size and b.size):
        result = _map_stack(run, solve, [a, b], (n, b.shape[-2]), full_output)
        x, info = result if full_output else (result, None)
    elif by_tiles := tiled.run_on_tiles(run, a):
        x, info = tiled.solve_on_tiles(by_tiles, a, b, backend, exact)
    elif m >= n:
        # Factoring [A b] applies Q^H to b on the way, so one pass is enough.
        a = a.rechunk({1: -1, 2: -1}) if len(a.chunks[0]) > 1 else a.rechunk(("auto", -1, -1))
        r = Tree(da.concatenate([a, b.rechunk((a.chunks[0], -1, -1))], axis=1), backend, False).r
        small, info = solve(_for_factor(run, a), r[:n, :n], r[:n, n:])
        x = da.from_array(small, asarray=False)
    else:
        tree = Tree(adjoint(a), backend, keep_q=True)
        small, info = solve(_for_factor(run, a), QMatrix(tree.r).H.to_array(), b.compute())
        x = tree.times(small)
    x = x[..., 0, :] if is_vector else x
    return (x, info) if full_output else x


def _pinv_in_memory(run: Run, a: Array, backend: Backend | None) -> tuple[Array, Info]:
    given = admit(a, "a")
    matrix = run.place(given, backend)
    with computing_on(matrix.backend):
        outcome = checked_pinv(run, matrix, matrix.backend)
        return given.restore(outcome.x), run.report(outcome, matrix.backend)


def _lstsq_in_memory(
    run: Run, a: Array, b: Array, backend: Backend | None, exact: bool
) -> tuple[Array, Info]:
    given = admit(b, "b")
    matrix, right = together(run.place(admit(a, "a"), backend), given)
    with computing_on(matrix.backend):
        outcome = checked_lstsq(run, matrix, right, exact)
        return given.restore(outcome.x), run.report(outcome, matrix.backend)


def _for_factor(run: Run, a: Any) -> Run:
    """The rank rule is that of the whole matrix, not of its small factor."""
    if run.rtol is not None:
        return run
    return replace(
        run, rtol=default_rtol(a.shape[:2], max(float(np.finfo(a.dtype).eps), run.coarsest_eps))
    )


def _map_stack(
    run: Run, solve: Any, arrays: list[Any], sides: tuple[int, int], full_output: bool
) -> Any:
    try:
        stack = np.broadcast_shapes(*(array.shape[:-3] for array in arrays))
    except ValueError:
        shapes = " and ".join(str(array.shape[:-1]) for array in arrays)
        raise InputError(f"The stacks of shapes {shapes} differ.") from None
    wide = [da.broadcast_to(array, (*stack, *array.shape[-3:])) for array in arrays]
    lead = next(
        w for w, array in zip(wide, arrays, strict=True) if w.shape == array.shape or w is wide[-1]
    )
    chunks = lead.chunks[:-3]
    whole = [array.rechunk((*chunks, -1, -1, -1)) for array in wide]
    task = partial(_solve_block, replace(run, callback=None), solve)
    x = da.map_blocks(
        lambda *each: task(*each)[0],
        *whole,
        chunks=(*chunks, (sides[0],), (sides[1],), (4,)),
        meta=whole[0]._meta,
    )
    if not full_output:
        return x
    # The result stays lazy, so a report costs a pass of its own.
    groups = zip(*(array.to_delayed().ravel() for array in whole), strict=True)
    infos: tuple[Info, ...] = dask.compute(*(dask.delayed(task)(*each)[1] for each in groups))
    worst = max(infos, key=lambda info: (not info.converged, info.residual))
    return x, replace(worst, rank=None, seconds=perf_counter() - run.started)


def _solve_block(run: Run, solve: Any, *arrays: Array) -> Any:
    return solve(replace(run), *arrays)
