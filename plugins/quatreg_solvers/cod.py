"""The complete orthogonal decomposition, for a matrix whose spectrum has a gap at its rank k.

Pivoted QR leaves only rounding under the first k rows [R1 R2] of its triangle. So
A P = Q R1 [I W] with W = R1^-1 R2, and A+ = P [I W]+ R1^-1 Q^H. A second QR gives [I W]+, from a
basis of its row space or of its null space, whichever is the smaller.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Array, Capability, ConvergenceError, Problem, QMatrix, Solver, Step
from quatreg.algebra import Factored, spectral_norm, vstack
from quatreg.factor import inverse_triangle, qr
from quatreg_solvers.qr import factors_and_norm, rank_at_most, unpivoted

# Dropping rows of norm t moves the answer by kappa t / ||A||. The contract allows 100 kappa eps, so
# this many eps may be dropped. More is no rounding, and only the SVD truncates it rightly.
_ROUNDING = 50


@dataclass(frozen=True)
class COD(Solver):
    """The complete orthogonal decomposition, for any rank with a gap down to rounding."""

    name = "cod"
    capabilities = Capability.RECTANGULAR | Capability.RANK_DEFICIENT
    _gives_up_name = True

    def iterate(self, problem: Problem) -> Iterator[Step]:
        q, r, columns, size = problem.shared(factors_and_norm)
        n, k = r.shape[-1], rank_at_most(r, problem.rtol * size)
        if k < n and not _is_below(r[k:, k:], _ROUNDING * r.eps * size):
            raise ConvergenceError("the spectrum has no clear gap at the cutoff")
        x = inverse_triangle(r[:k, :k])
        if k < n:
            x = _least_norm(x @ r[:k, k:], x)
        yield Step(Factored(unpivoted(x, columns), q(k).H), rank=k)


def _is_below(a: QMatrix, bound: Array) -> bool:
    """In the 2-norm, which is at most the Frobenius norm."""
    return bool(a.norm() <= bound or spectral_norm(a, a) <= bound)


def _least_norm(w: QMatrix, y: QMatrix) -> QMatrix:
    """[I W]+ y."""
    k, nullity = w.shape
    if k <= nullity:
        z, t = qr(vstack([w.identity(k), w.H]))
        return z @ (inverse_triangle(t).H @ y)
    null_space, _ = qr(vstack([-w, w.identity(nullity)]))
    return vstack([y, y.zeros(nullity, k)]) - null_space @ (null_space[:k, :].H @ y)
