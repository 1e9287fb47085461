"""A few eigenpairs at an end of the spectrum of a Hermitian operator, by Chebyshev-Davidson.

Each round multiplies the best vectors so far by a Chebyshev polynomial in A that is small on the
unwanted values, adds them to the basis, and takes the Ritz vectors of that (Zhou and Saad, 2007).
The basis is orthonormal over the quaternions, so no value comes up twice. It starts from a block of
k random vectors, so a repeated value comes up as often as it should.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.sampling import gaussian, spectral_norm
from quatreg.backend import Array
from quatreg.errors import ConvergenceError
from quatreg.factor.checked import eigh, qr
from quatreg.factor.truncated_svd import orthonormal

ROUNDING = 100
"""A residual of this many eps ||A|| always passes."""
# A higher degree wastes products on a basis that is out of date, and a lower one rounds.
_DEGREE = 24
# The basis grows to this many blocks of k vectors.
_MOST_BLOCKS = 5
# It is then cut to the best this many blocks.
_KEPT_BLOCKS = 3
# Both sizes get this many vectors more.
_SPARE_VECTORS = 4
# The steps of the power method that estimates ||A||.
_POWER_STEPS = 6
# Its estimate is seldom too low by this factor. If it is, the Ritz values show it.
_NORM_MARGIN = 1.1
# A random vector's share in a given direction is very seldom below this, over sqrt(n).
_UNLUCKY_START = 0.1
# The basis grows if the residuals have not halved in the second half of this many rounds.
_PATIENCE = 20
# It grows to this many vectors at most.
_MOST_VECTORS = 256
# And to this many entries, which with their images take 512 MB in float64.
_LARGEST_BASIS = 2**23


def room_needed(k: int) -> int:
    return (_MOST_BLOCKS + 1) * k + _SPARE_VECTORS


def wanted_first(w: Any, which: str) -> Any:
    """The order of ascending eigenvalues on the host."""
    keys = {"SA": w, "LA": -w, "LM": -np.abs(w), "SM": np.abs(w)}
    return np.argsort(keys[which], axis=-1, kind="stable")


class Goal(NamedTuple):
    """Each of k residuals is to be at most `tol` times its value, or rounding."""

    k: int
    tol: float
    rounds: int
    rng: np.random.Generator
    size: float
    """An estimate of the matrix's norm, from below."""
    eps: float

    @staticmethod
    def of(a: Any, like: QMatrix, k: int, tol: float, rounds: int, rng: Any) -> "Goal":
        return Goal(k, tol, rounds, rng, float(spectral_norm(a, like, _POWER_STEPS)), like.eps)

    def allowed(self, w: Array, n: int) -> Array:
        """A small residual shows only that some eigenvalue is near. This shows a better one too."""
        by_tol = _UNLUCKY_START / n**0.5 * self.tol * np.abs(w)
        return np.maximum(by_tol, ROUNDING * self.eps * self.size)


class TooSlowError(Exception):
    """The caller's own test has ended the iteration."""


def not_converged(rounds: int, excesses: Array) -> ConvergenceError:
    return ConvergenceError(
        f"After {rounds} rounds a residual is still {np.max(excesses):.1e} times what is "
        "allowed. Try a larger tol or max_iter, or a larger k if the values lie close together."
    )


