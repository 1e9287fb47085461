"""Hybrid RSP-Q and hyperpower (the paper's algorithm 3), in column and row form."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from operator import matmul

from quatreg import IterativeSolver, Problem, Step
from quatreg.checks import check_integer
from quatreg_solvers._polynomials import identity
from quatreg_solvers._sketches import sketches
from quatreg_solvers.hyperpower import neumann_sum
from quatreg_solvers.rsp import TestSketch, project, start


@dataclass(frozen=True)
class Hybrid(IterativeSolver):
    """Cycles of RSP steps and one hyperpower step. A cycle counts as one step.

    .. seealso:: `RSP`, `Hyperpower`, `quatreg.solvers`

    >>> from quatreg_solvers import Hybrid
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=Hybrid())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "hybrid"
    block: int = 16
    """The columns of a sketch."""
    order: int = 4
    """The order of the hyperpower step."""
    cycle: int = 5
    """The RSP steps in a cycle."""

    def __post_init__(self) -> None:
        check_integer("block", self.block, 1)
        check_integer("order", self.order, 2)
        check_integer("cycle", self.cycle, 1)

    def default_max_iter(self, n: int) -> int:
        return 150

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        x, test = start(a), TestSketch(problem)
        drawn = sketches(problem, self.block, inner="qr", sampling="gaussian")
        while True:
            yield Step(x, test.residual(x))
            for sketch in islice(drawn, self.cycle):
                x = project(x, *sketch)
            x = neumann_sum(identity - x @ a, self.order, matmul) @ x
