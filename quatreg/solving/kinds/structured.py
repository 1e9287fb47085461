"""Operators that know their own pseudoinverse, as an operator of the same kind."""

from dataclasses import replace

from quatreg.algebra.conversion import check_finite
from quatreg.algebra.operators import PortableOperator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import for_each_column
from quatreg.algebra.scaling import check_representable
from quatreg.backend import Backend
from quatreg.errors import InputError, SingularMatrixError
from quatreg.solving.kinds.least_squares import check_system
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run


class Structured(PortableOperator):
    """It holds host arrays, so that it pickles and serves any backend."""

    def _pseudoinverse(self, run: Run, backend: Backend, eps: float) -> Outcome:
        """Checked, and computed at the finer of the precision `eps` and the operator's own."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"


def structured_pinv(run: Run, a: Structured, backend: Backend, eps: float = 1.0) -> Outcome:
    m, n = a.shape
    if run.needs_nonsingular and m != n:
        raise InputError(f"inv needs a square matrix, not {m} x {n}. Use pinv.")
    outcome = a._pseudoinverse(replace(run, needs_nonsingular=False), backend, eps)
    has_rank = outcome.rank is not None and not outcome.failure and not run.ridge
    if run.needs_nonsingular and has_rank and (rank := int(backend.to_numpy(outcome.rank))) < n:
        raise SingularMatrixError(
            f"The matrix is singular: it has rank {rank} of {n}. pinv and lstsq take it."
        )
    return outcome


def structured_lstsq(run: Run, a: Structured, b: QMatrix, exact: bool) -> Outcome:
    check_system(a.shape, b.shape[-2], exact)
    check_finite(b, "b")
    outcome = structured_pinv(replace(run, needs_nonsingular=exact), a, b.backend, b.eps)
    x = for_each_column(outcome.x, b)
    if not run.ridge:  # one step of refinement
        x = x + for_each_column(outcome.x, b - for_each_column(a, x))
    return replace(outcome, x=check_representable(x))
