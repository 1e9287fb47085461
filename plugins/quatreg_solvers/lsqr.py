"""LSQR (Paige and Saunders, 1982): least squares by products with A and A^H alone.

The Golub-Kahan process reduces A to a real bidiagonal matrix, whose entries alpha and beta are
lengths. So all scalars are real, and the method is that of a real matrix. Each column of b has its
own. It takes the steps of `cgne` in exact arithmetic, but loses less to rounding.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from quatreg import (
    Array,
    Capability,
    ConvergenceError,
    Factorization,
    IterativeSolver,
    Operator,
    Problem,
    QMatrix,
    SingularMatrixError,
    Step,
    System,
)
from quatreg.algebra import ratio
from quatreg_solvers._krylov import Preconditioner, as_map, check_preconditioner

# At this kappa eps, the rounding of the products alone could spoil the answer.
_SINGULAR = 0.02
# A fresh start from the true residual removes what the recurrences have drifted by.
_MOST_RESTARTS = 4


class _State(NamedTuple):
    """An iterate, and for each column what the recurrences say of it."""

    x: QMatrix
    r_size: Array
    slope: Array
    """The length of A^H r."""
    condition: Array
    a_size: Array


@dataclass(frozen=True)
class LSQR(IterativeSolver):
    """LSQR: the minimum-norm least-squares solution, with an estimate of the condition number.

    .. seealso:: `CGNE`, `quatreg.solvers`

    >>> from quatreg_solvers import LSQR
    >>> quatreg.solve(quatreg.diag([2, 4]), np.eye(2, 4), solver=LSQR()).round(6) + 0
    array([[0.5 , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.  , 0.  ]])
    """

    name = "lsqr"
    capabilities = Capability.RECTANGULAR | Capability.OPERATOR
    solves_to_rounding = True
    preconditioner: Preconditioner = field(default=None, kw_only=True)
    """A nonsingular `Operator` M, or a Hermitian function, that makes ``A M`` well-conditioned.
    Of many solutions it then gives the one for which ``M^-1 x`` is least."""

    def __post_init__(self) -> None:
        check_preconditioner(self.preconditioner)

    def default_max_iter(self, n: int) -> int:
        return max(5000, min(100 * n, 100_000))

    def iterate(self, problem: Problem) -> Iterator[Step]:
        """X^H is the least solution of A^H X^H = I."""
        a, n = problem.a, problem.a.shape[-1]
        system = System(a.H, a.identity(n), problem.generator, exact=True, tol=problem.tol / 2)
        for step in self.iterate_system(system):
            assert isinstance(step.x, QMatrix)
            yield step._replace(x=step.x.H)

    def iterate_system(self, system: System) -> Iterator[Step]:
        if self.preconditioner is None or isinstance(self.preconditioner, str):
            return self._solve(system)
        return self._preconditioned(system, self.preconditioner)

    def _preconditioned(self, system: System, given: Preconditioner) -> Iterator[Step]:
        """The least-squares solution y for A M gives x = M y."""
        a, b, m = system.a, system.b, as_map(given, system)
        m_adjoint = as_map(given.H, system) if isinstance(given, Operator | Factorization) else m
        am = Operator(
            (a.shape[-2], a.shape[-1]),
            lambda y: (a @ m(b.like(y))).to_array(),
            lambda r: m_adjoint(a.H @ b.like(r)).to_array(),
        )
        for step in self._solve(replace(system, a=am)):
            assert isinstance(step.x, QMatrix)
            yield Step(partial(m, step.x), step.residual)

    def _solve(self, system: System) -> Iterator[Step]:
        a, b, xp = system.a, system.b, system.b.xp
        x, condition = b.zeros(a.shape[-1], b.shape[-1]), xp.zeros_like(b.norm())
        b_size = b.column_norms()

        def estimate(state: _State) -> Array:
            return system.estimate(state.x.column_norms(), state.r_size, state.slope)

        def misses_the_range(state: _State) -> Array:
            """Whether a residual that should vanish is far from zero, and yet orthogonal to A."""
            is_large = state.r_size > b.eps**0.5 * b_size
            is_orthogonal = state.slope < b.eps * state.a_size * state.r_size
            return xp.any(is_large & is_orthogonal) & system.exact

        for _ in range(_MOST_RESTARTS + 1):
            for state, figure in _lsqr(a, b, x, estimate, misses_the_range, system.tol or b.eps):
                x, condition = state.x, xp.maximum(condition, xp.max(state.condition))
                yield Step(x, figure, condition=condition)
            if misses_the_range(state):
                raise SingularMatrixError("the matrix is singular, and b is outside its range")
            if not condition * b.eps < _SINGULAR:
                raise ConvergenceError(f"the matrix has kappa of {float(condition):.0e} or more")
        raise ConvergenceError("it found no answer that passes the check")


def _lsqr(
    a: QMatrix | Operator,
    b: QMatrix,
    x: QMatrix,
    estimate: Callable[[_State], Array],
    is_hopeless: Callable[[_State], Array],
    tol: float,
) -> Iterator[tuple[_State, Array]]:
    """From x on, until every column's `estimate` is at most `tol`, or out of reach."""
    xp, adjoint = b.xp, a.H
    u, beta = _normalised(b - a @ x)
    v, alpha = _normalised(adjoint @ u)
    w, phi_bar, rho_bar = v, beta, alpha
    a_size, inverse_size = alpha, xp.zeros_like(alpha)
    state = _State(x, beta, alpha * beta, xp.ones_like(alpha), a_size)
    figures = estimate(state)
    while True:
        yield state, xp.max(figures)
        is_going = (figures > tol) & (state.condition * b.eps < _SINGULAR)
        if not xp.any(is_going) & ~is_hopeless(state):
            return
        u, beta = _normalised((a @ v).add_scaled_columns(u, -alpha))
        a_size = xp.maximum(a_size, xp.hypot(alpha, beta))
        v, alpha = _normalised((adjoint @ u).add_scaled_columns(v, -beta))

        # A rotation takes the bidiagonal matrix one row further towards a triangle.
        rho = xp.hypot(rho_bar, beta)
        c, s = ratio(xp, rho_bar, rho), ratio(xp, beta, rho)
        theta, rho_bar, phi, phi_bar = s * alpha, -c * alpha, c * phi_bar, s * phi_bar

        # A column that is done stands still: further steps could only invert rounding.
        d = w.scale_columns(xp.where(is_going, ratio(xp, 1.0, rho), 0.0))
        x, w = x.add_scaled_columns(d, phi), v.add_scaled_columns(d, -theta)
        inverse_size = xp.maximum(inverse_size, d.column_norms())  # ||A d|| is 1
        state = _State(x, phi_bar, phi_bar * alpha * xp.abs(c), a_size * inverse_size, a_size)
        figures = xp.where(is_going, estimate(state), figures)


def _normalised(v: QMatrix) -> tuple[QMatrix, Array]:
    lengths = v.column_norms()
    return v.scale_columns(ratio(v.xp, 1.0, lengths)), lengths
