"""Quaternion Householder reflectors, singly and in blocks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.backend.routines import replaceable
from quatreg.factor.triangular import inverse_triangle, reciprocal

PANEL = 32
"""Reflectors are gathered this many at a time, so that most of the work is in products."""


class Reflectors(NamedTuple):
    """The unitary ``I - w t w^H``."""

    w: QMatrix
    t: QMatrix

    @property
    def H(self) -> Reflectors:
        return Reflectors(self.w, self.t.H)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        return x - self.w @ (self.t @ (self.w.H @ x))


def reflector(x: QMatrix) -> tuple[Reflectors, Array]:
    """U and the real beta with ``U^H x = beta e1``, for a column x."""
    xp, data = x.xp, x.to_array()
    # Scale before squaring: the columns of a rank-deficient matrix shrink until they underflow.
    peak = xp.max(xp.abs(data), axis=(-3, -2, -1))
    unit = data / xp.where(peak == 0, 1.0, peak)[..., None, None, None]
    unit[..., 0, 0, 0] += xp.astype(peak == 0, x.dtype)
    w = x.like(unit)
    length = xp.copysign(w.norm(), unit[..., 0, 0, 0])
    unit[..., 0, 0, 0] += length
    # w^H x = length * w[0]: a quaternion t makes beta real, where a real one could not.
    return Reflectors(w, reciprocal(w[..., :1, :].H) / length), -length * peak


def combine(reflectors: list[Reflectors]) -> Reflectors:
    """The product of single reflectors, each acting on one row fewer than the last."""
    first, count = reflectors[0].w, len(reflectors)
    w = first.zeros(first.shape[-2], count)
    for j, each in enumerate(reflectors):
        w[..., j:, j : j + 1] = each.w
    inverse_t = upper_triangle(w.gram())
    for j, each in enumerate(reflectors):
        inverse_t[..., j : j + 1, j : j + 1] = reciprocal(each.t)
    return Reflectors(w, inverse_triangle(inverse_t))


def apply_blocks(blocks: list[Reflectors], x: QMatrix, triangular: bool = False) -> QMatrix:
    """Multiply x in place by the product of blocks that each act on its last rows.

    Where x is upper `triangular`, the columns that a block cannot change are skipped.
    """
    for block in reversed(blocks):
        top = x.shape[-2] - block.w.shape[-2]
        left = top if triangular else 0
        x[..., top:, left:] = block @ x[..., top:, left:]
    return x


@replaceable
def upper_triangle(a: QMatrix, diagonal: float = 1.0) -> QMatrix:
    """With its diagonal multiplied by `diagonal`."""
    xp, (m, n), width = a.xp, a.shape[-2:], a.components
    rows, columns = (xp.arange(count, device=a.backend.device) for count in (m, n * width))
    data = xp.reshape(a.to_array(), (*a.shape[:-1], n * width))
    kept = xp.where(columns >= width * rows[:, None], data, 0.0)
    triangle = a.like(xp.reshape(kept, (*a.shape, width)))
    return (
        triangle if diagonal == 1 else _on_the_diagonal(triangle, lambda parts, _: parts * diagonal)
    )


@replaceable
def with_real_diagonal(r: QMatrix) -> QMatrix:
    """The upper triangle, with the rounding on its diagonal removed: real, and not negative."""
    return make_diagonal_real(upper_triangle(r))


def make_diagonal_real(fresh: QMatrix) -> QMatrix:
    """It may write to its argument."""
    return _on_the_diagonal(fresh, lambda parts, c: 0.0 if c else fresh.xp.abs(parts))


def _on_the_diagonal(fresh: QMatrix, change: Callable[[Array, int], Array]) -> QMatrix:
    xp, (m, n), width = fresh.xp, fresh.shape[-2:], fresh.components
    flat = xp.reshape(fresh.to_array(), (*fresh.shape[:-2], m * n, width))
    diagonal = slice(0, min(min(m, n) * (n + 1), m * n), n + 1)
    for c in range(width):
        flat[..., diagonal, c] = change(flat[..., diagonal, c], c)
    return fresh.like(xp.reshape(flat, (*fresh.shape, width)))


def real_entry(like: QMatrix, value: Array) -> QMatrix:
    """A real number of each matrix as a 1 x 1 matrix."""
    return like.identity(1).scale(value)
