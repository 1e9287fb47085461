"""A matrix kept as two thin factors.

With L = Q1 R1 and R^H = Q2 R2, the pseudoinverse is Q2 (R1 R2^H)+ Q1^H. The shorter R+ L+ is right
only where both factors have full rank.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from quatreg.algebra.conversion import admit, check_finite, together
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.algebra.structured import PlacedProduct
from quatreg.backend import Array, Backend
from quatreg.errors import InputError
from quatreg.factor.checked import qr
from quatreg.factor.rank_rule import default_rtol
from quatreg.generalised.reductions import confirm, frozen_copy, placed
from quatreg.solving.driver import checked_pinv
from quatreg.solving.kinds.structured import Structured
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# What rounding leaves of terms that cancel, in eps times their size.
_ROUNDING = 8


def low_rank(left: Any, right: Any) -> Operator:
    """The operator ``left @ right``, which is never made dense.

    `pinv` of it is another such operator. Each has its factors as `left` and `right`.

    :param left: ``(m, r, 4)``, of any rank.
    :param right: ``(r, n, 4)``, of any rank.
    :returns: an m x n `Operator`.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.

    .. seealso:: `circulant`, `svd`, `pinv`

    >>> quatreg.pinv(quatreg.low_rank(np.ones((900, 2, 4)), np.ones((2, 700, 4)))).shape
    (700, 900)
    """
    first, second = together(admit(left, "left").matrix, admit(right, "right"))
    if (
        len(first.shape + second.shape) > 4
        or first.shape[1] != second.shape[0]
        or 0 in first.shape + second.shape
    ):
        raise InputError(
            f"left and right must be (m, r, 4) and (r, n, 4), and not empty, but have shapes "
            f"{(*first.shape, 4)} and {(*second.shape, 4)}."
        )
    check_finite(first, "left")
    check_finite(second, "right")
    return LowRank(frozen_copy(first), frozen_copy(second))


class LowRank(Structured):
    left: Array
    right: Array

    def __init__(self, left: Array, right: Array) -> None:
        product, adjoint = (_TwoProducts(left, right, is_adjoint) for is_adjoint in (False, True))
        super().__init__((len(left), right.shape[1]), product, adjoint)
        object.__setattr__(self, "left", left)
        object.__setattr__(self, "right", right)

    @property
    def H(self) -> LowRank:
        return LowRank(*(frozen_copy(QMatrix(each).H) for each in (self.right, self.left)))

    def _pseudoinverse(self, run: Run, backend: Backend, eps: float) -> Outcome:
        (left, own_eps), (right, _) = (
            placed(each, backend, eps) for each in (self.left, self.right)
        )
        exponents: list[Array | None] = [None, None]
        if not run.ridge:
            (left, exponents[0], _), (right, exponents[1], _) = (
                balance(left, "left"),
                balance(right, "right"),
            )
        (q1, r1), (q2, r2) = qr(left), qr(right.H)
        core = r1 @ r2.H
        if run.rtol is None:
            # Where the r terms cancel, their rounding must not pass for the matrix.
            terms = backend.xp.linalg.vector_norm(r1.column_norms() * r2.column_norms())
            noise, size = _ROUNDING * own_eps * float(terms), float(core.norm())
            rtol = max(default_rtol(self.shape, own_eps), noise / size if size > noise else 0.0)
            run, core = replace(run, rtol=rtol), core if size > noise else core * 0.0
        outcome = checked_pinv(run, core, backend)
        q2, kappa = q2 @ outcome.x, r1.norm() * r2.norm() * outcome.x.norm()
        if not run.ridge:
            xq = q2 @ (q1.H @ probes(q1, self.shape[0], 1))
            xaxq = q2 @ (q1.H @ (left @ (right @ xq)))
            outcome = confirm(run, outcome, {"XAX = X": (xaxq, xq)}, kappa)
        factors = (shift(q2, exponents[1]), shift(q1.H, exponents[0]))
        return replace(outcome, x=LowRank(*(frozen_copy(check_representable(f)) for f in factors)))


class _TwoProducts(PlacedProduct):
    def __init__(self, left: Array, right: Array, is_adjoint: bool) -> None:
        super().__init__()
        self.factors, self.is_adjoint = (left, right), is_adjoint

    def place(self, backend: Backend, dtype: Any) -> Any:
        return [QMatrix.wrap(backend.asarray(each, dtype), backend) for each in self.factors]

    def apply(self, backend: Backend, constants: Any, v: Array) -> Array:
        (left, right), x = constants, QMatrix.wrap(v, backend)
        return (right.H @ (left.H @ x) if self.is_adjoint else left @ (right @ x)).to_array()
