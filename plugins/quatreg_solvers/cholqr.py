"""Cholesky QR, repeated as often as the conditioning asks.

With A^H A = R^H R and S = R^-1, the pseudoinverse is S S^H A^H, good to kappa^2 eps. Where that
is too coarse, Q = A S is far better conditioned and A+ = S Q+, so the same is done for Q.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Array, Capability, ConvergenceError, Problem, QMatrix, Solver, Step
from quatreg.algebra import Factored, largest_eigenvalue, probes, ratio, spectral_norm
from quatreg.factor import inverse_cholesky, regularised_inverse_cholesky

# The largest kappa at which the answer of the first pass is worth checking.
_FIRST_PASS_KAPPA = 150
# The same for later passes, where S magnifies what is left.
_LATER_KAPPA = 5
_MOST_PASSES = 4
# Cholesky breaks down near kappa = 1 / sqrt(eps). Rounding may carry a singular matrix just past.
_NEAR_BREAKDOWN = 0.01


@dataclass(frozen=True)
class CholQR(Solver):
    """Cholesky QR, for matrices of full rank.

    .. seealso:: `QR`, `quatreg.solvers`

    >>> from quatreg_solvers import CholQR
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=CholQR())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "cholqr"
    capabilities = Capability.RECTANGULAR | Capability.BATCHED | Capability.REAL

    def iterate(self, problem: Problem) -> Iterator[Step]:
        q, earlier = problem.a, list[QMatrix]()
        for passes in range(1, _MOST_PASSES + 1):
            g = q.gram() if earlier else problem.shared(type(q).gram)
            s, shift = self._factor(g)
            limit = _LATER_KAPPA if earlier else _FIRST_PASS_KAPPA
            kappa = math.inf if shift else _condition(g, s, enough=limit)
            if kappa < limit or passes == _MOST_PASSES:
                yield Step(Factored(*earlier, s.H.gram(), q.H))
                if earlier:
                    return
            earlier.append(s)
            if passes > 1 or not kappa < _NEAR_BREAKDOWN / q.eps**0.5:
                _refuse_if_deficient(problem, Factored(*earlier))
            q = q @ s

    def _factor(self, g: QMatrix) -> tuple[QMatrix, float]:
        return regularised_inverse_cholesky(g)


class UnshiftedCholQR(CholQR):
    """Gives up where Cholesky breaks down. `auto` uses it where a quick QR comes next."""

    def _factor(self, g: QMatrix) -> tuple[QMatrix, float]:
        return inverse_cholesky(g), 0.0


def _condition(g: QMatrix, s: QMatrix, enough: float) -> float:
    """The largest kappa of the stack, or a cheaper upper bound if that is below `enough`."""
    xp = g.xp
    if (bound := float(xp.max(g.norm() * s.norm() ** 2)) ** 0.5) < enough:
        return float(bound)
    largest = largest_eigenvalue(lambda v: g @ v, probes(g, g.shape[-1], 1), steps=3)
    return math.sqrt(xp.max(largest * spectral_norm(s, s, steps=2) ** 2))


def _refuse_if_deficient(problem: Problem, s: Factored) -> None:
    """Inverse iteration with S S^H finds a null vector long before the passes run out."""
    a = problem.a
    v = probes(a, a.shape[-1], 1)
    for _ in range(3):
        v = _unit(s @ _unit(s.H @ v))
    cutoff: Array = problem.rtol * spectral_norm(a, a, steps=2)
    if a.xp.all((a @ v).norm() <= cutoff):
        raise ConvergenceError(f"the matrix is rank-deficient at rtol={problem.rtol:.1e}")


def _unit(v: QMatrix) -> QMatrix:
    return v.scale(ratio(v.xp, 1.0, v.norm()))
