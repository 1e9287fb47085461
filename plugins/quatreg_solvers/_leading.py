"""The pseudoinverse for a large rtol, from the leading eigenvectors V of A^H A: A+ = V (A V)+.

The eigenvectors take half as long as the SVD, and square kappa. That is harmless only because the
cutoff keeps kappa small, and only away from the cutoff. Those near it get an SVD of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from numpy.linalg import LinAlgError

from quatreg import Capability, ConvergenceError, Problem, QMatrix, Solver, Step
from quatreg.algebra import Factored, hstack, spectral_norm
from quatreg.factor import inverse_cholesky, is_kept, svd
from quatreg.factor.cholesky import cholesky
from quatreg.factor.hermitian import eigh
from quatreg_solvers.qsvd import QSVD

LEAST_RTOL = 8e-3
"""The eigenvectors have up to 1 / (2 rtol) times the SVD's error, which must fit the contract."""
# A singular value is near the cutoff within this factor.
_NEAR = 1.15


@dataclass(frozen=True)
class Leading(Solver):
    name = QSVD.name
    capabilities = Capability.RECTANGULAR | Capability.RANK_DEFICIENT | Capability.RANK_REVEALING

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a, xp, g = problem.a, problem.a.xp, problem.shared(type(problem.a).gram)
        least_cutoff = problem.rtol**2 * float(spectral_norm(g, g))
        if _is_positive_definite(g.affine(1.0, -least_cutoff)):
            raise ConvergenceError("the rank is probably full")
        squares, vectors = eigh(g, least_cutoff / _NEAR**2)
        largest = squares[-1] ** 0.5
        first, stop = (
            int(xp.count_nonzero(squares <= (problem.rtol * largest * factor) ** 2))
            for factor in (1 / _NEAR, _NEAR)
        )
        v = vectors[:, stop:]
        if first < stop:
            _, s, turn = svd(a @ (near := vectors[:, first:stop]))
            kept = int(xp.count_nonzero(is_kept(s, largest, problem.rtol, a.eps)))
            v = hstack([near @ turn.H[:, :kept], v])
        if not v.shape[-1]:
            raise ConvergenceError("the cutoff leaves no singular value")
        c = a @ v  # its columns are nearly orthogonal, so one Cholesky pass inverts it
        yield Step(Factored(v, inverse_cholesky(c.gram()).H.gram(), c.H), rank=v.shape[-1])


def _is_positive_definite(g: QMatrix) -> bool:
    try:
        cholesky(g)
    except LinAlgError:
        return False
    return True
