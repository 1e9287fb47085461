"""Quaternion matrix products as real GEMMs, in the form that suits the shape.

Large products take eight real ones (four for a Gram matrix) between mixed components. Thin ones
are bound by memory, so they take one GEMM that reads the large operand in place.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra import tables
from quatreg.algebra.tables import table
from quatreg.backend import Array, Backend

# Below this side, mixing components costs more than the products that it saves.
_MIXING_PAYS = 56
# A long side is cut so that a piece has about this many entries, which bounds the scratch.
_PIECE_ENTRIES = 2**17
_SHORTEST_PIECE = 1024


class Operand(NamedTuple):
    """An array ``(..., rows, columns, components)``, standing for itself or for its adjoint."""

    data: Array
    adjoint: bool = False

    @property
    def sides(self) -> tuple[int, int]:
        rows, columns = self.data.shape[-3:-1]
        return (columns, rows) if self.adjoint else (rows, columns)

    @property
    def H(self) -> "Operand":
        return Operand(self.data, not self.adjoint)

    def block(self, rows: slice, columns: slice) -> "Operand":
        if self.adjoint:
            rows, columns = columns, rows
        return Operand(self.data[..., rows, columns, :], self.adjoint)


def permute(xp: Any, array: Array, *last: int) -> Array:
    """Reorder the last ``len(last)`` axes."""
    lead = array.ndim - len(last)
    return xp.permute_dims(array, (*range(lead), *[lead + axis for axis in last]))


def plain(backend: Backend, a: Operand) -> Array:
    """The array of `a`, with a pending adjoint carried out."""
    if not a.adjoint:
        return a.data
    swapped = permute(backend.xp, a.data, 1, 0, 2)
    if a.data.shape[-1] == 1:
        return swapped
    return swapped @ table(tables.conjugation, backend, a.data.dtype)


def product(backend: Backend, a: Operand, b: Operand) -> Operand:
    (m, k), n = a.sides, b.sides[1]
    if a.data.shape[-1] == 1:
        left, right = (x.data[..., 0].mT if x.adjoint else x.data[..., 0] for x in (a, b))
        return Operand((left @ right)[..., None])
    if min(m, k, n) >= _MIXING_PAYS:
        return Operand(_eight(backend, a, b))
    # Each thin form blows one of the three matrices up fourfold, and may copy another.
    expand_b = 4 * k * n + a.adjoint * m * k
    expand_a = 4 * m * k + (not b.adjoint) * k * n + m * n
    expand_result = 4 * m * n + (not a.adjoint) * m * k + b.adjoint * k * n
    if expand_b <= min(expand_a, expand_result):
        return Operand(_expanded(backend, a, b))
    if expand_result <= expand_a:
        return Operand(_folded(backend, a, b))
    return Operand(_expanded(backend, b.H, a.H), adjoint=True)


def gram(backend: Backend, a: Operand) -> Operand:
    """``a^H a`` in half the work of a product."""
    xp, dtype = backend.xp, a.data.dtype
    (m, n), stack = a.sides, a.data.shape[:-3]
    if a.data.shape[-1] == 1 or min(m, 2 * n) < _MIXING_PAYS:
        return product(backend, a.H, a)
    total = None
    for rows in _pieces(m, n):
        forms = _spread(backend, a.block(rows, slice(None)), tables.gram_forms, "left")
        products = backend.scratch("right" if total is None else "products", (*stack, 4, n, n), dtype)
        backend.matmul_into(products, forms[..., :4, :, :].mT, forms[..., 4:, :, :])
        if total is None:
            total = products
        else:
            total += products
    half = permute(xp, total, 1, 2, 0) @ table(tables.gram_gather, backend, dtype)
    half += plain(backend, Operand(half, adjoint=True))
    return Operand(half)


def hermitian_product(backend: Backend, a: Operand, b: Operand) -> Operand:
    """``a @ b`` where that is known to be Hermitian: only the upper blocks are computed."""
    xp, dtype = backend.xp, a.data.dtype
    n, k = a.sides
    strips = min(n // (2 * _MIXING_PAYS), 8)
    if a.data.shape[-1] == 1 or strips < 2 or k < _MIXING_PAYS:
        return product(backend, a, b)
    left = _spread(backend, a, tables.left_eight, "left")
    right = _spread(backend, b, tables.right_eight, "right")
    out = xp.empty((*_stack(a, b), n, n, 4), dtype=dtype, device=backend.device)
    for strip in _cut(n, strips):
        top, end = strip.start, strip.stop
        _gather(backend, out[..., strip, top:, :], left[..., strip, :], right[..., top:])
        if end < n:
            out[..., end:, strip, :] = plain(backend, Operand(out[..., strip, end:, :], True))
    return Operand(out)


def _expanded(backend: Backend, a: Operand, b: Operand) -> Array:
    """One GEMM against the real 4k x 4n representation of b."""
    xp = backend.xp
    (m, k), n = a.sides, b.sides[1]
    blocks = xp.reshape(b.data, (-1, 4)) @ table(tables.expansion, backend, b.data.dtype, b.adjoint)
    blocks = xp.reshape(blocks, (*b.data.shape[:-1], 4, 4))
    blocks = permute(xp, blocks, 1, 2, 0, 3) if b.adjoint else permute(xp, blocks, 0, 2, 1, 3)
    left = xp.reshape(plain(backend, a), (*a.data.shape[:-3], m, 4 * k))
    out = left @ xp.reshape(blocks, (*b.data.shape[:-3], 4 * k, 4 * n))
    return xp.reshape(out, (*out.shape[:-1], n, 4))


def _folded(backend: Backend, a: Operand, b: Operand) -> Array:
    """One GEMM for all sixteen products of components, then their signed sums."""
    xp = backend.xp
    (m, k), n = a.sides, b.sides[1]
    if a.adjoint:
        left = xp.reshape(a.data, (*a.data.shape[:-3], k, 4 * m)).mT
    else:
        left = xp.reshape(a.data.mT, (*a.data.shape[:-3], 4 * m, k))
    out = left @ xp.reshape(plain(backend, b), (*b.data.shape[:-3], k, 4 * n))
    stack = out.shape[:-2]
    out = xp.reshape(permute(xp, xp.reshape(out, (*stack, m, 4, n, 4)), 0, 2, 1, 3), (-1, 16))
    return xp.reshape(out @ table(tables.folding, backend, out.dtype, a.adjoint), (*stack, m, n, 4))


def _eight(backend: Backend, a: Operand, b: Operand) -> Array:
    (m, k), n = a.sides, b.sides[1]
    whole = slice(None)
    if k > max(m, n) and len(pieces := _pieces(k, max(m, n))) > 1:
        return sum(_eight(backend, a.block(whole, p), b.block(p, whole)) for p in pieces)
    out = backend.xp.empty((*_stack(a, b), m, n, 4), dtype=a.data.dtype, device=backend.device)
    if m >= n:
        right = _spread(backend, b, tables.right_eight, "right")
        for rows in _pieces(m, max(k, n)):
            left = _spread(backend, a.block(rows, whole), tables.left_eight, "left")
            _gather(backend, out[..., rows, :, :], left, right)
    else:
        left = _spread(backend, a, tables.left_eight, "left")
        for columns in _pieces(n, max(k, m)):
            right = _spread(backend, b.block(whole, columns), tables.right_eight, "right")
            _gather(backend, out[..., columns, :], left, right)
    return out


def _spread(backend: Backend, a: Operand, forms: Any, slot: str) -> Array:
    """Eight real matrices ``(..., 8, m, n)``, each a linear form in the components of a."""
    data = a.data
    planes = backend.scratch(slot, (*data.shape[:-3], 8, *data.shape[-3:-1]), data.dtype)
    weights = table(forms, backend, data.dtype, a.adjoint)
    # Row by row, so that each small GEMM works in cache and slices need no copy.
    backend.matmul_into(permute(backend.xp, planes, 1, 0, 2), weights.mT, data.mT)
    return planes.mT if a.adjoint else planes


def _gather(backend: Backend, out: Array, left: Array, right: Array) -> None:
    products = backend.scratch("products", (*out.shape[:-3], 8, *out.shape[-3:-1]), out.dtype)
    backend.matmul_into(products, left, right)
    weights = table(_gather_transposed, backend, out.dtype).mT
    backend.matmul_into(out, permute(backend.xp, products, 1, 2, 0), weights)


def _gather_transposed() -> Array:
    return tables.gather_eight().T


def _stack(a: Operand, b: Operand) -> tuple[int, ...]:
    return np.broadcast_shapes(a.data.shape[:-3], b.data.shape[:-3])


def _pieces(length: int, width: int) -> list[slice]:
    return _cut(length, -(-length // max(_SHORTEST_PIECE, _PIECE_ENTRIES // width)))


def _cut(length: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]
