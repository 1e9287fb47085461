"""The weighted pseudoinverse: with M = R^H R and N = S^H S, X = S^-1 (R A S^-1)+ R."""

from __future__ import annotations

from typing import Any, NamedTuple

from quatreg.algebra.arrays import as_real_array, is_quaternion_typed
from quatreg.algebra.conversion import admit, together
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.api.factors import square_root
from quatreg.api.keywords import Call
from quatreg.backend import Array, computing_on, move
from quatreg.errors import InputError, NotPositiveDefiniteError
from quatreg.factor.triangular import inverse_triangle
from quatreg.generalised.reductions import confirm
from quatreg.solving.driver import checked_pinv

# Weights magnify the rounding. It may take half of the digits, times this.
_WEIGHTED_ROUNDING = 3


def weighted_pinv(a: Any, rows: Any = None, columns: Any = None, **keywords: Any) -> Any:
    """The X such that ``x = X b`` minimises ``r^H M r``, for ``r = b - A x``, then ``x^H N x``.

    It has ``AXA = A`` and ``XAX = X``, and MAX and NXA are Hermitian. The keywords are those of
    `pinv`; `rtol` and `ridge` apply to the weighted matrix.

    :param rows: M, Hermitian positive definite ``(..., m, m, 4)``, or its real diagonal ``(...,
        m)``.
    :param columns: N, likewise.

    >>> quatreg.weighted_pinv(quatreg.from_real([[1], [1]]), rows=[3, 1])[..., 0].round(12)
    array([[0.75, 0.25]])
    """
    call, given = Call(**keywords), admit(a, "a")
    matrix = call.place(given)
    with computing_on(backend := matrix.backend):
        (m, n), run = matrix.shape[-2:], call.run
        matrix, exponent, _ = balance(matrix, "a") if not run.ridge else (matrix, None, None)
        r = _root(rows, "rows", matrix, m, keeps_scale=bool(run.ridge))
        s = _root(columns, "columns", matrix, n, keeps_scale=bool(run.ridge))
        s_inverse = s.inverse()
        outcome = checked_pinv(run, weighted := r.before(s_inverse.after(matrix)), backend)
        x = s_inverse.before(r.after(outcome.x))
        if not run.ridge and 0 not in weighted.shape:
            # This also shows where the weights have pushed a singular value under the cutoff.
            ap, xq = matrix @ probes(x, n), x @ probes(x, m)
            equations = {"AXA = A": (matrix @ (x @ ap), ap), "XAX = X": (x @ (matrix @ xq), xq)}
            kappa = matrix.norm() * x.norm()
            # A given rtol cuts by the weighted values, and may drop anything of A itself.
            dropped = 1.0 if run.rtol else _WEIGHTED_ROUNDING * matrix.eps**0.5
            outcome = confirm(run, outcome, equations, kappa, dropped)
        return call.answer(given.restore(check_representable(shift(x, exponent))), outcome, backend)


class _Root(NamedTuple):
    """The square root of a weight: a triangle, a diagonal, or neither for the identity."""

    triangle: QMatrix | None = None
    diagonal: Array | None = None

    def after(self, a: QMatrix) -> QMatrix:
        """``a @ self``."""
        if self.triangle is not None:
            return a @ self.triangle
        return a if self.diagonal is None else a.scale_columns(self.diagonal)

    def before(self, a: QMatrix) -> QMatrix:
        """``self @ a``."""
        return self.after(a.H).H if self.triangle is None else self.triangle @ a

    def inverse(self) -> _Root:
        if self.triangle is not None:
            return _Root(inverse_triangle(self.triangle))
        return self if self.diagonal is None else _Root(diagonal=1 / self.diagonal)


def _root(weight: Any, name: str, a: QMatrix, side: int, keeps_scale: bool) -> _Root:
    """With no ridge the size of a weight does not matter, so it is made moderate."""
    if weight is None or side == 0:
        return _Root()
    if not isinstance(weight, QMatrix) and not is_quaternion_typed(weight):
        values, home = as_real_array(weight, name)
        if tuple(values.shape) in ((side,), (*a.shape[:-2], side)):
            values = move(values, home, a.backend)
            if not a.xp.all(values > 0):
                raise NotPositiveDefiniteError(
                    f"{name} must be positive. Leave out what has no weight."
                )
            largest = 1.0 if keeps_scale else a.xp.max(values, axis=-1, keepdims=True)
            return _Root(diagonal=a.xp.astype(a.xp.sqrt(values / largest), a.dtype))
        if values.ndim < 3:
            raise InputError(
                f"{name} has shape {tuple(values.shape)}; expected ({side},) for a diagonal, or "
                f"({side}, {side}, 4). from_real makes that of a real matrix."
            )
    _, g = together(a, admit(weight, name))
    if g.shape[-2:] != (side, side):
        raise InputError(f"{name} must be {side} x {side}, not {g.shape[-2]} x {g.shape[-1]}.")
    g, exponent, _ = balance(g, name)
    back = -exponent if keeps_scale and exponent is not None else None
    return _Root(square_root(g, back, name).astype(a.dtype))
