"""A square system without kernels, in one call of the library's LU on the complex adjoint.

The array API keeps no factors, so the probes go in beside b, and b is judged by its backward error.
Like small.py it is only a first attempt. What does not pass goes the usual way.
"""

import math
from functools import partial

from numpy.linalg import LinAlgError

from quatreg.algebra.embedding import as_columns, embed, from_columns
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.reshaping import filled
from quatreg.algebra.sampling import probes
from quatreg.backend import Array, Backend, computing_on
from quatreg.backend.routines import replaceable
from quatreg.factor.compiled import factors_quickly
from quatreg.solving.kinds.backward_error import ROUNDING
from quatreg.solving.kinds.penrose import looseness
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

_REFUSED = "the library's LU has not passed the check"


def applies(run: Run, a: QMatrix, b: QMatrix) -> bool:
    is_square = a.shape[-2] == a.shape[-1] and a.shape[:-2] == b.shape[:-2] and 0 not in b.shape
    is_wanted = run.solver.takes_short_cut and not run.ridge and a.components == 4
    return (
        is_square and is_wanted and not (a.backend._tuning.prefers_few_calls or factors_quickly(a))
    )


def solve_square(run: Run, a: QMatrix, b: QMatrix) -> Outcome:
    try:
        with computing_on(a.backend):
            return _solve(run, a, b)
    except LinAlgError:
        return Outcome("lu", failure=_REFUSED)


def _solve(run: Run, a: QMatrix, b: QMatrix) -> Outcome:
    xp, (n, k) = a.xp, b.shape[-2:]
    matrix, right = embed(a), as_columns(hstack([b, probes(a, n)]))
    x, lengths = solve_complex(a.backend, matrix, right), partial(xp.linalg.vector_norm, axis=-2)
    turned = xp.conj(right[..., k : k + 1].mT @ matrix).mT  # a step of the power method
    b_sizes, x_sizes, misses = map(lengths, (right, x, matrix @ x - right))
    size = (lengths(matrix @ turned) / lengths(turned))[..., 0]
    error = xp.max(misses / (size[..., None] * x_sizes + b_sizes), axis=-1)
    kappa = size * xp.max(x_sizes[..., k:], axis=-1) / n**0.5
    is_nonsingular = kappa * looseness(n, n, 1) * max(run.rtol_for(a), a.eps) < 1
    # The square of a residual must neither overflow nor vanish.
    is_moderate = xp.max(
        xp.abs(xp.log2(xp.concat([b_sizes, x_sizes], axis=-1))), axis=-1
    ) < -math.log2(a.eps)
    accepted = (error <= ROUNDING * a.eps) & is_nonsingular & is_moderate
    worst, ranks = float(xp.max(xp.where(accepted, error, 0.0))), filled(a, n, a.dtype)
    failure = "" if xp.all(accepted) else _REFUSED
    found = from_columns(x[..., :k], a)
    return Outcome("lu", found, accepted, ranks, worst, [], failure, None, worst)


@replaceable
def solve_complex(backend: Backend, matrix: Array, right: Array) -> Array:
    return backend.xp.linalg.solve(matrix, right)
