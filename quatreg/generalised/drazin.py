"""The Drazin and group inverses, by unitary deflation.

Each step takes the left singular vectors of the leading block as a similarity, and zeroes the rows
that are negligible. After k steps, the index, Q^H A Q = [[C, S], [0, N]] with C regular and N
nilpotent. The inverse is Q [[C^-1, Z], [0, 0]] Q^H, where Z = C^-1 (C^-1 S + Z N).

Rounding grows with each step, and small residuals prove little. So all of it is done to a *twin*
too, which differs from A by rounding. What differs between the two is what rounding can do.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra.conversion import admit
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.sampling import probes, ratio
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.api.dispatch import scaled
from quatreg.api.keywords import Call
from quatreg.backend import Array, computing_on
from quatreg.checks import check_number
from quatreg.errors import ConvergenceError, InputError, NoSuchInverseError
from quatreg.factor.checked import svd
from quatreg.factor.rank_rule import default_rtol
from quatreg.generalised.reductions import confirm, worst_of
from quatreg.solving.driver import checked_pinv
from quatreg.solving.loop import stacks
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# Each entry of the twin differs by this many eps times the root mean square of the entries.
_TWIN = 8
# A singular value is rounding up to this multiple of what it moves in the twin. It is surely no
# rounding from the second multiple on. In between, the index is in doubt.
_NOISE, _SIGNAL = 10, 100
# The most that the twin's answer may differ by, in float64 and in float32. It overstates the error.
_MOST_ERROR, _MOST_ERROR_FLOAT32 = 1e-3, 2e-2


def drazin(a: Any, **keywords: Any) -> Any:
    """The Drazin inverse of a square matrix, with the keywords of `pinv`.

    It is the X with ``AX = XA``, ``XAX = X`` and ``A^(k+1) X = A^k``, for the index k. Its error is
    estimated, and given as ``info.residual``. ``info.rank`` is that of ``A^k``.

    :raises ConvergenceError: where the index is in doubt, or rounding could change the answer by
        more than 1e-3 (2e-2 in float32).

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.drazin([[i, j, 0 * k], [0 * k, 0 * k, k], [0 * k] * 3])[0].round(12) + 0
    array([[ 0., -1.,  0.,  0.],
           [ 0.,  0., -1.,  0.],
           [-1.,  0.,  0.,  0.]])
    """
    return _inverse(a, Call(**keywords), "drazin")


def group_inverse(a: Any, **keywords: Any) -> Any:
    """The Drazin inverse of a matrix of index 0 or 1, which has ``AXA = A`` too.

    :raises SingularMatrixError: at a higher index, where there is none.
    """
    return _inverse(a, Call(**keywords), "group_inverse")


def matrix_index(a: Any, *, rtol: float | None = None) -> Array:
    """The least k with ``rank A^(k+1) = rank A^k``. It is 0 for a regular matrix.

    :raises ConvergenceError: where rounding leaves it in doubt.
    """
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    with scaled(a) as (given, matrix, _):
        indices = [_deflate(each, rtol).steps for each in _members(matrix, "matrix_index")]
        found = matrix.backend.asarray(np.array(indices, np.int64).reshape(matrix.shape[:-2]))
        return given.restore_real(found, matrix.backend)


class _Deflated(NamedTuple):
    """Stacks of two, for the matrix and its twin."""

    q: QMatrix
    form: QMatrix
    order: int
    """Of C."""
    steps: int
    """The index."""


def _inverse(a: Any, call: Call, function: str) -> Any:
    call.refuse_ridge(function)
    given = admit(a, "a")
    matrix = call.place(given)
    with computing_on(backend := matrix.backend):
        matrix, exponent, _ = balance(matrix, "a")
        outcomes = [_of_one(call.run, each, function) for each in _members(matrix, function)]
        if not outcomes:
            outcome = checked_pinv(call.run, matrix, backend)
            return call.answer(given.restore(outcome.x), outcome, backend)
        x = matrix.like(matrix.xp.stack([each.x.to_array() for each in outcomes]))
        x = check_representable(shift(stacks.restack(x, matrix.shape[:-2]), exponent))
        ranks = np.array([each.rank for each in outcomes]).reshape(matrix.shape[:-2])
        outcome = replace(worst_of(outcomes), rank=backend.asarray(ranks))
        return call.answer(given.restore(x), outcome, backend)


def _members(a: QMatrix, function: str) -> list[QMatrix]:
    m, n = a.shape[-2:]
    if m != n:
        raise InputError(f"{function} needs a square matrix, not {m} x {n}. pinv takes any shape.")
    flat = stacks.flatten(a)
    return [a] if len(a.shape) == 2 else [flat[i] for i in range(flat.shape[0])]


def _of_one(run: Run, a: QMatrix, function: str) -> Outcome:
    q, form, r, index = _deflate(a, run.rtol)
    n = a.shape[-1]
    if index > 1 and function == "group_inverse":
        raise NoSuchInverseError(
            f"The matrix has index {index}, and only one of index 0 or 1 has a group inverse. "
            "Its Drazin inverse exists: use drazin."
        )
    if r == 0:
        return Outcome(run.solver.name, a.zeros(n, n), rank=0, residual=0.0)
    if index == 0:
        return replace(checked_pinv(replace(run, rtol=a.eps), a, a.backend), rank=n)
    outcome = checked_pinv(replace(run, rtol=a.eps), form[:, :r, :r].copy(), a.backend)
    inverse, s, nilpotent = outcome.x, form[:, :r, r:], form[:, r:, r:]
    z = s.zeros(r, n - r)
    for _ in range(index):
        z = inverse @ (inverse @ s + z @ nilpotent)
    both = q[:, :, :r] @ hstack([inverse, z]) @ q.H
    x, v = both[0], probes(a, n)
    outcome = replace(outcome, x=x, rank=r, accepted=None)

    power = v
    for _ in range(index):
        power = a @ power
        power = power.scale(ratio(a.xp, 1.0, power.norm()))
    error = float(ratio(a.xp, (both[1] - x).norm(), x.norm()))
    if not outcome.failure and not error <= (_MOST_ERROR if a.eps < 1e-10 else _MOST_ERROR_FLOAT32):
        failure = f"at index {index}, rounding alone changes the answer by {error:.1e}"
        return run.conclude(
            replace(outcome, failure=failure), "No method can do better from these digits."
        )
    equations = {
        "AX = XA": (a @ (x @ v), x @ (a @ v)),
        "XAX = X": (x @ (a @ (x @ v)), x @ v),
        "A^(k+1) X = A^k": (x @ (a @ power), power),
    }
    kappa = a.norm() * x.norm()
    slack = error + float(kappa) * n**0.5 * (run.rtol or 0.0)
    outcome = confirm(run, outcome, equations, kappa ** max(index, 2), slack)
    return replace(outcome, residual=max(outcome.residual, error))


def _deflate(a: QMatrix, rtol: float | None) -> _Deflated:
    xp, n = a.xp, a.shape[-1]
    if n == 0:
        return _Deflated(a, a, 0, 0)
    noise = probes(a, n, n)[:, :n]
    twin = a + noise.scale(_TWIN * a.eps * a.norm() / n)
    form = a.like(xp.stack([a.to_array(), twin.to_array()]))
    q, order, index, cutoff = form.identity(n), n, 0, None
    while order:
        u, values, _ = svd(form[:, :order, :order])
        s, of_twin = a.backend.to_numpy(values)
        if cutoff is None:
            cutoff = s[0] * (default_rtol(a.shape, a.eps) if rtol is None else float(rtol))
        moved = np.maximum.accumulate(np.abs(s - of_twin)[::-1])[::-1]
        rank = int(np.sum(s > np.maximum(cutoff, _NOISE * moved)))
        if rank and rtol is None and s[rank - 1] < _SIGNAL * moved[rank - 1]:
            raise ConvergenceError(
                f"The index is in doubt: it is {index} or more, but a singular value of "
                f"{s[rank - 1] / cutoff * default_rtol(a.shape, a.eps):.0e} times the largest may "
                f"be "
                "only rounding. Pass an rtol above or below that."
            )
        if rank == order:
            break
        form[:, :order, :] = u.H @ form[:, :order, :]
        form[:, :, :order] = form[:, :, :order] @ u
        form[:, rank:order, :order] = form.zeros(order - rank, order)
        q[:, :, :order] = q[:, :, :order] @ u
        order, index = rank, index + 1
    return _Deflated(q, form, order, index)
