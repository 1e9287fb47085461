"""Ending a Newton-Schulz iteration on a rank-deficient matrix.

There each step doubles the rounding error in the null space. Once XA is nearly a projector, and
what it leaves out is below the rank cutoff, the steps change to ones that remove that error.
"""

from quatreg import Array, Problem, QMatrix
from quatreg.algebra import largest_eigenvalue, probes, spectral_norm

# Each projection shrinks what has converged by the defect, 1e-3 or less.
_PROJECTIONS = 6


def has_only_null_space_left(problem: Problem, x: QMatrix) -> Array:
    """Whether A is below the cutoff on the part that X does not invert.

    A small singular value above the cutoff looks like a zero one for dozens of steps.
    """
    a = problem.a

    def left_out(v: QMatrix) -> QMatrix:
        for _ in range(_PROJECTIONS):
            v = v - x @ (a @ v)
        return v

    # Two steps take the estimate from the typical singular value towards the largest.
    v = left_out(probes(a, a.shape[-1], 1))
    tail = (a @ v).norm() / v.norm()
    if problem.rtol > a.eps**0.5:
        tail = largest_eigenvalue(lambda w: left_out(a.H @ (a @ w)), v, steps=3) ** 0.5
    else:
        tail = tail * v.norm()
    return tail <= max(problem.rtol, 8 * a.eps) * spectral_norm(a, a)


def purifier(h: QMatrix, hf: QMatrix) -> QMatrix:
    """P with P H = 3 H**2 - 2 H**3, which sends the spectrum to 0 and 1, both quadratically."""
    return h + hf * 2.0
