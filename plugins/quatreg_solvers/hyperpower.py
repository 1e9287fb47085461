"""Hyperpower iterations of any order p (the paper's sections 3 and 4.2).

From X_0 = alpha A^H, with the deviation F_k = I - X_k A:

    X_{k+1} = (I + F_k + ... + F_k^(p-1)) X_k,  so that  F_{k+1} = F_k^p.

This is the column form; see ns.py for the row form.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from operator import matmul

from quatreg import Array, Problem, Step
from quatreg.checks import check_integer
from quatreg_solvers._polynomials import Multiply, Square, identity
from quatreg_solvers._schulz import Guide, SchulzIteration


@dataclass(frozen=True)
class Hyperpower(SchulzIteration):
    """Order-p iteration: the deviation F = I - XA goes to F**p at each step.

    .. seealso:: `NewtonSchulz`, `quatreg.solvers`

    >>> from quatreg_solvers import Hyperpower
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=Hyperpower(order=3))[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "hyperpower"
    order: int = 4
    """p, at least 2."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("order", self.order, 2)

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a, p, guide = problem.a, self.order, Guide(self, problem)
        x = yield from self._start(problem)
        while not guide.is_done:
            xa = x @ a
            f = identity - xa
            yield guide.report(x, xa, f)
            x = guide.steered(neumann_sum(guide.scaled(f), p, matmul)) @ x
        yield guide.answer(x)

    # The step again, in the forms that the accelerations and the ending work with.

    def _polynomial(self, f: Square, multiply: Multiply[Square]) -> Square:
        return neumann_sum(f, self.order, multiply)

    def _contract(self, deviation: Array) -> Array:
        return deviation**self.order


def neumann_sum(f: Square, p: int, multiply: Multiply[Square]) -> Square:
    """I + F + ... + F**(p - 1). It is built whole, so that a long X is touched once."""
    return _binary(f, p, multiply) if p & (p - 1) == 0 else _paterson_stockmeyer(f, p, multiply)


def _binary(f: Square, p: int, multiply: Multiply[Square]) -> Square:
    """(I + F)(I + F**2)(I + F**4)..., in 2 (log2 p - 1) products."""
    total = identity + f
    for _ in range(int(math.log2(p)) - 1):
        f = multiply(f, f)
        total = multiply(total, identity + f)
    return total


def _paterson_stockmeyer(f: Square, p: int, multiply: Multiply[Square]) -> Square:
    """Horner's rule in F**a over blocks of a terms, in about 2 sqrt(p) products."""
    a = math.ceil(math.sqrt(p - 1))
    power, sums = f, [f]  # sums[i] = F + ... + F**(i + 1)
    for _ in range(a - 1):
        power = multiply(power, f)
        sums.append(sums[-1] + power)
    blocks, last = divmod(p - 2, a)
    total = sums[last]
    for _ in range(blocks):
        total = sums[-1] + multiply(power, total)
    return identity + total
