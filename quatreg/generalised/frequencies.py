"""Convolutions of quaternion matrices, frequency by frequency.

The FFT of each real component gives C - iS at frequency k, with quaternion matrices C and S. That i
is not the quaternions' own: it commutes with them all. So C and S act together as the quaternion
matrix [[C, S], [-S, C]], which holds both k and -k.
"""

import math
from dataclasses import replace

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, hstack, vstack
from quatreg.algebra.reshaping import flatten
from quatreg.algebra.sampling import spectral_norm
from quatreg.backend import Array
from quatreg.factor.checked import singular_values
from quatreg.generalised.reductions import solve_beside
from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# Frequencies go to the driver in pieces of about this many entries, which bounds the memory.
_PIECE_ENTRIES = 2**18


def forward(a: QMatrix, axes: int) -> QMatrix:
    """[C; -S] for each frequency of the last `axes` axes of the stack, as ``rfftn`` has them."""
    xp = a.xp
    spectrum = xp.fft.rfftn(a.to_array(), axes=_positions(axes))
    return vstack([a.like(xp.real(spectrum)), a.like(xp.imag(spectrum))])


def backward(columns: QMatrix, lengths: tuple[int, ...]) -> QMatrix:
    """The reverse of `forward`."""
    xp, m, data = columns.xp, columns.shape[-2] // 2, columns.to_array()
    spectrum = columns.backend.to_complex(
        xp.stack([data[..., :m, :, :], data[..., m:, :, :]], axis=-1)
    )
    return columns.like(xp.fft.irfftn(spectrum, s=lengths, axes=_positions(len(lengths))))


def paired(columns: QMatrix) -> QMatrix:
    """[[C, S], [-S, C]] from [C; -S]."""
    m = columns.shape[-2] // 2
    return hstack([columns, vstack([-columns[..., m:, :], columns[..., :m, :]])])


def unpaired(blocks: QMatrix) -> QMatrix:
    """The reverse, as the mean of both copies. One alone has kappa times the residuals."""
    m, n = blocks.shape[-2] // 2, blocks.shape[-1] // 2
    return (blocks[..., :, :n] + vstack([blocks[..., m:, n:], -blocks[..., :m, n:]])) * 0.5


def multiplicities(lengths: tuple[int, ...]) -> Array:
    """For each frequency, the share of its block's rank that counts."""
    last = np.arange(lengths[-1] // 2 + 1)
    # Where -k is among the frequencies too, the block comes twice, or holds the same thing twice.
    shares = np.where((last == 0) | (2 * last == lengths[-1]), 0.5, 1.0)
    return np.broadcast_to(shares, (*lengths[:-1], len(last))).ravel()


def solve_slices(run: Run, slices: QMatrix, b: QMatrix | None, is_rtol_given: bool) -> Outcome:
    """`pinv` or `lstsq` of slices ``(..., count, m, n)`` with one cutoff for all `count`."""
    xp, stack, (m, n) = slices.xp, slices.shape[:-2], slices.shape[-2:]
    norms = singular_values(slices)[..., 0] if is_rtol_given else spectral_norm(slices, slices)
    sizes = xp.reshape(xp.broadcast_to(xp.max(norms, axis=-1, keepdims=True), stack), (-1,))
    flat, right = flatten(slices), None if b is None else flatten(b)
    count, step, outcomes = math.prod(stack), max(_PIECE_ENTRIES // (m * n), 1), []
    for start in range(0, count, step):
        piece = slice(start, min(start + step, count))
        outcome = solve_beside(
            run, flat[piece], sizes[piece], None if right is None else right[piece]
        )
        outcomes.append(replace(outcome, x=outcome.x.copy(), accepted=None))
    return stacks.restacked(stacks.join(outcomes), stack)


def _positions(axes: int) -> tuple[int, ...]:
    return tuple(range(-3 - axes, -3))
