"""Quaternion matrix products as a few large real ones, with nothing written in place.

Every table multiplies a flat array. Applied to the last axis of a stack, it would become a batch of
tiny GEMMs on a GPU.
"""

import math
from collections.abc import Sequence
from typing import Any

from quatreg.algebra import tables
from quatreg.algebra.operand import Operand, permute
from quatreg.algebra.tables import table
from quatreg.backend import Array, Backend, backend_of
from quatreg.backend.derivatives import Rule, tracing
from quatreg.backend.routines import replaceable

# From these sides on, halving the arithmetic should be worth the further passes over memory.
_EIGHT_FROM = 512
# The fourfold copy of an operand is made in pieces of at most this many of its entries.
_PIECE_ENTRIES = 2**23
# On a CPU, pieces of this many entries stay in the cache, and their shorter sums round less.
_CACHED_ENTRIES = 2**16
# But each piece writes the whole result, so it spans at least this many rows.
_FEWEST_ROWS = 512


def plain(backend: Backend, a: Operand) -> Array:
    """The array of `a`, with a pending adjoint carried out."""
    if not a.adjoint:
        return a.data
    return permute(backend.xp, a.data, 1, 0, 2) if a.data.shape[-1] == 1 else transposed(backend, a)


@replaceable
def transposed(backend: Backend, a: Operand) -> Array:
    """`plain` of a quaternion matrix whose adjoint is pending, as a new array."""
    return permute(backend.xp, a.data, 1, 0, 2) * table(tables.signs, backend, a.data.dtype)


def times(backend: Backend, a: Operand, b: Operand, is_hermitian: bool = False) -> Operand:
    """``a @ b`` for operands of one dtype, both real or both quaternion."""
    if a.data.shape[-1] == 1:
        left, right = (x.data[..., 0].mT if x.adjoint else x.data[..., 0] for x in (a, b))
        return Operand((left @ right)[..., None])
    if backend._has_scope and tracing(a.data, b.data):
        return Operand(DenseProduct()(plain(backend, a), plain(backend, b)))
    result = product(backend, a, b, is_hermitian)
    return result if isinstance(result, Operand) else Operand(result)


@replaceable
def product(backend: Backend, a: Operand, b: Operand, is_hermitian: bool) -> Operand | Array:
    """``a @ b`` of quaternion matrices, which the caller may know to be Hermitian."""
    (m, k), n = a.sides, b.sides[1]
    if min(m, k, n) >= _EIGHT_FROM:
        is_gram = a.data is b.data and a.adjoint != b.adjoint
        return _gram(backend, b) if is_gram else _eight(backend, a, b)
    if n > m or (n == m and a.adjoint and b.adjoint):  # so that the smaller operand is expanded
        return times(backend, b.H, a.H, is_hermitian).H
    step, whole = max(_PIECE_ENTRIES // max(n, 1), 1), slice(None)
    if not backend._tuning.prefers_few_calls:
        step = min(step, max(_CACHED_ENTRIES // max(n, 1), _FEWEST_ROWS))
    if k <= step:
        return _expanded(backend, a, b)
    pieces = (slice(start, min(start + step, k)) for start in range(0, k, step))
    return sum(_expanded(backend, a.block(whole, p), b.block(p, whole)) for p in pieces)


class DenseProduct(Rule):
    """The derivatives of a product are products, so the kernels compute those too."""

    def value(self, *inputs: Array) -> Array:
        return _of_arrays(*map(Operand, inputs))

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        (a, b), (da, db) = map(Operand, inputs), map(Operand, changes)
        return _of_arrays(da, b) + _of_arrays(a, db)

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Any]:
        a, b = map(Operand, inputs)
        return [
            _of_arrays(Operand(g), b.H) if needs[0] else None,
            _of_arrays(a.H, Operand(g)) if needs[1] else None,
        ]


def _of_arrays(a: Operand, b: Operand) -> Array:
    with (backend := backend_of(a.data)).scope():
        return plain(backend, times(backend, a, b))


def _expanded(backend: Backend, a: Operand, b: Operand) -> Array:
    """One GEMM against the real 4k x 4n representation of b."""
    xp, (m, k), n = backend.xp, a.sides, b.sides[1]
    left, right = plain(backend, a), plain(backend, b)
    stack = right.shape[:-3]
    multiples = _flat(xp, right) @ table(tables.expansion, backend, right.dtype, 1)
    blocks = permute(xp, xp.reshape(multiples, (*stack, k, n, 4, 4)), 0, 2, 1, 3)
    out = xp.reshape(left, (*left.shape[:-3], m, 4 * k)) @ xp.reshape(
        blocks, (*stack, 4 * k, 4 * n)
    )
    return xp.reshape(out, (*out.shape[:-1], n, 4))


def _eight(backend: Backend, a: Operand, b: Operand) -> Array:
    products = _forms(backend, a, tables.left_eight) @ _forms(backend, b, tables.right_eight)
    return _gathered(backend, products, tables.gather_eight)


def _gram(backend: Backend, a: Operand) -> Array:
    """``a^H a`` in four real products."""
    forms = _forms(backend, a, tables.gram_forms)
    half = _gathered(backend, forms[..., :4, :, :].mT @ forms[..., 4:, :, :], tables.gram_gather)
    return half + plain(backend, Operand(half, adjoint=True))


def _forms(backend: Backend, x: Operand, weights: Any) -> Array:
    """Eight real matrices, each a linear form of the components."""
    xp = backend.xp
    mixed = table(weights, backend, x.data.dtype, x.adjoint).mT @ _flat(xp, x.data).mT
    planes = xp.moveaxis(xp.reshape(mixed, (8, *x.data.shape[:-1])), 0, -3)
    return planes.mT if x.adjoint else planes


def _gathered(backend: Backend, products: Array, weights: Any) -> Array:
    xp, planes = backend.xp, backend.xp.moveaxis(products, -3, 0)
    flat = xp.reshape(planes, (planes.shape[0], -1)).mT @ table(weights, backend, planes.dtype)
    return xp.reshape(flat, (*planes.shape[1:], 4))


def _flat(xp: Any, array: Array) -> Array:
    return xp.reshape(array, (math.prod(array.shape[:-1]), 4))
