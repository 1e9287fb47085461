"""The exponential, by scaling and squaring a Pade approximant (Al-Mohy and Higham, 2009)."""

import math
from typing import Any

import numpy as np

from quatreg.algebra import entrywise
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.errors import SingularMatrixError
from quatreg.solving.driver import checked_pinv
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import SOLVERS

# The approximant of each degree is exact to rounding up to this size of the matrix.
_SMALL_REACH, _REACH = 0.95, 4.25
# The sixth power of a matrix of up to 2 to this power does not overflow, in float32 either.
_SAFE_EXPONENT = 16


def exponential(a: QMatrix) -> QMatrix:
    """Each matrix of a stack is squared as often as it needs."""
    moduli = _moduli(a)
    powers, size = _even_powers(a)
    # Where those have overflowed, some of the halvings come first.
    before = np.frexp(moduli.max(axis=(-2, -1)))[1] + a.shape[-1].bit_length() - _SAFE_EXPONENT
    if np.any(before := np.where(np.isfinite(size), 0, before)):
        a, moduli = _halved(a, before), np.ldexp(moduli, -before[..., None, None])
        powers, size = _even_powers(a)
    a2, a4, a6 = powers
    if np.all(size <= _SMALL_REACH) and not np.any(_halvings_for_rounding(moduli, 7, a.eps)):
        return _squared(_quotient(*_of_degree_7(a, a2, a4, a6)), before)
    halvings = np.ceil(np.log2(np.maximum(size / _REACH, 1))).astype(int)
    halvings = halvings + _halvings_for_rounding(
        np.ldexp(moduli, -halvings[..., None, None]), 13, a.eps
    )
    halved = (_halved(each, k * halvings) for k, each in ((1, a), (2, a2), (4, a4), (6, a6)))
    return _squared(_quotient(*_of_degree_13(*halved)), before + halvings)


def _even_powers(a: QMatrix) -> tuple[tuple[QMatrix, ...], Array]:
    """And a size by their roots, which may be far below the norm if a is far from normal."""
    a2 = a @ a
    a4 = a2 @ a2
    a6 = a4 @ a2
    size = np.maximum(_one_norm(_moduli(a4)) ** (1 / 4), _one_norm(_moduli(a6)) ** (1 / 6))
    return (a2, a4, a6), size


def _of_degree_7(a: QMatrix, a2: QMatrix, a4: QMatrix, a6: QMatrix) -> tuple[QMatrix, QMatrix]:
    """The even and the odd part of the numerator."""
    c = _coefficients(7)
    return _sum(c[0::2], a2, a4, a6), a @ _sum(c[1::2], a2, a4, a6)


def _of_degree_13(a: QMatrix, a2: QMatrix, a4: QMatrix, a6: QMatrix) -> tuple[QMatrix, QMatrix]:
    c = _coefficients(13)
    even, odd = (
        _sum(c[i:8:2], a2, a4, a6) + a6 @ _sum([0, *c[8 + i :: 2]], a2, a4, a6) for i in (0, 1)
    )
    return even, a @ odd


def _coefficients(m: int) -> list[float]:
    return [math.comb(m, k) / math.perm(2 * m, k) for k in range(m + 1)]


def _sum(c: list[float], a2: QMatrix, a4: QMatrix, a6: QMatrix) -> QMatrix:
    return a2.affine(c[1], c[0]).add_scaled(a4, c[2]).add_scaled(a6, c[3])


def _quotient(even: QMatrix, odd: QMatrix) -> QMatrix:
    """``(even - odd)^-1 (even + odd)``, as I plus a rest that keeps its digits."""
    auto, denominator = SOLVERS.find("auto"), even - odd
    try:
        inverse = checked_pinv(Run(auto, needs_regular=True), denominator, odd.backend).x
    except SingularMatrixError:  # it is regular, but may be very badly scaled
        inverse = checked_pinv(Run(auto, 0.0, needs_regular=True), denominator, odd.backend).x
    result: QMatrix = (inverse @ odd).affine(2.0, 1.0)
    return result


def _halvings_for_rounding(moduli: Array, m: int, eps: float) -> Array:
    """As many as bring the first neglected term below eps, were there no cancellation in it."""
    size = np.maximum(_one_norm(moduli), 1e-300)
    sums, log_norm = np.ones(moduli.shape[:-1]), np.zeros_like(size)
    for _ in range(2 * m + 1):  # the norm of that power may be far outside the range of floats
        sums = np.einsum("...i,...ij->...j", sums, moduli)
        growth = np.maximum(sums.max(axis=-1), 1e-300)
        sums, log_norm = sums / growth[..., None], log_norm + np.log2(growth)
    term = math.factorial(m) ** 2 / (math.factorial(2 * m) * math.factorial(2 * m + 1))
    excess = (log_norm - np.log2(size) + math.log2(term / (eps / 2))) / (2 * m)
    return np.maximum(np.ceil(excess), 0).astype(int)


def _squared(x: QMatrix, times: Array) -> QMatrix:
    for done in range(int(times.max())):
        square = x @ x
        x = square if np.all(times > done) else square.where(x.backend.asarray(times > done), x)
    return x


def _halved(a: QMatrix, times: Any) -> QMatrix:
    if not np.any(times):
        return a
    first, second = (
        a.backend.asarray(np.ldexp(1.0, -each), a.dtype)
        for each in (times // 2, times - times // 2)
    )
    return a.scale(first).scale(second)


def _moduli(a: QMatrix) -> Array:
    """On the host, in float64."""
    kernels = a.backend.kernels
    moduli = kernels.of_each("modulus", a.to_array()) if kernels else None
    return a.backend.to_numpy(
        entrywise.modulus(a.xp, a.to_array()) if moduli is None else moduli
    ).astype(float)


def _one_norm(moduli: Array) -> Array:
    return moduli.sum(axis=-2).max(axis=-1)
