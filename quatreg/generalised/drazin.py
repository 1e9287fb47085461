"""The Drazin and group inverses, by unitary deflation.

Each step takes the left singular vectors of the leading block as a similarity, and zeroes the rows
that are negligible. After k steps, the index, Q^H A Q = [[C, S], [0, N]] with C nonsingular and N
nilpotent. The inverse is Q [[C^-1, Z], [0, 0]] Q^H, where Z = C^-1 (C^-1 S + Z N).

Rounding grows with each step, and small residuals prove little. So all of it is also done to two
copies of A, perturbed by rounding. What differs among the three is what rounding can do.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.reshaping import restack
from quatreg.algebra.sampling import probes, ratio
from quatreg.algebra.scaling import balance, check_representable, moderated, shift
from quatreg.api.admission import matrix
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.backend import Array
from quatreg.checks import check_number
from quatreg.errors import ConvergenceError, InputError, NoSuchInverseError
from quatreg.factor.checked import svd
from quatreg.factor.rank_rule import default_rtol
from quatreg.generalised.reductions import confirm, confirm_stable, member_by_member, perturbed_copy
from quatreg.solving.driver import checked_pinv
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# A singular value is rounding error up to this multiple of its change in a perturbed copy.
_NOISE = 10
# It is surely genuine from this multiple on. In between, the index is in doubt.
_SIGNAL = 100


@public(a=matrix, solves=True, infers_type=False)
def drazin(call: Call, a: QMatrix, **keywords: Any) -> object:
    """The Drazin inverse of a square matrix, with the keywords of `pinv`.

    It is the X with ``AX = XA``, ``XAX = X`` and ``A^(k+1) X = A^k``, for the index k. Its error is
    estimated, and given as ``info.residual``. ``info.rank`` is that of ``A^k``.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: ``(..., n, n, 4)``.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises ConvergenceError: where the index is in doubt, or rounding could change the answer by
        more than 1e-3 (2e-2 in float32).

    .. seealso:: `group_inverse`, `matrix_index`, `pinv`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.drazin([[i, j, 0 * k], [0 * k, 0 * k, k], [0 * k] * 3])[0].round(12) + 0
    array([[ 0., -1.,  0.,  0.],
           [ 0.,  0., -1.,  0.],
           [-1.,  0.,  0.,  0.]])
    """
    return _inverse(a, call, "drazin")


@public(a=matrix, solves=True, infers_type=False)
def group_inverse(call: Call, a: QMatrix, **keywords: Any) -> object:
    """The Drazin inverse of a matrix of index 0 or 1, which has ``AXA = A`` too.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: ``(..., n, n, 4)``.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises SingularMatrixError: at a higher index, where there is none.

    .. seealso:: `drazin`, `matrix_index`

    >>> quatreg.group_inverse(quatreg.from_real([[1, 1], [0, 0]]))[..., 0].round(12) + 0
    array([[1., 1.],
           [0., 0.]])
    """
    return _inverse(a, call, "group_inverse")


@public(a=matrix, infers_type=False)
def matrix_index(a: QMatrix, *, rtol: float | None = None) -> object:
    """The least k with ``rank A^(k+1) = rank A^k``. It is 0 for a nonsingular matrix.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :param rtol: the cutoff of each rank, as for `matrix_rank`.
    :returns: an integer for each matrix of the stack.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises ConvergenceError: where rounding leaves it in doubt.

    .. seealso:: `drazin`, `matrix_rank`

    >>> print(quatreg.matrix_index(quatreg.from_real([[0, 1], [0, 0]])))
    2
    """
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    _check_square(a, "matrix_index")
    flat = restack(moderated(a)[0], (math.prod(a.shape[:-2]),))
    indices = [_deflate(flat[i], rtol).steps for i in range(flat.shape[0])]
    return a.backend.asarray(np.array(indices, np.int64).reshape(a.shape[:-2]))


class _Deflated(NamedTuple):
    """Stacks of three, for the matrix and its perturbed copies."""

    q: QMatrix
    form: QMatrix
    order: int
    """Of C."""
    steps: int
    """The index."""


def _inverse(a: QMatrix, call: Call, function: str) -> tuple[QMatrix, Outcome]:
    call.refuse_ridge(function)
    a, exponent, _ = balance(a, "a")
    _check_square(a, function)
    if 0 in a.shape:
        outcome = checked_pinv(call.run, a, a.backend)
    else:
        outcome = member_by_member(a, lambda each: _of_one(call.run, each, function))
    return check_representable(shift(outcome.x, exponent)), outcome


def _check_square(a: QMatrix, function: str) -> None:
    m, n = a.shape[-2:]
    if m != n:
        raise InputError(f"{function} needs a square matrix, not {m} x {n}. pinv takes any shape.")


def _of_one(run: Run, a: QMatrix, function: str) -> Outcome:
    if _prefers_adjoint(a):
        outcome = _of_one(run, a.H, function)
        return replace(outcome, x=outcome.x.H)
    q, form, r, index = _deflate(a, run.rtol)
    n = a.shape[-1]
    if index > 1 and function == "group_inverse":
        raise NoSuchInverseError(
            f"The matrix has index {index}, and only one of index 0 or 1 has a group inverse. "
            "Its Drazin inverse exists: use drazin."
        )
    if r == 0:
        return Outcome(run.solver.name, a.zeros(n, n), rank=a.backend.asarray(0), residual=0.0)
    if index == 0:
        return replace(
            checked_pinv(replace(run, rtol=a.eps), a, a.backend), rank=a.backend.asarray(n)
        )
    outcome = checked_pinv(replace(run, rtol=a.eps), form[:, :r, :r].copy(), a.backend)
    inverse, s, nilpotent = outcome.x, form[:, :r, r:], form[:, r:, r:]
    z = s.zeros(r, n - r)
    for _ in range(index):
        z = inverse @ (inverse @ s + z @ nilpotent)
    three = q[:, :, :r] @ hstack([inverse, z]) @ q.H
    x, v = three[0], probes(a, n)
    error = float(a.xp.max(ratio(a.xp, (three - x).norm(), x.norm())))
    outcome = replace(outcome, x=x, rank=a.backend.asarray(r), accepted=None)

    power = v
    for _ in range(index):
        power = a @ power
        power = power.scale(ratio(a.xp, 1.0, power.norm()))
    equations = {
        "AX = XA": (a @ (x @ v), x @ (a @ v)),
        "XAX = X": (x @ (a @ (x @ v)), x @ v),
        "A^(k+1) X = A^k": (x @ (a @ power), power),
    }
    kappa = a.norm() * x.norm()
    slack = error + float(kappa) * n**0.5 * (run.rtol or 0.0)
    outcome = confirm(run, outcome, equations, kappa ** max(index, 2), slack)
    return confirm_stable(run, outcome, error, a.eps)


def _prefers_adjoint(a: QMatrix) -> bool:
    """Rows of zeros are deflated with no rounding, and columns of zeros are not."""
    pattern = _pattern(a)
    return _left_by_zero_rows(pattern.T) < _left_by_zero_rows(pattern)


def _left_by_zero_rows(pattern: Array) -> int:
    while not (is_used := pattern.any(axis=1)).all():
        pattern = pattern[is_used][:, is_used]
    return len(pattern)


def _pattern(a: QMatrix) -> Array:
    return a.backend.to_numpy(a.xp.any(a.to_array() != 0, axis=-1))


def _deflate(a: QMatrix, rtol: float | None) -> _Deflated:
    n = a.shape[-1]
    if n == 0:
        return _Deflated(a, a, 0, 0)
    a = a.H if _prefers_adjoint(a) else a
    three = [a, *(perturbed_copy(a, entrywise=False, draw=draw) for draw in range(2))]
    form = a.like(a.xp.stack([each.to_array() for each in three]))
    q, order, index, judge = form.identity(n), n, 0, _RankJudge(a, rtol)
    while order:
        is_used = _pattern(form[:, :order, :order]).any(axis=(0, 2))
        used = rank = int(is_used.sum())
        if used < order:
            zeros_last = np.r_[np.argsort(~is_used, kind="stable"), order:n]
            form, q = form[:, zeros_last, :][:, :, zeros_last], q[:, :, zeros_last]
        if used:
            u, values, _ = svd(form[:, :used, :order])
            rank = judge.rank(a.backend.to_numpy(values), index)
        if rank == order:
            break
        if rank < used:
            form[:, :used, :] = u.H @ form[:, :used, :]
            form[:, :, :used] = form[:, :, :used] @ u
            form[:, rank:used, :order] = form.zeros(used - rank, order)
            q[:, :, :used] = q[:, :, :used] @ u
        order, index = rank, index + 1
    return _Deflated(q, form, order, index)


class _RankJudge:
    """Tells singular values from rounding, from step to step."""

    def __init__(self, a: QMatrix, rtol: float | None) -> None:
        self.is_told = rtol is not None
        self.rtol = default_rtol(a.shape, a.eps) if rtol is None else float(rtol)
        self.largest, self.least_kept, self.noise = 0.0, math.inf, 0.0

    def rank(self, values: Array, index: int) -> int:
        s, self.largest = values[0], self.largest or values[0, 0]
        moved = np.maximum.accumulate(np.abs(values - s).max(axis=0)[::-1])[::-1]
        moved = np.maximum(moved, self.noise)
        # A step keeps the values that it does not deflate. So one that was told from rounding
        # stays a true one, however much the later steps make it move in a perturbed copy.
        is_known = s > self.least_kept / 2
        rank = int(np.sum((s > self.rtol * self.largest) & (is_known | (s > _NOISE * moved))))
        last = rank - 1
        if not self.is_told and rank and not is_known[last] and s[last] < _SIGNAL * moved[last]:
            self._doubt(s[last], index)
        self.least_kept = min(self.least_kept, s[last] if rank else math.inf)
        if rank < len(s):
            # Rounding that comes near a true value may have swallowed another.
            if s[rank] > max(self.rtol * self.largest, self.least_kept / _SIGNAL):
                self._doubt(s[rank], index)
            self.noise = moved[-1]
        return rank

    def _doubt(self, value: float, index: int) -> None:
        raise ConvergenceError(
            f"The index is in doubt: it is {index} or more, but a singular value of "
            f"{value / self.largest:.0e} times the largest may be only rounding. Pass an rtol "
            "above or below that."
        )
