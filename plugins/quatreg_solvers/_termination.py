"""When a Newton-Schulz iteration is done, and how it ends on a rank-deficient matrix.

On such a matrix each of the paper's steps doubles the rounding error in the null space. So once
H = XA is nearly a projector, and what it leaves out is below the rank cutoff, the matrix starts
*settling*: one step removes the null space from X, and the next ones make H an exact projector.
Each matrix of a stack starts in its own time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from quatreg import Array, Problem, QMatrix
from quatreg.algebra import probes, spectral_norm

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


class Termination:
    """Its numbers are NumPy's, with one for each matrix of a stack."""

    def __init__(self, problem: Problem, contract: Callable[[Array], Array]) -> None:
        self.problem, self.contract = problem, contract
        # The forecast of the deviation. Rounding can hold the measured one up, but not this.
        self.bound: Array = np.full(problem.a.shape[:-2], np.inf)
        self.is_settling = np.zeros(problem.a.shape[:-2], bool)
        self.a_size, self.probes = problem.a.norm(), probes(problem.a, problem.a.shape[-1])
        self.hf: QMatrix | None = None  # formed only once a matrix has been stuck
        self.was_stuck = False

    def measure(self, x: QMatrix, h: QMatrix, f: QMatrix, *others: Array) -> Sequence[Array]:
        """Note the step's numbers, and return the `others`, which come in the same transfer."""
        fv, self.hf = f @ self.probes, h @ f if self.was_stuck else None
        norms = [f.norm(), (fv - f @ fv).norm(), x.norm(), self.a_size]
        norms += [self.hf.norm()] if self.hf else []
        numbers = f._fetched(*norms, *others)
        # What tends to zero is F, or HF where F tends to the projector on the null space.
        self.deviation: Array = (
            np.where(self.is_settling, numbers[4], numbers[0]) if self.hf else numbers[0]
        )
        # An estimate of ||F - F**2||_F, which is zero when H is a projector.
        self.defect, self.kappa = numbers[1] / fv.shape[-1] ** 0.5, numbers[2] * numbers[3]
        return numbers[len(norms) :]

    def steer(self, x: QMatrix, h: QMatrix, usual: QMatrix) -> tuple[QMatrix, bool]:
        """The matrix to multiply X by, and whether that reaches working precision."""
        n, deviation = h.shape[-1], self.deviation
        with np.errstate(all="ignore"):
            now = np.where(deviation < _CONVERGING, np.minimum(self.bound, deviation), np.inf)
            # A settling step sends each eigenvalue h to 3 h**2 - 2 h**3, and so to 0 or 1.
            self.bound = np.where(self.is_settling, 3 * now**2, self.contract(now))
        step = usual if self.hf is None else (h + 2 * self.hf).where(self.is_settling, usual)

        rounding = h.eps * np.maximum(self.kappa / n, 1.0)
        near = np.clip(_ROUNDING_MARGIN * rounding, _NEAR_PROJECTOR, _LOOSEST_PROJECTOR)
        # H is a projector but not the identity: the rank may be deficient.
        is_stuck = ~self.is_settling & (deviation > _CONVERGING) & (self.defect < near)
        if not is_stuck.any():
            return step, bool((self.bound <= _DONE * n**0.5 * rounding).all())
        begins = is_stuck & self._leaves_only_null_space(x)
        self.is_settling, self.was_stuck = self.is_settling | begins, True
        # H^H X = A^H X^H X has no component in the null space, whatever X had.
        return h.H.where(begins, step), False

    def rank(self, h: QMatrix) -> Array:
        n = np.full(h.shape[:-2], float(h.shape[-1]))
        return (
            np.where(self.is_settling, h._fetched(h.trace())[0].round(), n) if self.was_stuck else n
        )

    def _leaves_only_null_space(self, x: QMatrix) -> Array:
        """A small singular value above the cutoff looks like a zero one for dozens of steps."""
        a, v = self.problem.a, self.probes
        for _ in range(_PROJECTIONS):
            v = v - x @ (a @ v)
        left_out, largest, size = a._fetched((a @ v).norm(), spectral_norm(a, a), self.a_size)
        allowed = np.maximum(self.problem.rtol * largest, _PRODUCT_ROUNDING * a.eps * size)
        return left_out / v.shape[-1] ** 0.5 <= allowed
