"""When a Newton-Schulz iteration is done, and how it ends on a rank-deficient matrix.

On such a matrix each of the paper's steps doubles the rounding error in the null space. So once
H = XA is nearly a projector, and what it leaves out is below the rank cutoff, the matrix starts
*settling*: one step removes the null space from X, and the next ones make H an exact projector.
Each matrix of a stack starts in its own time.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from quatreg import Array, Problem, QMatrix
from quatreg.algebra import bounded, probes, spectral_norm

# Below this deviation every eigenvalue of F is converging, so a step's effect can be forecast.
# Above it, a matrix whose H is a projector has at least one eigenvalue of F left at 1.
_CONVERGING = 0.5
# H counts as a projector at this defect.
_NEAR_PROJECTOR = 1e-3
# Or at this many times its rounding error, where that is more.
_ROUNDING_MARGIN = 10
# But never above this defect, from which the settling steps still converge at once.
_LOOSEST_PROJECTOR = 0.03
# Each projection shrinks what has converged by the defect, so six reach rounding.
_PROJECTIONS = 6
# A product with A is itself wrong by about this many eps ||A||_F.
_PRODUCT_ROUNDING = 4
# A deviation of sqrt(n) roundings leaves a forward error of at most kappa eps, of the 100 allowed.
_DONE = 4

State = TypeVar("State", bound=IntEnum)


class _State(IntEnum):
    """Of one matrix. A stack is in the highest state of its matrices."""

    DONE = 0
    """The next step reaches working precision."""
    GOING = 1
    STUCK = 2
    """H is a projector but not the identity: the rank may be deficient."""


def highest(xp: Any, holds: dict[State, Array], otherwise: State) -> State:
    """The highest state that holds for any matrix of a stack. A GPU is waited for once."""
    if isinstance(next(iter(holds.values())), np.bool_):
        return max((state for state, flag in holds.items() if flag), default=otherwise)
    numbers = [xp.astype(flags, xp.int32) * state.value for state, flags in holds.items()]
    return type(otherwise)(int(xp.max(xp.stack(numbers))))


def projector_defect(f: QMatrix) -> Array:
    """Estimates ||F - F**2||_F, which is zero when H = I - F is a projector."""
    v = probes(f, f.shape[-1])
    fv = f @ v
    return (fv - f @ fv).norm() / v.shape[-1] ** 0.5


class Termination:
    def __init__(self, problem: Problem, contract: Callable[[Array], Array]) -> None:
        self.problem, self.contract, xp = problem, contract, problem.a.xp
        self.a_size = problem.a.norm()
        # The forecast of the deviation. Rounding can hold the measured one up, but not this.
        self.bound = xp.full_like(self.a_size, xp.inf)
        self.is_settling = xp.zeros_like(self.a_size, dtype=xp.bool)
        self.was_stuck = False
        self.hf: QMatrix | None = None  # formed only once a matrix has been stuck

    def deviation(self, h: QMatrix, f: QMatrix) -> Array:
        """The norm of what tends to zero: F, or HF where F tends to the null space's projector."""
        if not self.was_stuck:
            return f.norm()
        self.hf = h @ f
        return h.xp.where(self.is_settling, self.hf.norm(), f.norm())

    def steer(
        self, x: QMatrix, h: QMatrix, usual: QMatrix, deviation: Array, defect: Array
    ) -> tuple[QMatrix, bool]:
        """The matrix to multiply X by, and whether that reaches working precision."""
        xp, n = h.xp, h.shape[-1]
        now = xp.where(deviation < _CONVERGING, xp.minimum(self.bound, deviation), xp.inf)
        # A settling step sends each eigenvalue h to 3 h**2 - 2 h**3, and so to 0 or 1.
        self.bound = xp.where(self.is_settling, 3 * now**2, self.contract(now))
        step = usual if self.hf is None else (h + 2 * self.hf).where(self.is_settling, usual)

        rounding = h.eps * bounded(xp, self.a_size * x.norm() / n, 1.0)
        near = bounded(xp, _ROUNDING_MARGIN * rounding, _NEAR_PROJECTOR, _LOOSEST_PROJECTOR)
        is_stuck = ~self.is_settling & (deviation > _CONVERGING) & (defect < near)
        is_going = ~(self.bound <= _DONE * n**0.5 * rounding)
        state = highest(xp, {_State.STUCK: is_stuck, _State.GOING: is_going}, _State.DONE)

        if state is _State.STUCK:
            begins = is_stuck & self._leaves_only_null_space(x)
            # H^H X = A^H X^H X has no component in the null space, whatever X had.
            step = h.H.where(begins, step)
            self.is_settling, self.was_stuck = self.is_settling | begins, True
        return step, state is _State.DONE

    def rank(self, h: QMatrix) -> Array:
        return h.xp.where(self.is_settling, h.xp.round(h.trace()), float(h.shape[-1]))

    def _leaves_only_null_space(self, x: QMatrix) -> Array:
        """A small singular value above the cutoff looks like a zero one for dozens of steps."""
        a = self.problem.a
        v = probes(a, a.shape[-1])
        for _ in range(_PROJECTIONS):
            v = v - x @ (a @ v)
        left_out = (a @ v).norm() / v.shape[-1] ** 0.5
        is_below_cutoff = left_out <= self.problem.rtol * spectral_norm(a, a)
        return is_below_cutoff | (left_out <= _PRODUCT_ROUNDING * a.eps * self.a_size)
