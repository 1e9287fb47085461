"""The leading singular triplets, by block Golub-Kahan bidiagonalisation from a random start."""

import numpy as np

from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import gaussian, ratio
from quatreg.backend import Array
from quatreg.factor.checked import svd
from quatreg.factor.thin_qr import qr

ACCURACY = 1e-4
"""Each triplet has residuals of at most this times its value, beside rounding."""
ROUNDING = 50
# A block is wider than the rank, so that it holds all copies of a repeated value.
_OVERSAMPLING = 4
# Fewer blocks than this seldom suffice, so they are not tested.
_FEWEST_BLOCKS = 4
_MOST_PASSES = 3
# One more block seldom shrinks the residuals by more than this.
_GAIN_OF_A_BLOCK = 30
# With a basis of more than this share of the shorter side, the full SVD is as cheap.
_LARGEST_SHARE = 0.5


def leading_svd(a: QMatrix, rank: int, rng: np.random.Generator) -> tuple[QMatrix, Array, QMatrix]:
    width = rank + _OVERSAMPLING
    most_blocks = int(_LARGEST_SHARE * min(a.shape[-2:]) / width)
    if most_blocks >= _FEWEST_BLOCKS and (found := _by_krylov(a, rank, width, most_blocks, rng)):
        return found
    u, s, vh = svd(a)
    return u[..., :, :rank], s[..., :rank], vh[..., :rank, :]


def _by_krylov(
    a: QMatrix, rank: int, width: int, most_blocks: int, rng: np.random.Generator
) -> tuple[QMatrix, Array, QMatrix] | None:
    """A V = U B, for orthonormal U and V that grow by a block at each step."""
    xp, (m, n), most = a.xp, a.shape[-2:], most_blocks * width
    # Stored by vectors, so that the first ones lie together and the rest is never touched.
    u, v, b = a.zeros(most, m).H, a.zeros(most, n).H, a.zeros(most, most)
    outside, next_test = a.H @ gaussian(a, (m, width), rng), _FEWEST_BLOCKS
    for blocks in range(1, most_blocks + 1):
        size = blocks * width
        old, new = slice(size - width), slice(size - width, size)
        v[..., :, new] = new_v = orthonormal(outside, v[..., :, old])
        image = a @ new_v
        b[..., old, new] = known = u[..., :, old].H @ image
        u[..., :, new] = new_u = orthonormal(image - u[..., :, old] @ known, u[..., :, old])
        b[..., new, new] = new_u.H @ image
        outside = a.H @ new_u
        outside = outside - v[..., :, :size] @ (v[..., :, :size].H @ outside)
        if blocks < min(next_test, most_blocks):
            continue
        small_u, s, small_vh = svd(b[..., :size, :size])
        small_u, s = small_u[..., :, :rank], s[..., :rank]
        allowed = ACCURACY * s + ROUNDING * a.eps * s[..., :1]
        # Only the last block of U has a part of A^H U outside V.
        excess = float(xp.max(ratio(xp, (outside @ small_u[..., new, :]).column_norms(), allowed)))
        if excess <= 1:
            left, right = u[..., :, :size] @ small_u, v[..., :, :size] @ small_vh[..., :rank, :].H
            if holds(a, left, s, right, allowed) and holds(a.H, right, s, left, allowed):
                return left, s, right.H
        # Each test is an SVD of the whole basis, so they grow rarer as that grows.
        next_test = blocks + max(2 if excess > _GAIN_OF_A_BLOCK else 1, blocks // 3)
    return None


def holds(a: QMatrix | Operator, u: QMatrix, s: Array, v: QMatrix, allowed: Array) -> bool:
    """Whether A v = u s, with u orthonormal."""
    is_orthonormal = (u.gram() - u.identity(u.shape[-1])).norm() <= ROUNDING * u.eps * u.shape[-1]
    fits = (a @ v - u.scale_columns(s)).column_norms() <= allowed
    return bool(u.xp.all(fits) and u.xp.all(is_orthonormal))


def orthonormal(block: QMatrix, basis: QMatrix) -> QMatrix:
    """For a block that has been projected off the `basis` once."""
    # What is left of a block may be only rounding, which QR then turns in any direction.
    for _ in range(_MOST_PASSES):
        block = qr(block)[0]
        overlap = basis.H @ block
        block = block - basis @ overlap
        if block.xp.all(overlap.norm() < block.eps**0.5):  # then it is still orthonormal
            break
    return block
