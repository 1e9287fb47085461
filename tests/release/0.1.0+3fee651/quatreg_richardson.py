"""Richardson's iteration: steepest descent on ||I - XA|| with a fixed step."""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Capability, IterativeSolver, Problem, Solver, Step, hookimpl
from quatreg.algebra import spectral_norm
from quatreg.checks import check_number


@dataclass(frozen=True)
class Richardson(IterativeSolver):
    name = "richardson"
    capabilities = Capability.RECTANGULAR
    patience = 2000

    omega: float = 1.0
    """The step, in units of 1 / ||A||**2."""

    def __post_init__(self) -> None:
        check_number("omega", self.omega, 0, 2, "()")

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a, n = problem.a, problem.a.shape[-1]
        direction = a.H * (self.omega / spectral_norm(a, a, steps=20) ** 2)
        x = direction
        while True:
            f = a.identity(n) - x @ a
            yield Step(x, residual=f.norm() / n**0.5)
            x = x + f @ direction


@hookimpl
def quatreg_solvers() -> list[Solver]:
    return [Richardson()]
