"""What a solver plugin implements."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.errors import MissingMethodError
from quatreg.solving.protocol.problem import Problem, System


class Capability(Flag):
    """What a solver can do, and what an application needs of one.

    .. seealso:: `Solver`, `Application`

    >>> quatreg.Capability.DIAGONAL in quatreg.solvers()["ns"].capabilities
    True
    """

    RECTANGULAR = auto()
    """Takes tall and wide matrices as well as square ones."""
    RANK_DEFICIENT = auto()
    """Gives the pseudoinverse of a matrix of less than full rank."""
    RANK_REVEALING = auto()
    """Finds the rank exactly as `rtol` defines it, with no need for a gap around the cutoff."""
    BATCHED = auto()
    """Works on a whole stack at once. The driver gives other solvers one matrix at a time."""
    REAL = auto()
    """Also takes a real `QMatrix`, of one component. Other solvers get it with four."""
    DIAGONAL = auto()
    """Implements `Solver.iterate_diagonal`."""
    OPERATOR = auto()
    """Implements `Solver.iterate_system`, and so takes matrix-free input."""

    def __str__(self) -> str:
        return ", ".join(str(flag.name).lower().replace("_", "-") for flag in self)


class Step(NamedTuple):
    """An iterate or an answer. The driver checks it before anyone sees it.

    .. seealso:: `Solver`, `Problem`
    """

    x: QMatrix | Factored | Diagonal | Callable[[], QMatrix]
    """The iterate, or a function that forms it."""
    residual: Array | None = None
    """What `tol` is compared with: ``||I - XA||_F / sqrt(n)`` for a pseudoinverse.

    None offers `x` as an answer, which does not count as a step. If the check refuses it, the
    solver is resumed and may offer a better one.
    """
    final: bool = False
    """True where the solver has reached its working precision."""
    rank: Array | None = None
    """The rank of each matrix, where the solver finds it."""
    condition: Array | None = None
    """An estimate of kappa, for `Info.condition`."""


@dataclass(frozen=True)
class Solver:
    """A method for the pseudoinverse: a frozen dataclass whose fields are its options.

    .. seealso:: `IterativeSolver`, `Problem`, `Step`, `quatreg.testing.check_solver`

    >>> isinstance(quatreg.solvers()["qsvd"], quatreg.Solver)
    True
    """

    name: ClassVar[str]
    capabilities: ClassVar[Capability] = Capability.RECTANGULAR
    assumes: ClassVar[str] = ""
    """What it needs of a matrix: ``"hermitian"``, ``"positive definite"`` or ``"sparse"``.

    The solver itself refuses any other. `check_solver` gives it matrices of that kind.
    """
    takes_tiles: ClassVar[bool] = False
    """`iterate` uses only products, sums, norms and `affine`, so the matrix may be a Dask array."""
    solves_to_rounding: ClassVar[bool] = False
    """With no `tol` given, a system is solved as far as rounding allows, past the default `tol`."""
    takes_short_cut: ClassVar[bool] = False
    """Small problems first get the kernels' own LU or QR, and the solver only what fails there.

    A subclass does not inherit this, since it may have a method of its own.
    """

    _stopping: ClassVar[Mapping[str, Any]] = MappingProxyType({})
    """The `tol` and `max_iter` that came with this instance's options. A call's own win."""

    def __init_subclass__(cls) -> None:
        cls.takes_short_cut = vars(cls).get("takes_short_cut", False)

    def iterate(self, problem: Problem) -> Iterator[Step]:
        """Yield the pseudoinverse of ``problem.a``, or iterates that tend to it, the start first.

        Raise `ConvergenceError` with the reason to refuse the matrix, or `SingularMatrixError` or
        `NotPositiveDefiniteError` where that is the reason.
        """
        raise self._lacks("iterate", "a pseudoinverse")

    def iterate_diagonal(self, t: Diagonal) -> Iterator[Step]:
        """Likewise for a positive diagonal operator. `Capability.DIAGONAL` promises it."""
        raise self._lacks("iterate_diagonal", "the capability DIAGONAL")

    def iterate_system(self, system: System) -> Iterator[Step]:
        """Likewise for the least-squares solution, using only products with ``system.a``."""
        raise self._lacks("iterate_system", "the capability OPERATOR")

    def routes(self, problem: Problem | System | Diagonal) -> Sequence[Solver]:
        """The solvers to try in turn, each on the matrices that the one before left unsolved."""
        return (self,)

    def _lacks(self, method: str, purpose: str) -> MissingMethodError:
        return MissingMethodError(
            f"Solver {self.name!r} has no method {method}, which {purpose} needs. Write it in "
            f"{type(self).__name__}, or choose another solver."
        )


@dataclass(frozen=True)
class IterativeSolver(Solver):
    """A solver that `tol` and `max_iter` stop. It yields iterates, and the driver does the rest.

    .. seealso:: `Solver`, `Step`, `iterates`

    >>> isinstance(quatreg.solvers()["ns"], quatreg.IterativeSolver)
    True
    """

    patience: ClassVar[int | None] = None
    """Give up after this many steps without progress. None never does."""

    def default_tol(self, eps: float) -> float:
        """`tol` where the caller gives none."""
        return 1e-10 if eps < 1e-10 else 1e-4

    def default_max_iter(self, n: int) -> int:
        """`max_iter` where the caller gives none, for a matrix whose shorter side is n."""
        return 10_000


def form(step: Step) -> Any:
    return step.x() if callable(step.x) else step.x
