"""Quaternion GMRES, the paper's baseline for square systems (its section 5.2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from quatreg import (
    Capability,
    CapabilityError,
    ConvergenceError,
    IterativeSolver,
    Operator,
    Problem,
    QMatrix,
    Step,
    System,
)
from quatreg.algebra import bounded, ratio, spectral_norm
from quatreg.checks import check_integer
from quatreg_solvers._arnoldi import Arnoldi
from quatreg_solvers._krylov import (
    Map,
    Preconditioner,
    as_map,
    check_preconditioner,
    refuse_if_singular,
)
from quatreg_solvers.lu import inverse_by_lu

# The most entries in the Krylov bases: 128 MB in float64.
_BASIS_ENTRIES = 2**22
# What rounding leaves of a residual, in eps ||A|| ||x||.
_ROUNDING = 50


@dataclass(frozen=True)
class QGMRES(IterativeSolver):
    """Restarted quaternion GMRES for a square matrix, judged by the true residual.

    .. seealso:: `MINRES`, `quatreg.solvers`

    >>> from quatreg_solvers import QGMRES
    >>> quatreg.solve(quatreg.diag([2, 4]), np.eye(2, 4), solver=QGMRES()).round(6) + 0
    array([[0.5 , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.  , 0.  ]])
    """

    name = "qgmres"
    capabilities = Capability.OPERATOR
    restart: int | None = None
    """The steps between restarts; by default n, or as many as 128 MB of basis hold."""
    preconditioner: Preconditioner = None
    """An approximation of ``A^-1``, as an `Operator` or a function of ``(n, k, 4)``; ``"lu"`` for
    pivoted LU; ``"diagonal"``; or ``"none"``. For a sparse matrix the default is the diagonal, if
    that varies."""

    def __post_init__(self) -> None:
        if self.restart is not None:
            check_integer("restart", self.restart, 1)
        check_preconditioner(self.preconditioner, "lu", "diagonal")

    def default_max_iter(self, n: int) -> int:
        groups = -(-(n**3) // _BASIS_ENTRIES)
        return max(5000, min(4 * n * groups, 1_000_000))

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        return self.iterate_system(
            System(a, a.identity(a.shape[-1]), problem.generator, True, problem.tol)
        )

    def iterate_system(self, system: System) -> Iterator[Step]:
        """All columns advance together, as many at a time as their bases fit in memory."""
        a, b, tol = system.a, system.b, system.tol
        if isinstance(a, Operator) and a.linear == "real":
            raise CapabilityError(
                "qgmres has quaternion coefficients, so it cannot take an operator with "
                "linear='real'. Use solver='auto', 'lsqr', 'cgne', 'cg' or 'minres'."
            )
        xp, (n, k), precondition = b.xp, b.shape, self._preconditioner(system)
        restart = min(n, self.restart or max(20, _BASIS_ENTRIES // n))
        width = max(1, _BASIS_ENTRIES // (n * restart))
        x, sizes = b.zeros(n, k), b.column_norms()
        residuals = ratio(xp, sizes, sizes)
        yield Step(x, residuals)

        def advanced(x: QMatrix, group: slice, krylov: Arnoldi, steps: int) -> QMatrix:
            x = x.copy()
            x[:, group] = x[:, group] + precondition(krylov.solution(steps))
            return x

        def is_rounding(x: QMatrix, r: QMatrix) -> bool:
            """Whether no solver could leave a much smaller residual."""
            floor = _ROUNDING * b.eps * spectral_norm(a, b) * x.column_norms()
            return bool(xp.all(r.column_norms() <= floor + tol * xp.max(sizes)))

        for group in (slice(j, min(j + width, k)) for j in range(0, k, width)):
            r, worst = b[:, group], 1.0
            while worst > tol:
                krylov = Arnoldi(lambda v: a @ precondition(v), r, restart)
                for steps in range(1, restart + 1):
                    residuals[group] = ratio(xp, krylov.extend(), sizes[group])
                    if steps == restart or xp.all(residuals[group] <= tol / 2):
                        break
                    # An estimate never ends the iteration: only the true residual below does.
                    shown = bounded(xp, xp.max(residuals), 1.01 * tol)
                    yield Step(partial(advanced, x, group, krylov, steps), shown)
                x_before, r_before = x, r
                x = advanced(x, group, krylov, steps)
                r = b[:, group] - a @ x[:, group]
                move = float((x - x_before).norm()), float(r.norm() + r_before.norm())
                refuse_if_singular(system, [move])
                residuals[group] = ratio(xp, r.column_norms(), sizes[group])
                worst, before = float(xp.max(residuals[group])), worst
                yield Step(x, residuals)
                if worst > max(tol, before * (0.5 if restart == n else 0.999)):
                    if tol > _ROUNDING * b.eps or not is_rounding(x[:, group], r):
                        raise ConvergenceError(f"it stalled at residual {worst:.1e}")
                    break
        if not xp.all(residuals <= tol):
            yield Step(x)
            raise ConvergenceError(f"it stalled at residual {float(xp.max(residuals)):.1e}")

    def _preconditioner(self, system: System) -> Map:
        a, choice = system.a, self.preconditioner
        if not (isinstance(choice, str) and choice == "lu"):
            return as_map("none" if choice is None and isinstance(a, QMatrix) else choice, system)
        if isinstance(a, Operator):
            raise CapabilityError("The 'lu' preconditioner needs a dense matrix. Pass a function.")
        return inverse_by_lu(a).__matmul__
