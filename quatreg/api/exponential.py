"""The exponential, by scaling and squaring a Pade approximant (Al-Mohy and Higham, 2009)."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from quatreg.algebra import entrywise
from quatreg.algebra.conversion import moved
from quatreg.algebra.qmatrix import QMatrix, widened
from quatreg.algebra.sampling import perturbed, ratio, spectral_norm
from quatreg.backend import BACKENDS, Array
from quatreg.errors import SingularMatrixError
from quatreg.factor.balancing import BlockOrder, Scaling, entry_sizes
from quatreg.factor.triangular import inverse_triangle
from quatreg.solving.driver import checked_pinv
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import SOLVERS

# The approximant of degree 7 is exact to rounding up to this size of the matrix.
_SMALL_REACH = 0.95
# The same for degree 13.
_REACH = 4.25
# The sixth power of a matrix of up to 2 to this power does not overflow, in float32 either.
_SAFE_EXPONENT = 16
# Beyond this many halvings, balancing the rows and columns is tried.
_FEW_HALVINGS = 5
# It must shrink the largest entry by this factor.
_WORTH_BALANCING = 64


def exponential(a: QMatrix) -> tuple[QMatrix, float]:
    """Also an estimate of the relative error that the squarings leave, where that is large."""
    moduli = _moduli(a)
    is_triangular, blocks = _triangular_order(moduli)
    if blocks:
        x, error = exponential(_on_the_host(blocks.apply, a))
        return _on_the_host(blocks.undo, x), error
    start, halvings = _of_halved(a, moduli, is_triangular)
    found = _of_balanced(a) if halvings.max() > _FEW_HALVINGS else None
    if not found or not found[1] < a.eps**0.5:
        return _squared(a, start, halvings, is_triangular)
    if found[1] < np.ldexp(a.eps, halvings.max()):  # which the squarings could not better
        return found
    # Where the two differ by far more than the measured error of one, the other is at fault.
    x, error = _squared(a, start, halvings, is_triangular)
    is_close = np.all(_ratios((x - found[0]).norm(), found[0].norm(), a) <= 4 * found[1])
    return (x, error) if is_close else found


def _of_balanced(a: QMatrix) -> tuple[QMatrix, float] | None:
    """By way of rows and columns of like size, which need fewer squarings. None if they do not.

    Scaling back may magnify any error, so that is measured: against a square of ``exp(a / 2)``.
    """
    host = moved(a, BACKENDS.find("numpy"))
    if (scaling := Scaling.of(host)) is None:
        return None
    even = scaling.apply(host)
    if not entry_sizes(even).max() * _WORTH_BALANCING < entry_sizes(host).max():
        return None
    x, root = _unchecked(even), _unchecked(perturbed(even) * 0.5)
    x, again = scaling.undo(x), scaling.undo(root @ root)
    sizes = (entry_sizes(each).max(axis=(-2, -1)) for each in (again - x, x))
    return moved(x, a.backend), float(np.max(ratio(np, *sizes)))


def _unchecked(a: QMatrix) -> QMatrix:
    start, halvings = _of_halved(a, _moduli(a), np.False_)
    return deque(_squarings(a, halvings, np.False_, start), maxlen=1).pop()


def _squared(
    a: QMatrix, start: QMatrix, halvings: Array, is_triangular: Array
) -> tuple[QMatrix, float]:
    """The exponential and its error, from ``start = exp(a / 2**halvings)``."""
    squarings = partial(_squarings, a, halvings, is_triangular)
    # Squaring multiplies a relative error by 2 ||X||_2 ||X|| / ||X X|| at most. The 2 is that of
    # the eigenvalues, which a triangle gets afresh each time.
    x, bound, doubling = start, np.full(a.shape[:-2], a.eps), np.where(is_triangular, 1, 2)
    for done, square in enumerate(squarings(start)):
        if done:
            growth = _ratios(spectral_norm(x, x, steps=1) * x.norm(), square.norm(), a)
            bound *= np.where(halvings >= done, doubling * np.maximum(growth, 1), 1)
        x = square
    if np.all(bound <= a.eps**0.5):
        return x, 0.0
    if (wide := widened(a)).dtype != a.dtype:
        x, error = exponential(wide)
        return x.astype(a.dtype), error
    # That bound is mostly far too high, so the error is measured. It is taken at each step, since
    # an answer that has lost all its digits may end as zero or infinity.
    pairs = zip(squarings(start), squarings(perturbed(start)), strict=True)
    errors = [_ratios((y - z).norm(), y.norm(), a) for y, z in pairs]
    return x, float(np.nan_to_num(errors, posinf=0).max())


def _triangular_order(moduli: Array) -> tuple[Array, BlockOrder | None]:
    """Which matrices are upper triangular, and a permutation if that would make more of them so."""
    n, is_nonzero = moduli.shape[-1], moduli > 0
    is_triangular = ~np.tril(is_nonzero, -1).any(axis=(-2, -1))
    has_cycle = np.tril(is_nonzero & is_nonzero.mT, -1).any(axis=(-2, -1))
    if np.all(is_triangular | has_cycle) or (blocks := BlockOrder.of(moduli)) is None:
        return is_triangular, None
    gains = ~is_triangular & (blocks.in_block.sum(axis=(-2, -1)) == n)
    return is_triangular, blocks if gains.any() else None


def _of_halved(a: QMatrix, moduli: Array, is_triangular: Array) -> tuple[QMatrix, Array]:
    """``exp(a / 2**s)`` by a Pade approximant, and the s that each matrix of the stack needs."""
    powers, size = _even_powers(a)
    # Where those have overflowed, some of the halvings come first.
    before = np.frexp(moduli.max(axis=(-2, -1)))[1] + a.shape[-1].bit_length() - _SAFE_EXPONENT
    if np.any(before := np.where(np.isfinite(size), 0, before)):
        a, moduli = _halved(a, before), np.ldexp(moduli, -before[..., None, None])
        powers, size = _even_powers(a)
    a2, a4, a6 = powers
    if np.all(size <= _SMALL_REACH) and not np.any(_halvings_for_rounding(moduli, 7, a.eps)):
        return _quotient(*_of_degree_7(a, a2, a4, a6), is_triangular), before
    halvings = np.ceil(np.log2(np.maximum(size / _REACH, 1))).astype(int)
    halvings = halvings + _halvings_for_rounding(
        np.ldexp(moduli, -halvings[..., None, None]), 13, a.eps
    )
    halved = (_halved(each, k * halvings) for k, each in ((1, a), (2, a2), (4, a4), (6, a6)))
    return _quotient(*_of_degree_13(*halved), is_triangular), before + halvings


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


def _quotient(even: QMatrix, odd: QMatrix, is_triangular: Array) -> QMatrix:
    """``(even - odd)^-1 (even + odd)``, as I plus a rest that keeps its digits."""
    return (_inverse(even - odd, is_triangular) @ odd).affine(2.0, 1.0)


def _inverse(a: QMatrix, is_triangular: Array) -> QMatrix:
    """Of a matrix that is nonsingular, but may be very badly scaled."""
    if np.all(is_triangular):
        return inverse_triangle(a)
    if np.any(is_triangular):
        chosen, identity = a.backend.asarray(is_triangular), a.identity(a.shape[-1])
        others = _inverse(identity.where(chosen, a), np.False_)
        return inverse_triangle(a.where(chosen, identity)).where(chosen, others)
    auto = SOLVERS.find("auto")
    try:
        inverse: QMatrix = checked_pinv(Run(auto, needs_nonsingular=True), a, a.backend).x
    except SingularMatrixError:
        inverse = checked_pinv(Run(auto, 0.0, needs_nonsingular=True), a, a.backend).x
    return inverse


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


def _squarings(a: QMatrix, times: Array, is_triangular: Array, x: QMatrix) -> Iterator[QMatrix]:
    """``x = exp(a / 2**times)``, and then each square on the way to ``exp(a)``.

    The diagonal of a triangular matrix is put back exactly each time. Otherwise the halvings that
    a large eigenvalue needs would round a small one away.
    """
    xp, send = a.xp, a.backend.asarray
    if has_triangles := np.any(is_triangular):
        diagonal = np.diagonal(a.backend.to_numpy(a.to_array()), 0, -3, -2).mT.astype(float)
        is_exact = send(np.eye(a.shape[-1], dtype=bool) & is_triangular[..., None, None])
    for done in range(int(times.max()) + 1):
        if done:
            x = x @ x if np.all(times >= done) else (x @ x).where(send(times >= done), x)
        if has_triangles:
            left = np.maximum(times - done, 0)[..., None, None]
            exact = send(entrywise.exp(np, np.ldexp(diagonal, -left)), a.dtype)
            x = x.like(xp.where(is_exact[..., None], exact[..., None, :], x.to_array()))
        yield x


def _ratios(top: Array, bottom: Array, like: QMatrix) -> Array:
    """On the host."""
    return like.backend.to_numpy(ratio(like.xp, top, bottom))


def _on_the_host(function: Callable[[QMatrix], QMatrix], a: QMatrix) -> QMatrix:
    return moved(function(moved(a, BACKENDS.find("numpy"))), a.backend)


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
    parts = a.backend.to_numpy(a.to_array()).astype(float, copy=False)
    squares = np.einsum("...c,...c->...", parts, parts)
    # The plain formula is far quicker, and serves unless a square has overflowed or vanished.
    is_safe = np.isfinite(squares).all() and not parts[squares < 1e-300].any()
    return np.sqrt(squares) if is_safe else entrywise.modulus(np, parts)


def _one_norm(moduli: Array) -> Array:
    return moduli.sum(axis=-2).max(axis=-1)
