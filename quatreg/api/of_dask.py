"""The forms of the public functions for Dask arrays. Dask is imported only when one is called.

Each takes the public function first, and applies that to blocks in memory.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from quatreg.algebra.arrays import is_dask
from quatreg.algebra.checked_entries import finite
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.keywords import Call
from quatreg.api.results import QRResult, SVDResult
from quatreg.backend import Array, backend_of, choose_backend
from quatreg.errors import InputError

_Function = Callable[..., Any]
_TOO_LARGE = "A square factor of a long Dask array would not fit in memory. Take the thin one."


def lazily(function: _Function, signature: str, *arrays: Any, **sizes: Any) -> Any:
    """`function` of each block of Dask arrays, whose axes in the `signature` are gathered."""
    from dask.array import apply_gufunc

    # One entry of ones shows any mistake of shape or type now, and the type of the result.
    samples = (np.ones((1, 1, *each.shape[-1:])[-each.ndim :], each.dtype) for each in arrays)
    dtype = sizes.pop("dtype", None) or function(*samples).dtype
    lazy = next(filter(is_dask, arrays))
    try:
        return apply_gufunc(
            function,
            signature,
            *arrays,
            meta=backend_of(lazy._meta).asarray(np.zeros((), dtype)),
            output_sizes=sizes,
            allow_rechunk=True,
        )
    except ValueError as error:
        raise InputError(f"The Dask arrays do not fit together: {error}") from error


def by_blocks(signature: str = "(q)->(q)", **sizes: int) -> _Function:
    """The form of a function of one array that works on each block alone."""

    def form(function: _Function, a: Any, *others: Any) -> Any:
        return lazily(partial(_with_others, function, others), signature, a, **sizes)

    return form


def _with_others(function: _Function, others: tuple[Any, ...], block: Array) -> Array:
    return function(block, *others)


def as_operand(value: Any, admit: Callable[[Any], Array]) -> Any:
    """A Dask array as it is, and anything else after `admit`."""
    return value if is_dask(value) else admit(value)


def pinv(call: Call, a: Any) -> Any:
    from quatreg.chunked import chunked_pinv

    return chunked_pinv(call.run, a, call.backend, call.full_output)


def lstsq(_: _Function, call: Call, a: Any, b: Any, exact: bool = False) -> Any:
    from quatreg.chunked import chunked_lstsq

    return chunked_lstsq(call.run, a, b, call.backend, call.full_output, exact)


def matmul(_: Any, a: Any, b: Any) -> Any:
    from quatreg.chunked import blocks

    if isinstance(a, Operator):
        raise InputError("An operator needs b in memory, not as a Dask array. Pass b.compute().")
    a, b = blocks.admit_both(a, b)
    right = b[:, None] if b.ndim == 2 else b
    if a.shape[-2] != right.shape[-3]:
        raise InputError(f"Cannot multiply shapes {a.shape[:-1]} and {right.shape[:-1]}.")
    product = blocks.product(a, right, choose_backend(None), checked=True)
    return product[..., 0, :] if b.ndim == 2 else product


def adjoint(_: Any, a: Any) -> Any:
    from quatreg.chunked import blocks

    return blocks.adjoint(blocks.admit(a, "a"), checked=True)


def norm(of_block: _Function, svdvals: _Function, modulus: _Function, a: Any, order: Any) -> Any:
    from quatreg.chunked import blocks

    a = blocks.admit(a, "a", vector=True)
    a = a[:, None] if a.ndim == 2 else a
    if order in (2, "nuc") and a.size:
        size = svdvals(a)[..., 0] if order == 2 else svdvals(a).sum(axis=-1)
    elif order in (1, math.inf) and a.size:
        size = modulus(a).sum(axis=-2 if order == 1 else -1).max(axis=-1)
    else:
        return blocks.frobenius_norm(of_block, a)
    return size.map_blocks(finite, meta=size._meta)


def qr(in_memory: _Function, a: Any, mode: str) -> Any:
    import dask.array as da

    from quatreg.chunked import blocks
    from quatreg.chunked.tree import Tree

    a = blocks.admit(a, "a")
    m, n = a.shape[-3:-1]
    if mode == "complete" and m > n:
        raise InputError(_TOO_LARGE)
    if a.ndim > 3 or not a.size:
        q, r = _for_each_matrix(in_memory, "(m,k,q),(k,n,q)", a, k=min(m, n))
    elif m >= n:
        tree = Tree(a, choose_backend(None), keep_q=mode != "r")
        r = blocks.from_memory(tree.r)
        q = None if mode == "r" else tree.times(QMatrix(tree.r).identity(n).to_array())
    else:  # the first columns settle Q
        q, r = map(blocks.from_memory, in_memory(a[:, :m].compute()))
        r = da.concatenate([r, matmul(None, adjoint(None, q), a[:, m:])], axis=1)
    return r if mode == "r" else QRResult(q, r)


def svd(
    in_memory: _Function, a: Any, is_full: bool, rank: int | None, vectors: bool, hermitian: bool
) -> Any:
    from quatreg.chunked import blocks
    from quatreg.chunked.tree import Tree

    a = blocks.admit(a, "a")
    m, n = a.shape[-3:-1]
    if is_full and vectors and m != n:
        raise InputError(_TOO_LARGE)
    if hermitian or a.ndim > 3 or not a.size:
        work, k = (
            partial(in_memory, rank=rank, compute_uv=vectors, hermitian=hermitian),
            min(m, n) if rank is None else rank,
        )
        found = _for_each_matrix(work, "(m,k,q),(k),(k,n,q)" if vectors else "(k)", a, k=k)
        return SVDResult(*found) if vectors else found
    tree = Tree(blocks.adjoint(a) if m < n else a, choose_backend(None), keep_q=vectors)
    if not vectors:
        return blocks.from_memory(in_memory(tree.r, compute_uv=False)[:rank])
    u, s, vh = in_memory(tree.r)
    u, s, vh = tree.times(u[:, :rank]), blocks.from_memory(s[:rank]), blocks.from_memory(vh[:rank])
    return SVDResult(blocks.adjoint(vh), s, blocks.adjoint(u)) if m < n else SVDResult(u, s, vh)


def shrink(in_memory: _Function, shrinking: _Function, a: Any, threshold: Any) -> Any:
    from quatreg.chunked import blocks
    from quatreg.chunked.tree import Tree

    a = blocks.admit(a, "a")
    if a.ndim > 3 or not a.size:
        if np.ndim(threshold) > 1 or is_dask(threshold):
            raise InputError(
                "A Dask stack takes the same thresholds for each matrix, or a function."
            )
        return _for_each_matrix(in_memory, "(m,n,q)", a)
    is_wide, backend = a.shape[0] < a.shape[1], choose_backend(None)
    tree = Tree(blocks.adjoint(a) if is_wide else a, backend, keep_q=False)
    shrunk = blocks.product(tree.a, blocks.from_memory(shrinking(tree.r)), backend)
    return blocks.adjoint(shrunk) if is_wide else shrunk


def _for_each_matrix(function: _Function, results: str, a: Any, **sizes: int) -> Any:
    from dask.array import apply_gufunc

    def work(block: Array) -> Any:
        return tuple(found) if isinstance(found := function(block), tuple) else found

    sample = backend_of(a._meta).asarray(np.zeros((0,) * (a.ndim - 3), a.dtype))
    count = results.count("(")
    meta = sample if count == 1 else (sample,) * count
    return apply_gufunc(
        work, f"(m,n,q)->{results}", a, meta=meta, output_sizes=sizes, allow_rechunk=True
    )
