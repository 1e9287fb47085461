"""The complete orthogonal decomposition, for a matrix whose spectrum has a gap at its rank k.

Pivoted QR leaves only small rows E under the first k rows R of its triangle. A second QR gives
Y = R+, and A+ = P Y Q^H. Where E is more than rounding, A+ = P Y [I (E Y)^H] Q^H, with an error of
second order in E Y.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Array, Capability, ConvergenceError, Problem, QMatrix, Solver, Step
from quatreg.algebra import Factored, hstack, spectral_norm, vstack
from quatreg.factor import inverse_triangle, qr
from quatreg_solvers.qr import apparent_rank, factors_and_norm, unpivoted

# Dropping rows of norm t moves the answer by kappa t / ||A||. The contract allows 100 kappa eps, so
# this many eps count as rounding.
_ROUNDING = 50
# Beyond this share of the rank, R1 is too much worse conditioned than R to go through its inverse.
_SMALL_NULLITY = 0.15
# A row of E can be this much longer than the singular value that it stands for.
_OVERSTATED = 30
# With a smaller step from R down to E, the correction is not worth trying.
_LEAST_GAP = 100
_NO_GAP = "the spectrum has no clear gap at the cutoff"


@dataclass(frozen=True)
class COD(Solver):
    """The complete orthogonal decomposition, for any rank with a wide gap at the cutoff.

    .. seealso:: `QR`, `QSVD`, `quatreg.solvers`

    >>> from quatreg_solvers import COD
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=COD())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "cod"
    capabilities = Capability.RECTANGULAR | Capability.RANK_DEFICIENT

    def iterate(self, problem: Problem) -> Iterator[Step]:
        q, r, columns, size = problem.shared(factors_and_norm)
        n, cutoff = r.shape[-1], problem.rtol * size
        if apparent_rank(r, cutoff) == n:
            yield Step(Factored(unpivoted(inverse_triangle(r), columns), q(n).H), rank=n)
            return
        k = apparent_rank(r, _OVERSTATED * cutoff) or apparent_rank(r, cutoff)
        if k == 0 or problem.rtol < r.eps:
            raise ConvergenceError(_NO_GAP)
        kept, e = r[:k, :], r[k:, :]
        is_rounding = _is_below(e, min(problem.rtol, _ROUNDING * r.eps) * size)
        if not is_rounding and not kept[k - 1, :].norm() > _LEAST_GAP * e[0, :].norm():
            raise ConvergenceError(_NO_GAP)
        for y in _right_inverses(kept):
            if not is_rounding:
                ey = e @ y
                is_first_order = _is_below(ey, (r.eps * size * spectral_norm(y, y)) ** 0.5)
                if not (is_first_order and _is_below(e - ey @ kept, cutoff)):
                    raise ConvergenceError(_NO_GAP)
                y = hstack([y, y @ ey.H])
            yield Step(Factored(unpivoted(y, columns), q(y.shape[-1]).H), rank=k)


def _is_below(a: QMatrix, bound: Array) -> bool:
    """In the 2-norm, which is at most the Frobenius norm, and seldom twice its estimate."""
    return bool(a.norm() <= bound or 2 * spectral_norm(a, a) <= bound)


def _right_inverses(r: QMatrix) -> Iterator[QMatrix]:
    """R+ for R = [R1 R2]: in a cheap form where the null space is small, then in a stable one."""
    k, nullity = r.shape[0], r.shape[1] - r.shape[0]
    if nullity < _SMALL_NULLITY * k:
        y = inverse_triangle(r[:, :k])
        null_space, _ = qr(vstack([-(y @ r[:, k:]), r.identity(nullity)]))
        yield vstack([y, y.zeros(nullity, k)]) - null_space @ (null_space[:k, :].H @ y)
    z, t = qr(r.H)
    yield z @ inverse_triangle(t).H
