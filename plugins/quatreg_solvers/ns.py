"""Damped Newton-Schulz (the paper's section 4.1)."""

from dataclasses import dataclass

from quatreg import Array, QMatrix
from quatreg.checks import check_number
from quatreg_solvers._schulz import Multiply, SchulzIteration, Square


@dataclass(frozen=True)
class NewtonSchulz(SchulzIteration):
    """Damped Newton-Schulz: the deviation F = I - XA goes to (1 - gamma) F + gamma F**2."""

    name = "ns"
    gamma: float = 1.0
    """The damping, in (0, 1]. Damped steps are not scaled."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("gamma", self.gamma, 0, 1, "(]")

    def _polynomial(self, f: Square, multiply: Multiply[Square]) -> Square:
        return f.affine(self.gamma, 1.0)

    def _contract(self, deviation: Array) -> Array:
        return deviation * ((1 - self.gamma) + self.gamma * deviation)

    def _next_deviation(self, f: QMatrix, p: QMatrix) -> QMatrix:
        return f.gram() if self.gamma == 1 else f * (1 - self.gamma) + f.gram() * self.gamma

    def default_max_iter(self, n: int) -> int:
        return round(super().default_max_iter(n) / self.gamma)
