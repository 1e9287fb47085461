"""When `eigsh` shifts and inverts, and how it inverts each type of matrix."""

from contextlib import suppress
from functools import cache, partial

from quatreg.algebra.operators import Operator, of_functions
from quatreg.algebra.qmatrix import QMatrix, widened
from quatreg.algebra.sparse import rows_of
from quatreg.backend import Array
from quatreg.errors import (
    ConvergenceError,
    OutOfMemoryError,
    SingularAndUnsolvedError,
    SingularMatrixError,
)
from quatreg.factor.extreme_eigenpairs import ROUNDING, Goal, TooSlowError, extreme_eigenpairs
from quatreg.factor.nearest_eigenpairs import BelowSpectrum, Inverse, nearest_eigenpairs, shifted
from quatreg.factor.pivoted_lu import lu
from quatreg.factor.sparse_lu import seconds_for_lu, seconds_to_forecast, sparse_lu
from quatreg.solving.driver import checked_lstsq
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import SOLVERS

# A step of the polynomial takes about this long at any size.
_STEP_SECONDS = 3e-5
# And this much more for each stored entry and each vector.
_SECONDS_AN_ENTRY = 3e-9
# The rounds after LU take about this long for each entry of the eigenvectors.
_SECONDS_AN_UNKNOWN = 1.5e-5
# If shift and invert is done in the time of this many steps, the polynomial is not worth trying.
_FEWEST_STEPS = 500
# The factored shift is off sigma by these multiples of rounding, the next where one is singular.
_OFFSETS = (1.0, -1e3, 1e6)
# A diagonal pivot may be this much smaller than the largest of its column.
_PIVOT_THRESHOLD = 0.01


def at_an_end(
    a: QMatrix | Operator, like: QMatrix, goal: Goal, which: str
) -> tuple[Array, QMatrix]:
    """Shift and invert wins on chains and meshes, and loses where the factors fill in."""
    if which != "SA" or (rows := rows_of(a)) is None or not goal.size:
        return extreme_eigenpairs(a, like, goal, which)
    step = _STEP_SECONDS + _SECONDS_AN_ENTRY * len(rows.places) * goal.k
    solving = _SECONDS_AN_UNKNOWN * rows.shape[0] * goal.k / step
    asking = seconds_to_forecast(rows) / step
    rough = cache(lambda: seconds_for_lu(rows, True) / step)
    close = cache(lambda: min(rough(), seconds_for_lu(rows, True, closely=True) / step))

    def is_too_slow(done: int, remaining: float) -> bool:
        if done < solving / 3 or remaining < solving:
            return False
        is_worth_asking = done > asking / 2 and remaining > 2 * asking and rough() > asking
        steps = (close() if is_worth_asking else rough()) + solving
        # Early forecasts are far too long, so the polynomial gets a third of the other's time.
        return done > steps / 3 and remaining > steps

    if solving > _FEWEST_STEPS or solving + rough() > _FEWEST_STEPS:
        with suppress(TooSlowError):
            return extreme_eigenpairs(a, like, goal, which, is_too_slow)
    with suppress(OutOfMemoryError):
        return _in_float64(a, like, goal, BelowSpectrum(rows, goal.size), None)
    return extreme_eigenpairs(a, like, goal, which)


def nearest(
    a: QMatrix | Operator, like: QMatrix, goal: Goal, sigma: float
) -> tuple[Array, QMatrix]:
    # Beyond the spectrum, all shifts on one side put the eigenvalues in the same order.
    if abs(sigma) > 4 * goal.size:
        return at_an_end(a, like, goal, "LA" if sigma > 0 else "SA")
    wide = like if type(a) is Operator else widened(like)
    rounding = ROUNDING * wide.eps * goal.size

    def attempt(offset: float) -> tuple[Array, QMatrix]:
        return _in_float64(a, like, goal, _inverse(a, wide, sigma - offset * rounding), sigma)

    for offset in _OFFSETS[:-1]:
        with suppress(SingularMatrixError):
            return attempt(offset)
    return attempt(_OFFSETS[-1])


def _in_float64(
    a: QMatrix | Operator, like: QMatrix, goal: Goal, inverse: Inverse, sigma: float | None
) -> tuple[Array, QMatrix]:
    """In float32, rounding would hide the small eigenvalues of a stiff matrix."""
    wide = like if type(a) is Operator else widened(like)
    a = a.astype(wide.dtype) if isinstance(a, QMatrix) else a
    is_exact = isinstance(a, QMatrix) or rows_of(a) is not None
    w, v = nearest_eigenpairs(
        a, wide, goal._replace(eps=wide.eps) if is_exact else goal, inverse, sigma
    )
    return like.xp.astype(w, like.dtype), v.astype(like.dtype)


def _inverse(a: QMatrix | Operator, like: QMatrix, sigma: float) -> Inverse:
    if isinstance(a, QMatrix):
        factors = lu(a.astype(like.dtype).affine(1.0, -sigma))
        if not a.xp.min(factors.pivots) > 0:
            raise SingularMatrixError("a - sigma I is singular.")
        return factors.inverse().__matmul__
    if (rows := rows_of(a)) is not None:
        with suppress(OutOfMemoryError):
            return sparse_lu(shifted(rows, sigma), _PIVOT_THRESHOLD)
    return partial(_by_iteration, a, sigma)


def _by_iteration(a: Operator, sigma: float, b: QMatrix) -> QMatrix:
    def product(x: QMatrix) -> QMatrix:
        return (a @ x).add_scaled(x, -sigma)

    matrix = of_functions(a.shape, product, product, b)
    try:
        x: QMatrix = checked_lstsq(Run(SOLVERS.find("minres")), matrix, b, exact=True).x
    except ConvergenceError as error:
        raise SingularAndUnsolvedError(
            "MINRES cannot solve with a - sigma I. Move sigma away from an eigenvalue, or pass "
            "the matrix through from_sparse, so that it can be factored."
        ) from error
    return x
