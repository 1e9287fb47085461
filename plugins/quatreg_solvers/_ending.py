"""When a Newton-Schulz iteration is done, and how it ends on a rank-deficient matrix.

There each step doubles the rounding error in the null space. So once H = XA is nearly a
projector, and what it leaves out is below the rank cutoff, the steps change to ones that remove
that error. Each matrix of a stack changes over in its own time.
"""

from collections.abc import Callable

from quatreg import Array, Problem, QMatrix
from quatreg.algebra import probes, spectral_norm

_NEAR_PROJECTOR = 1e-3
# Each projection shrinks what has converged by the defect, so six reach rounding.
_PROJECTIONS = 6
_DONE, _GOING, _STUCK = range(3)


def projector_defect(f: QMatrix) -> Array:
    """Estimates ||F - F**2||_F, which is zero when H = I - F is a projector."""
    v = probes(f, f.shape[-1])
    fv = f @ v
    return (fv - f @ fv).norm() / v.shape[-1] ** 0.5


class Ending:
    def __init__(self, problem: Problem, contract: Callable[[Array], Array]) -> None:
        self.problem, self.contract, xp = problem, contract, problem.a.xp
        self.size = problem.a.norm()
        self.bound = xp.full_like(self.size, xp.inf)
        self.is_settling = xp.zeros_like(self.size, dtype=xp.bool)
        self.hf: QMatrix | None = None
        self.was_stuck = False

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
        # Rounding can hold the measured deviation up, but not this bound on it.
        bound = xp.where(deviation < 0.5, xp.minimum(self.bound, deviation), xp.inf)
        self.bound = xp.where(self.is_settling, 3 * bound**2, self.contract(bound))
        floor = h.eps * xp.clip(self.size * x.norm() / n, min=1.0)
        near = xp.clip(10 * floor, min=_NEAR_PROJECTOR, max=0.03)
        stuck = ~self.is_settling & (deviation > 0.5) & (defect < near)
        going = xp.astype(~(self.bound <= floor), xp.int32)
        state = int(xp.max(xp.where(stuck, _STUCK, going * _GOING)))
        # This sends the spectrum of H to 0 and 1 by 3 h**2 - 2 h**3.
        step = usual if self.hf is None else (h + self.hf * 2.0).where(self.is_settling, usual)
        if state == _STUCK:
            begins = stuck & self._leaves_only_null_space(x)
            # H^H X = A^H X^H X has no component in the null space, whatever X had.
            step = h.H.where(begins, step)
            self.is_settling, self.was_stuck = self.is_settling | begins, True
        return step, state == _DONE

    def _leaves_only_null_space(self, x: QMatrix) -> Array:
        """A small singular value above the cutoff looks like a zero one for dozens of steps."""
        a = self.problem.a
        v = probes(a, a.shape[-1])
        for _ in range(_PROJECTIONS):
            v = v - x @ (a @ v)
        tail = (a @ v).norm() / v.shape[-1] ** 0.5
        return (tail <= self.problem.rtol * spectral_norm(a, a)) | (tail <= 4 * a.eps * self.size)

    def rank(self, h: QMatrix) -> Array:
        return h.xp.where(self.is_settling, h.xp.round(h.trace()), float(h.shape[-1]))
