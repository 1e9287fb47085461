"""Householder QR with column pivoting: A P = Q R, and so A+ = P R^-1 Q^H."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from quatreg import Array, ConvergenceError, Problem, QMatrix, Solver, Step
from quatreg.algebra import Factored, embed, spectral_norm, unembed
from quatreg.factor import inverse_triangle, pivoted_qr


@dataclass(frozen=True)
class QR(Solver):
    """Householder QR, for matrices of full rank, however ill-conditioned.

    .. seealso:: `CholQR`, `COD`, `quatreg.solvers`

    >>> from quatreg_solvers import QR
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=QR())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "qr"

    def iterate(self, problem: Problem) -> Iterator[Step]:
        if (a := problem.a).backend._tuning.prefers_few_calls:
            # The answer is unique, so complex factors will do.
            complex_q, complex_r = a.backend.qr(embed(a))
            yield Step(unembed(a.backend.inverse_triangle(complex_r) @ a.xp.conj(complex_q).mT, a))
            return
        q, r, columns, size = problem.shared(factors_and_norm)
        n = r.shape[-1]
        if apparent_rank(r, problem.rtol * size) < n:
            raise ConvergenceError(f"the matrix is rank-deficient at rtol={problem.rtol:.1e}")
        yield Step(Factored(unpivoted(inverse_triangle(r), columns), q(n).H))


def factors_and_norm(
    a: QMatrix,
) -> tuple[Callable[[int], QMatrix | Factored], QMatrix, Array, Array]:
    q, r, columns = pivoted_qr(a)
    return q, r, columns, spectral_norm(r, r, steps=2)


def apparent_rank(r: QMatrix, cutoff: Array) -> int:
    """The rows of r down to the last that is longer than `cutoff`."""
    xp, numbers = r.xp, r.xp.arange(1, r.shape[-2] + 1, device=r.backend.device)
    return int(xp.max(xp.where(r.H.column_norms() > cutoff, numbers, 0)))


def unpivoted(x: QMatrix, columns: Array) -> QMatrix:
    """P x."""
    return x[x.xp.argsort(columns), :]
