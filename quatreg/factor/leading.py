"""The leading singular triplets, by block Golub-Kahan bidiagonalisation from a random start."""

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.sampling import gaussian
from quatreg.backend import Array
from quatreg.factor.thin_qr import qr
from quatreg.factor.thin_svd import svd

ACCURACY = 1e-4
"""Each triplet has residuals of at most this times its value, beside rounding."""
_ROUNDING = 50
# A block is wider than the rank, so that it holds all copies of a repeated value.
_OVERSAMPLING = 4
# Fewer blocks than this seldom suffice, so they are not tested.
_FEWEST_BLOCKS = 4
_MOST_PASSES = 3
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
    xp, b = a.xp, a.zeros(most_blocks * width, most_blocks * width)
    v = new_v = qr(a.H @ gaussian(a, (a.shape[-2], width), rng))[0]
    u = None
    for blocks in range(1, most_blocks + 1):
        size, image = blocks * width, a @ new_v
        new_u = _orthonormal_to(u, image)
        u = new_u if u is None else hstack([u, new_u])
        b[..., :size, size - width : size] = u.H @ image
        outside = _without(v, a.H @ new_u)
        if blocks >= _FEWEST_BLOCKS:
            small_u, s, small_vh = svd(b[..., :size, :size])
            small_u, s = small_u[..., :, :rank], s[..., :rank]
            allowed = ACCURACY * s + _ROUNDING * a.eps * s[..., :1]
            # Only the last block of U has a part of A^H U outside V.
            if xp.all((outside @ small_u[..., size - width :, :]).column_norms() <= allowed / 2):
                left, right = u @ small_u, v @ small_vh[..., :rank, :].H
                if _holds(a, left, s, right, allowed) and _holds(a.H, right, s, left, allowed):
                    return left, s, right.H
        new_v = _orthonormal_to(v, outside)
        v = hstack([v, new_v])
    return None


def _holds(a: QMatrix, u: QMatrix, s: Array, v: QMatrix, allowed: Array) -> bool:
    """Whether A v = u s, with u orthonormal."""
    is_orthonormal = (u.gram() - u.identity(u.shape[-1])).norm() <= _ROUNDING * a.eps * u.shape[-1]
    fits = (a @ v - u.scale_columns(s)).column_norms() <= allowed
    return bool(a.xp.all(fits) and a.xp.all(is_orthonormal))


def _without(basis: QMatrix, block: QMatrix) -> QMatrix:
    return block - basis @ (basis.H @ block)


def _orthonormal_to(basis: QMatrix | None, block: QMatrix) -> QMatrix:
    if basis is None:
        return qr(block)[0]
    block = _without(basis, block)
    # What is left of a block may be only rounding, which QR then turns in any direction.
    for _ in range(_MOST_PASSES):
        block = qr(block)[0]
        overlap = basis.H @ block
        block = block - basis @ overlap
        if block.xp.all(overlap.norm() < block.eps**0.5):  # then it is still orthonormal
            break
    return block
