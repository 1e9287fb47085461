"""Quaternion matrix products as real GEMMs of NumPy's BLAS, in the form that suits the shape.

Large products take eight real ones (four for a Gram matrix) between mixed components. Thin ones
are bound by memory, so they take one GEMM that reads the large operand in place.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from quatreg import Array, Backend
from quatreg.algebra import tables
from quatreg.algebra.operand import Operand, permute
from quatreg.algebra.products import plain
from quatreg.algebra.tables import table

# The cost model counts in *moves*: reading or writing one quaternion in main memory.
# One move takes as long as this many flops of a large GEMM, as measured on a Xeon.
_FLOPS_A_MOVE = 500
# The eight-product form saves eight of sixteen real multiply-adds on each quaternion one.
_FLOPS_SAVED = 16
# The moves for each entry of a matrix that a form handles so:
_TRANSPOSING = 2  # read it and write it
_MIXING = 3  # read it and write its eight linear forms, or the reverse
_EXPANDING = 6  # read it, write its fourfold real representation, and read that from cache
_FOLDING = 10  # write its sixteen products of components, read them, and sum them in two passes
# Up to this many columns one wide table serves a whole row, which beats many tiny GEMMs.
_NARROW = 8
# With a side no longer than this, eight GEMMs are each too small to reach the full rate.
_THIN = 24
# Hermitian products are cut into strips of at least this many rows, so that each is still a large
# GEMM.
_STRIP = 96
# More strips than this would skip little more of the lower half.
_MOST_STRIPS = 8
# A long side is cut so that a piece has about this many entries, which bounds the scratch.
_PIECE_ENTRIES = 2**17
# But a piece is at least this long, to keep its GEMMs large.
_SHORTEST_PIECE = 1024

# `np.reshape` spends as long in Python as a small product takes.
reshape = np.ndarray.reshape

Form = Callable[[Backend, Operand, Operand], Array]


def transposed(backend: Backend, a: Operand) -> Array:
    return permute(np, a.data, 1, 0, 2) @ table(tables.conjugation, backend, a.data.dtype)


def product(backend: Backend, a: Operand, b: Operand, is_hermitian: bool) -> Operand:
    if is_hermitian:
        is_gram = a.data is b.data and a.adjoint != b.adjoint
        if result := _gram(backend, b) if is_gram else _upper_blocks(backend, a, b):
            return result
    form, flipped = _cheapest(*a.sides, b.sides[1], a.adjoint, b.adjoint)
    return Operand(form(backend, b.H, a.H), True) if flipped else Operand(form(backend, a, b))


@lru_cache(maxsize=1024)
def _cheapest(m: int, k: int, n: int, a_adjoint: bool, b_adjoint: bool) -> tuple[Form, bool]:
    """The form for these sides, and whether to compute ``(b^H a^H)^H`` instead."""
    a, b, c = m * k, k * n, m * n  # the entries of the two factors and of the product
    # Each thin form blows one of the three matrices up fourfold, and may have to transpose others.
    marked = a * a_adjoint + b * b_adjoint
    expand_b = _EXPANDING * b + _TRANSPOSING * marked
    expand_a = _EXPANDING * a + _TRANSPOSING * (a + b - marked + c)
    fold = _FOLDING * c + _TRANSPOSING * (a * (not a_adjoint) + b * b_adjoint)
    moves: dict[tuple[Form, bool], int] = {
        (_expanded, False): expand_b,
        (_expanded, True): expand_a,
        # BLAS is slow on a long transposed left factor, so the fold has its thin side on the left.
        (_folded, m > n): fold,
    }
    best = min(moves, key=moves.__getitem__)
    extra_moves = _MIXING * (a + b + c) - moves[best]
    mixing_pays = _FLOPS_SAVED * m * k * n > _FLOPS_A_MOVE * extra_moves
    return (_eight, False) if mixing_pays and min(m, k, n) > _THIN else best


def _gram(backend: Backend, a: Operand) -> Operand | None:
    """``a^H a`` in half the work of a product. None where it is too thin to gain."""
    xp, dtype = backend.xp, a.data.dtype
    (m, n), stack = a.sides, a.data.shape[:-3]
    if min(m, n) <= _THIN:
        return None
    # BLAS halves the product of an array with its own transpose, so here the fold reads `a` in
    # place and takes eight real products, against four. Mixing writes `a` out twofold instead.
    flops_saved = _FLOPS_SAVED // 2 * m * n * n
    extra_moves = (_MIXING - 1) * m * n - (_FOLDING - _TRANSPOSING) * n * n
    if not a.adjoint and flops_saved < _FLOPS_A_MOVE * extra_moves:
        return Operand(_folded(backend, a.H, a))
    total = None
    for rows in _pieces(m, n):
        forms = _spread(backend, a.block(rows, slice(None)), tables.gram_forms, "left")
        products = backend.scratch(
            "right" if total is None else "products", (*stack, 4, n, n), dtype
        )
        backend.matmul_into(products, forms[..., :4, :, :].mT, forms[..., 4:, :, :])
        if total is None:
            total = products
        else:
            total += products
    half = permute(xp, total, 1, 2, 0) @ table(tables.gram_gather, backend, dtype)
    half += plain(backend, Operand(half, adjoint=True))
    return Operand(half)


def _upper_blocks(backend: Backend, a: Operand, b: Operand) -> Operand | None:
    """A Hermitian ``a @ b`` from its upper blocks. None where it is too small to gain."""
    xp, dtype = backend.xp, a.data.dtype
    n, k = a.sides
    strips = min(n // _STRIP, _MOST_STRIPS)
    if strips < 2 or k < _STRIP:
        return None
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
    (m, k), n = a.sides, b.sides[1]
    left, right = plain(backend, a), plain(backend, b)
    stack = right.shape[:-3]
    if 0 < n <= _NARROW:
        blocks = reshape(right, (-1, 4 * n)) @ table(tables.expansion, backend, right.dtype, n)
    else:
        blocks = right[..., :, None, :, :] @ table(tables.units, backend, right.dtype)
    out = reshape(left, (*left.shape[:-3], m, 4 * k)) @ reshape(blocks, (*stack, 4 * k, 4 * n))
    return reshape(out, (*out.shape[:-1], n, 4))


def _folded(backend: Backend, a: Operand, b: Operand) -> Array:
    """One GEMM for all sixteen products of components, then their signed sums."""
    xp = backend.xp
    (m, k), n = a.sides, b.sides[1]
    if a.adjoint:
        left = reshape(a.data, (*a.data.shape[:-3], k, 4 * m)).mT
    else:
        left = reshape(a.data.mT, (*a.data.shape[:-3], 4 * m, k))
    out = left @ reshape(plain(backend, b), (*b.data.shape[:-3], k, 4 * n))
    stack = out.shape[:-2]
    if 0 < n <= _NARROW:
        signs = table(tables.folding, backend, out.dtype, a.adjoint, n)
        return reshape(reshape(out, (-1, 16 * n)) @ signs, (*stack, m, n, 4))
    terms = reshape(out, (*stack, m, 4, n, 4)) @ table(tables.units, backend, out.dtype, a.adjoint)
    return xp.sum(terms, axis=-3)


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
    dtype = a.data.dtype
    *stack, m, n, _ = a.data.shape
    flat = backend.scratch(slot, (*stack, 8, m * n), dtype)
    weights = table(forms, backend, dtype, a.adjoint)
    backend.matmul_into(flat, weights.mT, reshape(a.data, (*stack, m * n, 4)).mT)
    planes = reshape(flat, (*stack, 8, m, n))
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
