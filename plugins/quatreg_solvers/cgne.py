"""CGNE-Q, conjugate gradients on the normal equations (the paper's section 7.2).

The paper minimises ||XA - I||. Its adjoint ||A^H X^H - I|| has the form ||Ax - b||, so one loop
serves the pseudoinverse and least squares. For the pseudoinverse, the loop's x, r, z, d and w are
the adjoints of the paper's X, R, Z, D and W.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import matmul

from quatreg import Array, Capability, IterativeSolver, Operator, Problem, QMatrix, Step, System
from quatreg.algebra import ratio
from quatreg.checks import check_choice, check_integer
from quatreg_solvers._nystrom import Preconditioner, nystrom

# The rounding of A^H A hides the eigenvalues below eps times its norm. Steps on the small side stop
# this many times short of those.
_CLEAR_OF_ROUNDING = 1e4

Measure = Callable[[QMatrix, QMatrix, QMatrix], Array]


@dataclass(frozen=True)
class CGNE(IterativeSolver):
    """Conjugate gradients on ||XA - I||, or on ||Ax - b||, by products with A and A^H alone.

    .. seealso:: `LSQR`, `quatreg.solvers`

    >>> from quatreg_solvers import CGNE
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=CGNE())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "cgne"
    capabilities = Capability.RECTANGULAR | Capability.OPERATOR
    patience = 1000
    precondition_rank: int = 0
    """The rank of a Nystrom preconditioner, which helps on a decaying spectrum. 0 is none."""

    accelerate: bool = field(default=True, kw_only=True)
    """Take the steps of a pseudoinverse on n x n matrices, as far as rounding lets them go."""

    def __post_init__(self) -> None:
        check_integer("precondition_rank", self.precondition_rank, 0)
        check_choice("accelerate", self.accelerate, (True, False))

    def default_max_iter(self, n: int) -> int:
        return max(2000, min(50 * n, 50_000))

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a, n = problem.a.copy(), problem.a.shape[-1]
        a_adjoint, start = a.H.copy(), a / a.norm() ** 2  # X_0 = alpha A^H
        if self.accelerate and not self.precondition_rank:
            start = yield from _on_the_small_side(a, problem.tol)

        def residual(x: QMatrix, r: QMatrix, z: QMatrix) -> Array:
            return r.norm() / n**0.5

        m = nystrom(a_adjoint, a, self.precondition_rank, problem.generator)
        for x, size in _minimise(
            a_adjoint, a.identity(n), start, m, residual, residual, problem.tol
        ):
            yield Step(x.H, size)

    def iterate_system(self, system: System) -> Iterator[Step]:
        a, b = system.a, system.b
        start = b.zeros(a.shape[-1], b.shape[-1])
        m = nystrom(a, b, self.precondition_rank, system.generator)

        def estimate(x: QMatrix, r: QMatrix, z: QMatrix) -> Array:
            return b.xp.max(system.estimate(x.column_norms(), r.column_norms(), z.column_norms()))

        for x, size in _minimise(a, b, start, m, system.residual, estimate, system.tol):
            yield Step(x, size)


def _minimise(
    a: QMatrix | Operator,
    b: QMatrix,
    x: QMatrix,
    precondition: Preconditioner,
    measure: Measure,
    estimate: Measure,
    tol: float,
) -> Iterator[tuple[QMatrix, Array]]:
    """The paper's algorithm 4 on ||a x - b||: each iterate, with a figure for (x, r, z).

    That is `measure` where r is the true residual, and `estimate` where it is the recurrence's.
    """
    xp = b.xp
    # The recurrence for r drifts. So when r looks small enough, start again from the true one.
    while True:
        r = b - a @ x
        z = a.H @ r  # the negative gradient
        yield x, measure(x, r, z)
        d = precondition(z)
        z_squared = z.inner(d)  # ||z||^2, in the preconditioner's norm
        while True:
            w = a @ d
            alpha = ratio(xp, z_squared, w.inner(w))
            x = x.add_scaled(d, alpha)
            r = r.add_scaled(w, -alpha)
            z = a.H @ r
            if (residual := estimate(x, r, z)) <= tol:
                break
            yield x, residual
            z_tilde = precondition(z)
            next_z_squared = z.inner(z_tilde)
            beta = ratio(xp, next_z_squared, z_squared)
            d, z_squared = z_tilde.add_scaled(d, beta), next_z_squared


def _on_the_small_side(a: QMatrix, tol: float) -> Generator[Step, None, QMatrix]:
    """The same steps, with x = A y, z = A r and d = A e. Each takes one product with A^H A."""
    xp, g, n = a.xp, a.gram(), a.shape[-1]
    longest_step = 1 / (_CLEAR_OF_ROUNDING * a.eps * g.norm())
    y, r = g.affine(0.0, 1 / g.trace()), g.affine(-1 / g.trace(), 1.0)
    e, w = r, g @ r
    z_squared = r.inner(w)
    while True:
        residual, alpha = r.norm() / n**0.5, ratio(xp, z_squared, w.inner(w))
        if not (residual > max(tol, a.eps)) & (alpha > 0) & (alpha < longest_step):
            return a @ y
        yield Step(partial(matmul, y.H, a.H), residual)
        y, r = y.add_scaled(e, alpha), r.add_scaled(w, -alpha)
        gr = g @ r
        next_z_squared = r.inner(gr)
        beta = ratio(xp, next_z_squared, z_squared)
        e, w, z_squared = r.add_scaled(e, beta), gr.add_scaled(w, beta), next_z_squared
