"""A complete orthogonal decomposition made of products, for a spectrum with a wide gap at its rank.

If the columns of V span the row space of A, then A V has full rank and A+ = V (A V)+. `auto` takes
this form of `cod` where pivoted QR would loop over the columns in Python.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from quatreg import Capability, ConvergenceError, Problem, QMatrix, Solver, Step
from quatreg.algebra import Factored, largest_eigenvalue, probes, spectral_norm
from quatreg.factor import inverse_cholesky, regularised_inverse_cholesky
from quatreg_solvers.cholqr import CholQR
from quatreg_solvers.cod import COD


@dataclass(frozen=True)
class Deflation(Solver):
    name = COD.name
    capabilities = Capability.RECTANGULAR | Capability.RANK_DEFICIENT | Capability.REAL

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        rank = _rank_at_gap(a)
        sketch = probes(a, a.shape[-1], rank)[:, :rank]
        v = _conditioned(a.H @ _conditioned(a @ sketch))
        cutoff = problem.rtol * spectral_norm(a, a)
        for step in CholQR().iterate(replace(problem, a=(c := a @ v))):
            assert isinstance(step.x, Factored)
            if not _tail(a, c, step.x) < cutoff / 2:
                break
            yield Step(Factored(v, step.x.dense()), rank=rank)
        raise ConvergenceError("the spectrum has no clear gap at the cutoff")


def _rank_at_gap(a: QMatrix) -> int:
    """The trace of shift (G + shift)^-1 counts the eigenvalues of G that are far below shift."""
    g, n = a.gram(), a.shape[-1]
    shift = 100 * a.eps * float(g.norm())
    nullity = shift * float(inverse_cholesky(g.affine(1.0, shift)).norm()) ** 2
    if not 0 < round(nullity) < n or abs(nullity - round(nullity)) > 0.3:
        raise ConvergenceError("the spectrum has no clear gap")
    return n - round(nullity)


def _conditioned(basis: QMatrix) -> QMatrix:
    return basis @ regularised_inverse_cholesky(basis.gram())[0]


def _tail(a: QMatrix, c: QMatrix, c_inverse: Factored) -> float:
    """The norm of what A has outside the range of C: a bound on the singular values dropped."""

    def outside(y: QMatrix) -> QMatrix:
        for _ in range(2):
            y = y - c @ (c_inverse @ y)
        return y

    start = probes(a, a.shape[-1], 1)
    return float(float(largest_eigenvalue(lambda v: a.H @ outside(a @ v), start, steps=3)) ** 0.5)
