"""RSP-Q, randomised sketch-and-project (the paper's section 7.1).

This is the column variant. The driver hands over a wide matrix as its adjoint, which makes it
the row variant X <- X + Z+ (S^H - Z X) with Z = S^H A and Z+ = Z^H (Z Z^H)^-1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Array, IterativeSolver, Problem, QMatrix, Step
from quatreg.algebra import gaussian
from quatreg.checks import check_choice, check_integer, check_number
from quatreg_solvers._polynomials import identity
from quatreg_solvers._sketches import sketches

_TEST_COLUMNS = 2


@dataclass(frozen=True)
class RSP(IterativeSolver):
    """Randomised sketch-and-project: X is projected onto X (A Omega) = Omega at each step.

    .. seealso:: `Hybrid`, `quatreg.solvers`

    >>> from quatreg_solvers import RSP
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=RSP(block=2))[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "rsp"
    patience = 500
    block: int | None = None
    """The columns of a sketch; by default 15/16 of the shorter side."""
    gamma: float = 1.0
    """The relaxation, in (0, 2)."""
    inner: str = "qr"
    """How a sketch is inverted: ``"qr"``, or ``"spd"`` by its Gram matrix with a relative ridge."""
    sampling: str = "gaussian"
    """``"gaussian"``, or ``"leverage"`` to pick columns by approximate leverage scores."""

    def __post_init__(self) -> None:
        if self.block is not None:
            check_integer("block", self.block, 1)
        check_number("gamma", self.gamma, 0, 2, "()")
        check_choice("inner", self.inner, ("qr", "spd"))
        check_choice("sampling", self.sampling, ("gaussian", "leverage"))

    def default_tol(self, eps: float) -> float:
        return max(1e-8, super().default_tol(eps))

    def default_max_iter(self, n: int) -> int:
        return 50_000

    def iterate(self, problem: Problem) -> Iterator[Step]:
        n = problem.a.shape[-1]
        # A step costs in proportion to the block, and gains far more than that from a larger one.
        block = self.block or max(1, n - math.ceil(n / 16))
        x, test = start(problem.a), TestSketch(problem)
        yield Step(x, test.residual(x))
        for omega, y, y_inverse in sketches(problem, block, self.inner, self.sampling):
            x = project(x, omega, y, y_inverse, self.gamma)
            yield Step(x, test.residual(x))


def start(a: QMatrix) -> QMatrix:
    return a.H.scale(a.norm() ** -2).copy()


def project(
    x: QMatrix, omega: QMatrix, y: QMatrix, y_inverse: QMatrix, gamma: float = 1
) -> QMatrix:
    return x.add_scaled((omega - x @ y) @ y_inverse, gamma)


class TestSketch:
    """Estimates ||I - XA|| / ||I|| as ||Pi - X (A Pi)|| / ||Pi||."""

    def __init__(self, problem: Problem) -> None:
        self.a, self.tol = problem.a, problem.tol
        self.pi = gaussian(self.a, (self.a.shape[-1], _TEST_COLUMNS), problem.generator())
        self.a_pi, self.size = self.a @ self.pi, self.pi.norm()

    def residual(self, x: QMatrix) -> Array:
        estimate = (self.pi - x @ self.a_pi).norm() / self.size
        if estimate > self.tol:
            return estimate
        # The estimate can be low, and tol is a promise about the residual itself.
        return (identity - x @ self.a).norm() / self.a.shape[-1] ** 0.5
