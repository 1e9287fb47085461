"""The pseudoinverse of [A B] from X = A+, by Cline's formula (1964).

With D = X B, the new part of the range is C = B - A D, of any rank. With Z = D (I - C+ C),

    Y = C+ + (I + Z^H Z)^-1 Z^H X (I - B C+),    [A B]+ = [X - D Y; Y].
"""

from dataclasses import dataclass, replace
from typing import Any

from quatreg.algebra.conversion import check_finite, together
from quatreg.algebra.qmatrix import QMatrix, hstack, vstack
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.sampling import spectral_norm
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.api.admission import matrix, matrix_or_vector
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.errors import InputError
from quatreg.generalised.reductions import solve_beside
from quatreg.solving.driver import checked_pinv
from quatreg.solving.kinds.penrose import verify
from quatreg.solving.loop.outcome import Outcome, Verdict
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.problem import Problem
from quatreg.solving.protocol.solver import Capability, IterativeSolver, Solver

# With Penrose residuals above this, x is the wrong matrix, not just an inexact one.
_WRONG = 1e-2


@public(a=matrix, x=matrix, solves=True, infers_type=False)
def extend_pinv(
    call: Call, a: QMatrix, x: QMatrix, columns: Any = None, rows: Any = None, **keywords: Any
) -> object:
    """The pseudoinverse after adding a block to `a`, from ``x = pinv(a)``, at O(mnk) cost.

    The result is checked as `pinv`'s is, and the keywords are those of `pinv`. Where the update has
    lost too many digits for that, the whole is inverted afresh.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param x: its pseudoinverse.
    :param columns: ``(..., m, k, 4)`` or one column ``(m, 4)``, added on the right.
    :param rows: ``(..., k, n, 4)`` or one row ``(n, 4)``, added below. With `columns` too, they
        span the widened matrix.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: the pseudoinverse of the enlarged matrix.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.

    .. seealso:: `pinv`

    >>> a = np.random.default_rng(0).standard_normal((6, 4, 4))
    >>> x = quatreg.extend_pinv(a[:, :3], quatreg.pinv(a[:, :3]), columns=a[:, 3:])
    >>> np.allclose(x, quatreg.pinv(a))
    True
    """
    call.refuse_ridge("extend_pinv")
    if columns is None and rows is None:
        raise InputError("Give the new block as columns= or as rows=.")
    if x.shape != a.H.shape:
        raise InputError(f"x must have shape {(*a.H.shape, 4)}, not {(*x.shape, 4)}.")
    if columns is not None:
        block = together(a, matrix_or_vector(columns, "columns"))[1]
        a, outcome = _with_columns(call.run, a, x, block, "columns")
        x = outcome.x
    if rows is not None:
        block = together(a, new := matrix_or_vector(rows, "rows"))[1]
        if new.is_vector:
            block = block.like(block.xp.moveaxis(block.to_array(), 0, 1))
        _, outcome = _with_columns(call.run, a.H, x.H, block.H, "rows")
        x = outcome.x.H
    return x, outcome


def _with_columns(
    run: Run, a: QMatrix, x: QMatrix, b: QMatrix, name: str
) -> tuple[QMatrix, Outcome]:
    if b.shape[-2] != a.shape[-2]:
        raise InputError(f"The new {name} must have length {a.shape[-2]}, not {b.shape[-2]}.")
    check_finite(b, name)
    a, x, b = broadcast(a, b), broadcast(x, b), broadcast(b, a).astype(a.dtype)
    whole = hstack([a, b])
    if 0 in a.shape or 0 in b.shape:
        return whole, checked_pinv(run, whole, a.backend)
    scaled, exponent, is_zero = balance(whole, "a")
    a, b, x = (
        shift(a, exponent),
        shift(b, exponent),
        shift(x, None if exponent is None else -exponent),
    )
    run = replace(run, rtol=run.rtol_for(whole))
    outcome = _update(run, a, x, b)
    verdict = _verdict(run, _Direct(), scaled, outcome.x)
    if verdict.reason:
        check_finite(x, "x")
        if is_zero is None and not _is_pseudoinverse(run, a, x):
            raise InputError("x is not the pseudoinverse of a at this rtol. Pass x = pinv(a).")
        return whole, checked_pinv(run, whole, a.backend)
    x = outcome.x if exponent is None else check_representable(shift(outcome.x, exponent))
    return whole, replace(outcome, x=x, rank=None, residual=float(verdict.residual.max()))


def _update(run: Run, a: QMatrix, x: QMatrix, b: QMatrix) -> Outcome:
    xp, k = a.xp, b.shape[-1]
    d = x @ b
    check_finite(d, "x")
    c = b - a @ d
    again = x @ c  # a second projection removes what rounding has left of the range of A
    d, c = d + again, c - a @ again
    # A value of C stands for one of [A B] that is smaller by the length of [D; I].
    size = xp.hypot(spectral_norm(a, a, steps=1), b.norm()) * xp.sqrt(1 + d.norm() ** 2)
    outcome = solve_beside(run, c, size)
    y = outcome.x
    if outcome.rank is None or not xp.all(outcome.rank == k):
        z = d - d @ (y @ c)
        weights = checked_pinv(replace(run, ridge=1.0, rtol=None), z, a.backend).x @ x
        y = y + weights - (weights @ b) @ y
    return replace(outcome, x=vstack([x - d @ y, y]))


@dataclass(frozen=True)
class _Direct(Solver):
    """Stands for the update before the driver's check."""

    capabilities = Capability.RECTANGULAR | Capability.RANK_DEFICIENT | Capability.RANK_REVEALING


@dataclass(frozen=True)
class _Iterated(_Direct, IterativeSolver):
    """Stands for whichever solver has given x."""


def _verdict(run: Run, solver: Solver, a: QMatrix, x: QMatrix) -> Verdict:
    a, x = (a, x) if a.shape[-2] >= a.shape[-1] else (a.H, x.H)
    return verify(solver, Problem(a, run.rtol_for(a), run.generator), x, final=True)


def _is_pseudoinverse(run: Run, a: QMatrix, x: QMatrix) -> bool:
    """Loosely. The new block may have moved the cutoff, so any rank will do."""
    if not a.xp.all(a.norm() > 0):
        return True
    errors = _verdict(
        replace(run, rtol=max(run.rtol or 0.0, a.eps**0.5)), _Iterated(), a, x
    ).residual
    return bool((errors < _WRONG).all())
