"""Damped Newton-Schulz (the paper's section 4.1).

From X_0 = alpha A^H, with the deviation F_k = I - X_k A:

    X_{k+1} = (I + gamma F_k) X_k,  so that  F_{k+1} = (1 - gamma) F_k + gamma F_k^2.

This is the column form. The driver hands over a wide matrix as its adjoint, which makes it the
row form X_{k+1} = X_k (I + gamma E_k), with E_k = I - A X_k.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Array, Problem, QMatrix, Step
from quatreg.checks import check_number
from quatreg_solvers._polynomials import Multiply, Square, identity
from quatreg_solvers._schulz import Guide, SchulzIteration


@dataclass(frozen=True)
class NewtonSchulz(SchulzIteration):
    """Damped Newton-Schulz: the deviation F = I - XA goes to (1 - gamma) F + gamma F**2.

    .. seealso:: `Hyperpower`, `quatreg.solvers`

    >>> from quatreg_solvers import NewtonSchulz
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=NewtonSchulz(gamma=0.8))[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "ns"
    gamma: float = 1.0
    """The damping, in (0, 1]. Damped steps are not scaled."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("gamma", self.gamma, 0, 1, "(]")

    def default_max_iter(self, n: int) -> int:
        return round(super().default_max_iter(n) / self.gamma)

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a, gamma, guide = problem.a, self.gamma, Guide(self, problem)
        x = yield from self._start(problem)
        while not guide.is_done:
            xa = x @ a
            f = identity - xa
            yield guide.report(x, xa, f)
            x = guide.steered(identity + gamma * guide.scaled(f)) @ x
        yield guide.answer(x)

    # The step again, in the three forms that the accelerations and the ending work with.

    def _polynomial(self, f: Square, multiply: Multiply[Square]) -> Square:
        return f.affine(self.gamma, 1.0)

    def _contract(self, deviation: Array) -> Array:
        return deviation * ((1 - self.gamma) + self.gamma * deviation)

    def _next_deviation(self, f: QMatrix, p: QMatrix, multiply: Multiply[QMatrix]) -> QMatrix:
        square = multiply(f, f)
        return square if self.gamma == 1 else (1 - self.gamma) * f + self.gamma * square
