"""Lazy arithmetic on Dask arrays of quaternions. Each block goes to the kernels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from quatreg.algebra import conversion
from quatreg.algebra.arrays import check_form, is_dask
from quatreg.algebra.conversion import check_finite, together
from quatreg.algebra.scaling import check_representable
from quatreg.backend import Array, Backend, backend_of, computing_on, move
from quatreg.errors import InputError


def admit(value: Any, name: str, vector: bool = False) -> Any:
    if not is_dask(value):
        given = conversion.admit(value, name, vector)
        array = given.matrix.backend.to_numpy(given.matrix.to_array())
        return da.from_array(array[:, 0] if given.is_vector else array)
    if np.isnan(value.shape).any():
        value = value.copy().compute_chunk_sizes()
    check_form(value.shape, value.dtype, np, name, vector)
    return value.rechunk({value.ndim - 1: -1}).astype(
        np.float32 if value.dtype.kind == "f" and value.itemsize <= 4 else np.float64
    )


def _beside(a: Any, home: Backend) -> Any:
    """With blocks of the same library as those of the other operand."""
    if home.owns(a._meta):
        return a
    send = partial(move, source=backend_of(a._meta), target=home)
    return a.map_blocks(send, meta=send(a._meta))


def admit_both(a: Any, b: Any) -> tuple[Any, Any]:
    """b may be a vector. One of the two may be in memory."""
    home = backend_of((a if is_dask(a) else b)._meta)
    return _beside(admit(a, "a"), home), _beside(admit(b, "b", vector=True), home)


def from_memory(array: Array) -> Any:
    return da.from_array(array, chunks=-1, name=False, asarray=False)


def adjoint(a: Any, checked: bool = False) -> Any:
    axes = tuple(range(a.ndim))
    swapped = (*axes[:-3], axes[-2], axes[-3], axes[-1])
    return da.blockwise(partial(_adjoint_of_block, checked=checked), swapped, a, axes, meta=a._meta)


def _adjoint_of_block(block: Array, checked: bool) -> Array:
    given = conversion.admit(block, "a")
    with computing_on(given.matrix.backend):
        if checked:
            check_finite(given.matrix, "a")
        return given.restore(given.matrix.H)


def product(a: Any, b: Any, backend: Backend | None, checked: bool = False) -> Any:
    """A task multiplies two blocks, and a tree adds those that belong together."""
    try:
        stack = tuple(map(str, range(len(np.broadcast_shapes(a.shape[:-3], b.shape[:-3])))))
    except ValueError:
        raise InputError(
            f"The stacks of shapes {a.shape[:-1]} and {b.shape[:-1]} differ."
        ) from None
    dtype = np.result_type(a.dtype, b.dtype)
    terms = da.blockwise(
        partial(_product_of_blocks, backend=backend, checked=checked),
        (*stack, "k", "i", "j", "q"),
        a,
        (*stack[len(stack) + 3 - a.ndim :], "i", "k", "q"),
        b,
        (*stack[len(stack) + 3 - b.ndim :], "k", "j", "q"),
        adjust_chunks={"k": 1},
        meta=da.utils.meta_from_array(a._meta, len(stack) + 4, dtype),
    )
    if terms.shape[-4] == 1:
        return terms[..., 0, :, :, :]
    total = terms.sum(axis=-4, split_every=2)
    return total.map_blocks(_representable, meta=total._meta) if checked else total


def _product_of_blocks(a: Array, b: Array, backend: Backend | None, checked: bool) -> Array:
    given = conversion.admit(a, "a")
    left, right = together(given.on(backend), conversion.admit(b, "b"))
    with computing_on(left.backend):
        if checked:
            check_finite(left, "a")
            check_finite(right, "b")
        result = left @ right
        return given.restore(check_representable(result) if checked else result)[..., None, :, :, :]


def _representable(block: Array) -> Array:
    check_representable(conversion.admit(block, "a").matrix)
    return block


def frobenius_norm(of_block: Callable[[Array], Array], a: Any) -> Any:
    """The norms of the blocks make a small matrix with the same norm."""

    def as_entry(block: Array) -> Array:
        size, xp = of_block(block)[..., None, None, None], backend_of(block).xp
        return xp.concat([size, *[xp.zeros_like(size)] * 3], axis=-1)

    ones = ((1,) * count for count in a.numblocks[-3:-1])
    sizes = a.map_blocks(as_entry, chunks=(*a.chunks[:-3], *ones, (4,)), meta=a._meta)
    axes = tuple(range(a.ndim - 3, a.ndim))
    meta = da.utils.meta_from_array(a._meta, a.ndim - 3)
    return sizes.rechunk(dict.fromkeys(axes, -1)).map_blocks(of_block, drop_axis=axes, meta=meta)
