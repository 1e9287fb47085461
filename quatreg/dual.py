"""Dual quaternion matrices ``A0 + e A1``, with ``e**2 = 0``, as pairs ``(A0, A1)``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from quatreg.algebra.conversion import Given, admit, check_finite, together
from quatreg.algebra.derivative import pinv_tangent
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import probes, ratio
from quatreg.algebra.scaling import balance, check_representable, shift, shift_real
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.backend import Array, choose_backend, computing_on
from quatreg.errors import InputError, NoSuchInverseError
from quatreg.generalised.reductions import accuracy, confirm, confirm_stable, perturbed_copy
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

__all__ = ["adjoint", "lstsq", "matmul", "pinv"]

Pair = tuple[Any, Any]

# An error that is surely below this needs no estimate.
_HARMLESS = 1e-5
# The cutoff for a perturbed copy is higher by this many eps, or rounding would raise its rank.
_TWINS_ROUNDING = 16


@public(a=None, b=None, infers_type=False)
def matmul(a: Pair, b: Pair) -> object:
    """``(A0 B0, A0 B1 + A1 B0)``. The parts of `b` may be vectors.

    :param a: a pair ``(A0, A1)`` of matrices ``(..., m, n, 4)``, for ``A0 + e A1``.
    :param b: a pair of ``(..., n, k, 4)``, or of vectors.
    :returns: a pair of ``(..., m, k, 4)``.
    :raises InputError: if the shapes do not fit.

    .. seealso:: `adjoint`, `pinv`

    >>> a = tuple(np.random.default_rng(0).standard_normal((2, 5, 3, 4)))
    >>> np.shape(quatreg.dual.matmul(a, quatreg.dual.adjoint(a)))
    (2, 5, 5, 4)
    """
    given, left = _admit(a, "a", lambda given: given.on(choose_backend(None)))
    other, right = _admit_beside(b, left)
    with computing_on(left.standard.backend):
        return (left @ right).restored(given, other.is_vector)


@public(a=None, infers_type=False)
def adjoint(a: Pair) -> object:
    """``(A0^H, A1^H)``.

    :param a: a pair ``(A0, A1)`` of matrices ``(..., m, n, 4)``, for ``A0 + e A1``.
    :returns: a pair of ``(..., n, m, 4)``.
    :raises InputError: if `a` has another shape.

    .. seealso:: `matmul`

    >>> a = tuple(np.random.default_rng(0).standard_normal((2, 5, 3, 4)))
    >>> np.shape(quatreg.dual.adjoint(a))
    (2, 3, 5, 4)
    """
    given, matrix = _admit(a, "a", lambda given: given.on(choose_backend(None)))
    with computing_on(matrix.standard.backend):
        return _Dual(matrix.standard.H, matrix.dual.H).restored(given)


@public(a=None, solves=True, infers_type=False)
def pinv(call: Call, a: Pair, *, nearest: bool = False, **keywords: Any) -> object:
    """The Moore-Penrose inverse, with the keywords of `quatreg.pinv`.

    Its dual part is the derivative of ``pinv(A0)`` in the direction A1. It exists just where
    ``E = (I - A0 A0+) A1 (I - A0+ A0)`` is zero, and so always at full rank.

    :param a: a pair ``(A0, A1)`` of matrices ``(..., m, n, 4)``, for ``A0 + e A1``.
    :param nearest: where there is none, give that of ``A - e E``.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: a pair of ``(..., n, m, 4)``.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.
    :raises SingularMatrixError: where there is none, unless `nearest`.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `lstsq`, `quatreg.pinv`

    >>> a = tuple(np.random.default_rng(0).standard_normal((2, 5, 3, 4)))
    >>> x = quatreg.dual.pinv(a)
    >>> np.allclose(quatreg.dual.matmul(a, quatreg.dual.matmul(x, a)), a)
    True
    """
    given, matrix = _admit(a, "a", call.place)
    with computing_on(backend := matrix.standard.backend):
        x, outcome = _guarded(call.run, matrix, _invert, nearest)
        return call.answer(x.restored(given), outcome, backend)


@public(a=None, b=None, solves=True, infers_type=False)
def lstsq(call: Call, a: Pair, b: Pair, *, nearest: bool = False, **keywords: Any) -> object:
    """``matmul(pinv(a), b)``: the least-squares solution of A0 and b0, and its derivative.

    :param a: a pair ``(A0, A1)`` of matrices ``(..., m, n, 4)``, for ``A0 + e A1``.
    :param b: a pair of ``(..., m, k, 4)``, or of vectors.
    :param nearest: as for `quatreg.dual.pinv`.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: a pair of ``(..., n, k, 4)``.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `pinv`, `quatreg.lstsq`

    >>> a = tuple(np.random.default_rng(0).standard_normal((2, 5, 3, 4)))
    >>> np.allclose(quatreg.dual.matmul(a, quatreg.dual.lstsq(a, a)), a)
    True
    """
    _, matrix = _admit(a, "a", call.place)
    given, right = _admit_beside(b, matrix)
    if right.standard.shape[-2] != (m := matrix.standard.shape[-2]):
        raise InputError(f"a has {m} rows and b has {right.standard.shape[-2]}.")
    with computing_on(backend := matrix.standard.backend):
        x, outcome = _guarded(call.run, matrix, partial(_solve, right), nearest)
        return call.answer(x.restored(given, given.is_vector), outcome, backend)


class _Dual(NamedTuple):
    standard: QMatrix
    dual: QMatrix

    def __matmul__(self, other: _Dual) -> _Dual:
        dual = self.standard @ other.dual + self.dual @ other.standard
        return _Dual(self.standard @ other.standard, dual)

    def restored(self, given: Given, is_vector: bool = False) -> Pair:
        standard, dual = (given.restore(check_representable(part), is_vector) for part in self)
        return standard, dual


def _admit_beside(pair: Any, a: _Dual) -> tuple[Given, _Dual]:
    return _admit(pair, "b", lambda given: together(a.standard, given)[1], vector=True)


def _admit(
    pair: Any, name: str, place: Callable[[Given], QMatrix], vector: bool = False
) -> tuple[Given, _Dual]:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"{name} must be a pair (standard, dual) of quaternion matrices.")
    first, second = (admit(part, name, vector) for part in pair)
    if first.matrix.shape != second.matrix.shape:
        shapes = f"{first.matrix.shape} and {second.matrix.shape}"
        raise InputError(f"The two parts of {name} have shapes {shapes}.")
    parts = together(place(first), second)
    for part in parts:
        check_finite(part, name)
    return first, _Dual(*parts)


def _guarded(
    run: Run, a: _Dual, solve: Callable[[Run, _Dual, bool], tuple[_Dual, Outcome]], nearest: bool
) -> tuple[_Dual, Outcome]:
    """The dual part may lose up to kappa**3 eps, which only a perturbed copy shows.

    `solve` leaves the inverse of the standard part in its outcome.
    """
    x, outcome = solve(run, a, nearest)
    xp, eps = a.standard.xp, a.standard.eps
    if outcome.failure or 0 in x.standard.shape or 0 in a.standard.shape:
        return x, outcome
    if xp.all((_length(a.standard) * _length(outcome.x)) ** 3 * eps < _HARMLESS):
        return x, outcome
    copy = _Dual(perturbed_copy(a.standard), a.dual)
    if run.rtol is None:
        run = replace(run, rtol=run.rtol_for(a.standard) + _TWINS_ROUNDING * eps)
    other, _ = solve(replace(run, callback=None), copy, True)
    # The dual part can vanish, so it is judged together with a share of the standard one.
    size = _length(x.dual) + _length(x.standard) * ratio(xp, _length(a.dual), _length(a.standard))
    error = float(xp.max(ratio(xp, _length(other.dual - x.dual), size)))
    return x, confirm_stable(run, outcome, error, eps)


def _length(a: QMatrix) -> Array:
    scaled, exponent, _ = balance(a, "The result")
    return shift_real(a, scaled.norm(), None if exponent is None else -exponent)


def _solve(b: _Dual, run: Run, a: _Dual, nearest: bool) -> tuple[_Dual, Outcome]:
    """By solves, since a product with the inverse would multiply the error by kappa again.

    With X = A0+, the residual r and R = I - X A0, the derivative of x is
    ``X (b1 - A1 x + X^H A1^H r) + R A1^H X^H x``.
    """
    inverse, outcome = _invert(run, a, nearest)
    if outcome.failure or 0 in a.standard.shape:
        return inverse @ b, outcome
    (a0, a1), x_of, quiet = a, inverse.standard, replace(run, callback=None)
    a0, (m, n) = a0.astype(b.standard.dtype), a0.shape[-2:]
    quiet.coarsest_eps = a1.eps
    x = checked_lstsq(quiet, a0, b.standard, exact=False).x
    r, right, pulled = b.standard - a0 @ x, b.dual - a1 @ x, x_of.H @ x
    if run.ridge:  # see quatreg/algebra/derivative.py
        pulled = pulled + (r - a0 @ (x_of @ r)) / run.ridge

    def falls_short_of(side: int) -> bool:
        """Otherwise a term is zero, and only its rounding would be added."""
        is_known = outcome.rank is not None and not run.ridge
        return not is_known or bool(x.xp.any(x.backend.asarray(outcome.rank) < side))

    if falls_short_of(m):
        right = right + x_of.H @ (a1.H @ r)
    slope = checked_lstsq(quiet, a0, right, exact=False).x
    if falls_short_of(n):
        rest = a1.H @ pulled
        for _ in range(2):
            rest = rest - x_of @ (a0 @ rest)
        slope = slope + rest
    return _Dual(x, slope), outcome


def _invert(run: Run, matrix: _Dual, nearest: bool) -> tuple[_Dual, Outcome]:
    outcome = checked_pinv(run, matrix.standard, matrix.standard.backend)
    if 0 in matrix.standard.shape:
        return _Dual(outcome.x, outcome.x), outcome
    a, exponent, _ = balance(matrix.standard, "a", run.ridge**0.5)
    change, change_exponent, _ = balance(matrix.dual, "a")
    x = shift(outcome.x, None if exponent is None else -exponent)
    ridge = shift_real(a, run.ridge**0.5, exponent) ** 2 if run.ridge else None
    tangent = pinv_tangent(a, x, change, ridge)
    if not run.ridge and not outcome.failure:
        kappa = a.norm() * x.norm()
        if not nearest:
            _check_existence(a, x, change, accuracy(outcome, kappa, a.eps))
        inverse, q = _Dual(x, tangent), probes(a, a.shape[-2])
        xq = inverse @ _Dual(q, q * 0.0)
        # The dual part can vanish, so it is judged together with a share of the standard one.
        left, right = (
            part.dual + part.standard.scale(change.norm() * x.norm())
            for part in (inverse @ (_Dual(a, change) @ xq), xq)
        )
        outcome = confirm(run, outcome, {"XAX = X": (left, right)}, kappa)
    for power in (exponent, None if change_exponent is None else -change_exponent, exponent):
        tangent = shift(tangent, power)
    return _Dual(outcome.x, tangent), outcome


def _check_existence(a: QMatrix, x: QMatrix, change: QMatrix, allowed: Any) -> None:
    a, x, change = (a, x, change) if a.shape[-2] >= a.shape[-1] else (a.H, x.H, change.H)
    e = change - change @ (x @ a)
    e = e - a @ (x @ e)
    if not a.xp.all(e.norm() <= allowed * change.norm()):
        raise NoSuchInverseError(
            "This dual matrix has no Moore-Penrose inverse: its dual part would raise the rank of "
            "the standard part. nearest=True gives that of the nearest matrix that has one."
        )
