"""A square system in less time than a checked inverse takes.

With kernels that is by an LU in float32, refined in float64. Without them it is one call of the
library's LU on the complex adjoint. The probes go in beside b, and each column is judged by its
backward error. Like small.py it is only a first attempt. What does not pass goes the usual way.
"""

import math

import numpy as np
from numpy.linalg import LinAlgError

from quatreg.algebra.embedding import as_columns, embed, from_columns
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.reshaping import filled
from quatreg.algebra.sampling import probes, ratio, spectral_norm
from quatreg.backend import Array, Backend, computing_on
from quatreg.backend.routines import offers, replaceable
from quatreg.factor.cholesky import cholesky
from quatreg.factor.compiled import factors_quickly
from quatreg.factor.pivoted_lu import lu
from quatreg.solving.kinds.backward_error import ROUNDING
from quatreg.solving.kinds.penrose import looseness
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

_REFUSED = "the quick LU has not passed the check"
# From this order on, float32 saves more in the factors than its sweeps cost.
_MIXED_FROM = 320
# The same holds with at least this many rows for each right-hand side.
_ROWS_A_COLUMN = 64
# A sweep must gain this factor, or the matrix is too ill-conditioned for float32.
_SLOWEST_RATE = 0.05
# At that rate, these many reach rounding.
_MOST_SWEEPS = 12
# One column in this many is the sample that forecasts kappa.
_ONE_COLUMN_IN = 16
# Above this forecast, float32 is not tried.
_MOST_KAPPA = 3e5
# The norm must lie within this factor of 1, for the squares of float32 to be safe.
_SAFE_NORM = 2.0**30


def applies(run: Run, a: QMatrix, b: QMatrix) -> bool:
    n = a.shape[-1]
    is_square = a.shape[-2] == n and a.shape[:-2] == b.shape[:-2] and 0 not in b.shape
    if not (is_square and run.solver.takes_short_cut and not run.ridge and a.components == 4):
        return False
    if not factors_quickly(a):
        # Without a step of refinement, the LU of a large matrix would only fail the check.
        return not a.backend._tuning.prefers_few_calls or offers(a.backend, "solve_complex")
    is_large = len(a.shape) == 2 and n >= max(_MIXED_FROM, _ROWS_A_COLUMN * b.shape[-1])
    return is_large and a.dtype == a.xp.float64 and run.rtol_for(a) >= a.eps


def solve_square(run: Run, a: QMatrix, b: QMatrix) -> Outcome:
    try:
        with computing_on(a.backend), np.errstate(all="ignore"):
            solve = _in_mixed_precision if factors_quickly(a) else _by_the_library
            return solve(run, a, hstack([b, probes(a, a.shape[-1])]), b.shape[-1])
    except LinAlgError:
        return Outcome("lu", failure=_REFUSED)


def _by_the_library(run: Run, a: QMatrix, columns: QMatrix, k: int) -> Outcome:
    xp, matrix, right = a.xp, embed(a), as_columns(columns)
    x = solve_complex(a.backend, matrix, right)
    turned = xp.conj(right[..., k : k + 1].mT @ matrix).mT  # a step of the power method
    columns_to_measure = xp.concat([right, x, matrix @ x - right, turned, matrix @ turned], axis=-1)
    (lengths,) = a._fetched(xp.linalg.vector_norm(columns_to_measure, axis=-2))
    size, sizes = lengths[..., -1] / lengths[..., -2], np.split(lengths[..., :-2], 3, axis=-1)
    return _judged(run, a, from_columns(x[..., :k], a), size, *sizes)


def _in_mixed_precision(run: Run, a: QMatrix, b: QMatrix, k: int) -> Outcome:
    xp = a.xp
    if not (1 / _SAFE_NORM < a.norm() < _SAFE_NORM and _forecast_of_kappa(a) < _MOST_KAPPA):
        raise LinAlgError
    inverse, x, r, last = lu(a.astype(xp.float32)).inverse(), b.zeros(*b.shape), b, math.inf
    for sweep in range(_MOST_SWEEPS):
        sizes = r.column_norms()
        step = inverse @ r.scale_columns(ratio(xp, 1.0, sizes)).astype(xp.float32)
        step = step.astype(b.dtype).scale_columns(sizes)
        x = x + step
        r = b - a @ x
        change = float(xp.max(ratio(xp, step.column_norms(), x.column_norms())))
        if not change < _SLOWEST_RATE * last or (sweep and change * change / last <= a.eps):
            break
        last = change
    lengths = (each.column_norms() for each in (b, x, r))
    return _judged(run, a, x[:, :k], *a._fetched(spectral_norm(a, a, steps=1), *lengths))


def _forecast_of_kappa(a: QMatrix) -> float:
    """As if all the singular values fell at the rate of a sample's Cholesky pivots."""
    pivots = cholesky(a[:, ::_ONE_COLUMN_IN].gram()).to_array()[..., 0]
    logs, quarter = a.xp.log(a.xp.linalg.diagonal(pivots)), pivots.shape[0] // 4
    fall_over_half = a.xp.mean(logs[quarter : 2 * quarter]) - a.xp.mean(logs[-quarter:])
    return float(a.xp.exp(2 * _ONE_COLUMN_IN * fall_over_half))


def _judged(run: Run, a: QMatrix, x: QMatrix, size: Array, *lengths: Array) -> Outcome:
    """Given ``||a||_2``, and the lengths of the columns of b, x and the residual, probes last."""
    (n, k), (b_sizes, x_sizes, misses) = x.shape[-2:], lengths
    error = (misses / (size[..., None] * x_sizes + b_sizes)).max(axis=-1)
    kappa = size * x_sizes[..., k:].max(axis=-1) / n**0.5
    is_nonsingular = kappa * looseness(n, n, 1) * max(run.rtol_for(a), a.eps) < 1
    # The square of a residual must neither overflow nor vanish.
    exponents = np.abs(np.log2(np.concat([b_sizes, x_sizes], axis=-1))).max(axis=-1)
    accepted = (error <= ROUNDING * a.eps) & is_nonsingular & (exponents < -math.log2(a.eps))
    worst, ranks = float(np.where(accepted, error, 0.0).max()), filled(a, n, a.dtype)
    failure = "" if accepted.all() else _REFUSED
    return Outcome("lu", x, a.backend.asarray(accepted), ranks, worst, [], failure, None, worst)


@replaceable
def solve_complex(backend: Backend, matrix: Array, right: Array) -> Array:
    return backend.xp.linalg.solve(matrix, right)