def extreme_eigenpairs(
    a: QMatrix | Operator,
    like: QMatrix,
    goal: Goal,
    which: str,
    is_too_slow: Callable[[int, float], bool] = lambda done, remaining: False,
) -> tuple[Array, QMatrix]:
    """For a moderate norm. `is_too_slow` gets the products done, and a forecast of those left."""
    to_host, n, (k, tol, rounds, rng, size, _) = like.backend.to_numpy, a.shape[-1], goal
    history = list[float]()
    basis = images = like.zeros(n, 0)
    block = gaussian(like, (n, k), rng)
    spare, excesses = 0, list[float]()
    # A better eigenvector that has not shown yet has at least this share in the best Ritz vectors.
    hidden_share = _UNLUCKY_START / n**0.5
    for done in range(rounds):
        block = orthonormal(block - basis @ (basis.H @ block), basis)
        basis, images = hstack([basis, block]), hstack([images, a @ block])
        values, turn = eigh(projection(basis, images))
        order = wanted_first(to_host(values), which)
        w, turn = to_host(values)[order], turn[:, order]
        size = max(size, float(np.abs(w).max()))
        if basis.shape[-1] + k > _MOST_BLOCKS * k + _SPARE_VECTORS + 2 * spare:
            kept = turn[:, : _KEPT_BLOCKS * k + _SPARE_VECTORS + spare]
            # Each cut adds rounding, which would pile up above the goal. A Newton step removes it.
            kept = kept @ (kept.H @ basis.gram() @ kept).affine(-0.5, 1.5)
            basis, images, turn = basis @ kept, images @ kept, like.identity(kept.shape[-1])
        v, best = basis @ turn[:, :k], like.backend.asarray(w[:k])
        # A small residual shows only that some eigenvalue is near. This one shows a better one too.
        allowed = np.maximum(hidden_share * tol * np.abs(w[:k]), ROUNDING * like.eps * size)
        misses = to_host((images @ turn[:, :k]).add_scaled_columns(v, -best).column_norms())
        if done and np.all(misses <= allowed / 2):
            # The images have gathered rounding, so the answer is judged by fresh ones.
            v = qr(v)[0]
            misses = to_host((a @ v).add_scaled_columns(v, -best).column_norms())
            if np.all(misses <= allowed):
                ascending = np.argsort(w[:k], kind="stable")
                return like.backend.asarray(w[ascending]), v[:, ascending]
            basis = images = like.zeros(n, 0)
            block = v
            continue
        excesses.append(float(np.max(misses / allowed)))
        history.append(min([max(excesses[-1], 1.0), *history[-1:]]))
        if done > 1 and is_too_slow(done * _DEGREE, rounds_left(history) * _DEGREE):
            raise TooSlowError
        if len(excesses) > _PATIENCE + spare and _has_stalled(excesses):
            spare, excesses = min(2 * spare + _SPARE_VECTORS, _most_spare(n, k)), []
        cut = float(w[min(len(w) - 1, 2 * k + spare)])
        polynomial = _Chebyshev.damping(cut, w, k, which, _NORM_MARGIN * size, like.eps)
        block = polynomial.times(a, v[:, misses > allowed / 2] if done else v)
        hidden_share = min(hidden_share * polynomial.gain(float(w[k - 1]), tol), 1.0)
    raise not_converged(rounds, misses / allowed)


def projection(basis: QMatrix, images: QMatrix) -> QMatrix:
    """``V^H A V``, made exactly Hermitian: in the null space of A it is nothing but rounding."""
    product = basis.H.hermitian_product(images)
    return (product + product.H) / 2


def rounds_left(history: list[float]) -> float:
    """At the rate of the second half so far, until the least excess is 1."""
    half = len(history) // 2
    rate = math.log(history[half] / history[-1]) / max(len(history) - 1 - half, 1)
    return math.log(max(history[-1], 1.0)) / rate if rate else math.inf


def _has_stalled(excesses: list[float]) -> bool:
    """As where a cluster has more values than the basis has vectors."""
    half = len(excesses) // 2
    return min(excesses[half:]) > min(excesses[:half]) / 2


def _most_spare(n: int, k: int) -> int:
    return max(min(n - room_needed(k), _LARGEST_BASIS // n, _MOST_VECTORS) // 2, 0)


class _Chebyshev(NamedTuple):
    """The polynomial that stays within 1 on ``centre +- radius``, and grows fastest outside."""

    centre: float
    radius: float
    degree: int

    @staticmethod
    def damping(cut: float, w: Any, k: int, which: str, bound: float, eps: float) -> "_Chebyshev":
        """For the unwanted values beyond `cut`. `w` are the Ritz values, the best first."""
        low, high = {"SA": (cut, bound), "LA": (-bound, cut), "LM": (-abs(cut), abs(cut))}[which]
        centre, radius = (high + low) / 2, max((high - low) / 2, eps * bound) or 1.0
        # The best vector must not rise so far above the others that they drown in its rounding.
        farthest = bound if len(w) <= k and which == "LM" else abs(float(w[0]) - centre)
        growth = math.acosh(max(farthest / radius, 1.0))
        degree = int(min(_DEGREE, max(-math.log(eps) / 3 / max(growth, 1e-9), 1)))
        # An even polynomial could never tell the eigenvalue w from -w.
        return _Chebyshev(centre, radius, degree - (which == "LM" and degree % 2 == 0))

    def times(self, a: QMatrix | Operator, v: QMatrix) -> QMatrix:
        centre, radius, degree = self
        before, now = v, (a @ v).add_scaled(v, -centre) * (1 / radius)
        for step in range(1, degree):
            # T_j+1 = 2 t T_j - T_j-1. Signs in the order + + - - save a pass over memory.
            sign = 1 if step % 2 == 0 else -1
            change = (a @ now).add_scaled(now, -centre)
            before, now = now, before.add_scaled(change, sign * 2 / radius)
        return now

    def gain(self, value: float, tol: float) -> float:
        """How much more it raises an eigenvalue that is better than `value` by the share `tol`."""
        here, there = (
            self.degree * math.acosh(max((abs(value - self.centre) + lead) / self.radius, 1.0))
            for lead in (0.0, tol * abs(value))
        )
        return math.cosh(min(there - here, 50.0))
