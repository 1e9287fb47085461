"""The driver's own check of a least-squares solution, by products with the matrix alone.

A small gradient A^H r proves little: rounding alone leaves it at ``eps ||A||**2 ||x||``, and an
error of ``kappa**2 eps`` hides under that. So the check bounds the backward error, the least change
of A and b that makes x exact. With ``phi = ||r|| / ||x||``, that is (Karlson and Walden, 1997)

    ||(A^H A + phi**2)^(-1/2) A^H r|| / ||x||

to within a factor near 1. Conjugate gradients approach that norm from below, and since phi**2
bounds the eigenvalues, what they have left bounds it from above. docs/checking.md has more.
"""

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import ratio
from quatreg.backend import Array
from quatreg.solving.loop.outcome import Verdict
from quatreg.solving.protocol.problem import System

# The backward error, in eps, that always passes. Forming the residual leaves some of this.
ROUNDING = 50
# With ||A|| ||x|| this close to ||b|| / eps, any x at all has a small backward error.
_MEANINGLESS = 0.05


def verify_solution(system: System, x: QMatrix, most_steps: int) -> Verdict:
    """Each column must fit b to `tol`, or have a small backward error."""
    xp, eps, (a_size, b_size) = x.xp, x.eps, system._sizes
    r = system.b - system.a @ x
    r_size, x_size = r.column_norms(), x.column_norms()
    scale = a_size * x_size + b_size
    residual = ratio(xp, r_size, b_size)
    passed = r_size <= system.tol * b_size + ROUNDING * eps * scale
    if not system.exact and not xp.all(passed):
        allowed = max(system.gradient_tol, ROUNDING * eps)
        error = _backward_error(system, r, scale, passed, allowed, most_steps)
        residual, passed = xp.where(passed, residual, error), passed | (error <= allowed)
    worst, reason = float(xp.max(residual)), ""
    if not xp.all(passed):
        reason = f"its true residual is {worst:.1e}"
    elif not xp.all(eps * a_size * x_size <= _MEANINGLESS * b_size):
        reason = "its answer is so large that the matrix is singular at this precision"
    return Verdict(None, worst, reason, is_estimate=False)


def _backward_error(
    system: System, r: QMatrix, scale: Array, is_settled: Array, allowed: float, most_steps: int
) -> Array:
    """An upper bound for each column, sharpened until it is clear whether that is `allowed`."""
    a, xp, a_size = system.a, r.xp, system._sizes[0]
    r_size = r.column_norms()
    # `scale` stands for ||A|| ||x||, with ||b|| added because b may change too.
    phi, relative_size = a_size * ratio(xp, r_size, scale), ratio(xp, r_size, scale)
    r = r.scale_columns(ratio(xp, 1.0, r_size))
    direction = gradient = a.H @ r
    slope, gained = gradient.column_norms() ** 2, xp.zeros_like(r_size)
    for _ in range(most_steps + 1):
        least = relative_size * xp.sqrt(gained)
        most = xp.sqrt(least**2 + ratio(xp, slope, a_size**2))
        if xp.all(is_settled | (most <= allowed)) or not xp.all(is_settled | (least <= allowed)):
            break
        moved = a @ direction
        curvature = moved.column_norms() ** 2 + (phi * direction.column_norms()) ** 2
        step = ratio(xp, slope, curvature)
        gained = gained + step * slope
        change = a.H @ moved + direction.scale_columns(phi**2)
        gradient = gradient - change.scale_columns(step)
        slope, before = gradient.column_norms() ** 2, slope
        direction = gradient + direction.scale_columns(ratio(xp, slope, before))
    return most
