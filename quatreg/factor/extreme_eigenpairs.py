"""A few eigenpairs at an end of the spectrum of a Hermitian operator, by Chebyshev-Davidson.

Each round multiplies the best vectors so far by a Chebyshev polynomial in A that is small on the
unwanted values, adds them to the basis, and takes the Ritz vectors of that (Zhou and Saad, 2007).
The basis is orthonormal over the quaternions, so no value comes up twice. It starts from a block of
k random vectors, so a repeated value comes up as often as it should.
"""

import math
from typing import Any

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
# The basis grows to this many blocks, and is then cut back to the best few.
_MOST_BLOCKS, _KEPT_BLOCKS, _SPARE_VECTORS = 5, 3, 4
# The power method's estimate of ||A|| is seldom this much too low. If it is, Ritz values show it.
_POWER_STEPS, _NORM_MARGIN = 6, 1.1


def room_needed(k: int) -> int:
    return (_MOST_BLOCKS + 1) * k + _SPARE_VECTORS


def wanted_first(w: Any, which: str) -> Any:
    """The order of ascending eigenvalues on the host."""
    return np.argsort({"SA": w, "LA": -w, "LM": -np.abs(w)}[which], axis=-1, kind="stable")


def extreme_eigenpairs(
    a: QMatrix | Operator,
    like: QMatrix,
    k: int,
    which: str,
    tol: float,
    rounds: int,
    rng: np.random.Generator,
) -> tuple[Array, QMatrix]:
    """For a moderate norm. Each residual is at most `tol` times its value, or rounding."""
    to_host, n = like.backend.to_numpy, a.shape[-1]
    size = float(spectral_norm(a, like, _POWER_STEPS))
    basis = images = like.zeros(n, 0)
    block = gaussian(like, (n, k), rng)
    for _ in range(rounds):
        block = orthonormal(block - basis @ (basis.H @ block), basis)
        basis, images = hstack([basis, block]), hstack([images, a @ block])
        values, turn = eigh(basis.H.hermitian_product(images))
        order = wanted_first(to_host(values), which)
        w, turn, size = (
            to_host(values)[order],
            turn[:, order],
            max(size, float(like.xp.max(abs(values)))),
        )
        if basis.shape[-1] + k > _MOST_BLOCKS * k + _SPARE_VECTORS:
            kept = turn[:, : _KEPT_BLOCKS * k + _SPARE_VECTORS]
            # Each cut adds rounding, which would pile up above the goal. A Newton step removes it.
            kept = kept @ (basis @ kept).gram().affine(-0.5, 1.5)
            basis, images, turn = basis @ kept, images @ kept, like.identity(kept.shape[-1])
        v, best = basis @ turn[:, :k], like.backend.asarray(w[:k])
        allowed = np.maximum(tol * np.abs(w[:k]), ROUNDING * like.eps * size)
        misses = to_host((images @ turn[:, :k]).add_scaled_columns(v, -best).column_norms())
        if np.all(misses <= allowed / 2):
            # The images have gathered rounding, so the answer is judged by fresh ones.
            v = qr(v)[0]
            misses = to_host((a @ v).add_scaled_columns(v, -best).column_norms())
            if np.all(misses <= allowed):
                ascending = np.argsort(w[:k], kind="stable")
                return like.backend.asarray(w[ascending]), v[:, ascending]
            basis = images = like.zeros(n, 0)
            block = v
            continue
        block = _filtered(a, v[:, misses > allowed / 2], w, k, which, _NORM_MARGIN * size)
    raise ConvergenceError(
        f"After {rounds} rounds a residual is still {np.max(misses / allowed):.1e} times what is "
        "allowed. Try a larger tol or max_iter, or a larger k if the values lie close together."
    )


def _filtered(
    a: QMatrix | Operator, v: QMatrix, w: Any, k: int, which: str, bound: float
) -> QMatrix:
    """v times the Chebyshev polynomial of the interval that the later Ritz values `w` lie in."""
    cut = float(w[min(len(w) - 1, 2 * k)])
    low, high = {"SA": (cut, bound), "LA": (-bound, cut), "LM": (-abs(cut), abs(cut))}[which]
    centre, radius = (high + low) / 2, max((high - low) / 2, v.eps * bound)
    # The best vector must not be raised so far above the others that they drown in its rounding.
    farthest = bound if len(w) <= k and which == "LM" else abs(float(w[0]) - centre)
    growth = math.acosh(max(farthest / radius, 1.0))
    degree = int(min(_DEGREE, max(-math.log(v.eps) / 3 / max(growth, 1e-9), 1)))
    before, now = v, (a @ v).add_scaled(v, -centre) * (1 / radius)
    for step in range(1, degree):
        # T_j+1 = 2 t T_j - T_j-1. Signs in the order + + - - save a pass over memory.
        sign = 1 if step % 2 == 0 else -1
        before, now = now, before.add_scaled((a @ now).add_scaled(now, -centre), sign * 2 / radius)
    return now
