"""A product that is applied factor by factor and formed only on demand."""

from __future__ import annotations

from functools import reduce
from operator import matmul

from quatreg.algebra.qmatrix import QMatrix


class Factored:
    """The product of `factors`. A solver returns one so that `lstsq` need not form it."""

    def __init__(self, *factors: QMatrix | Factored) -> None:
        self._factors = factors

    @property
    def shape(self) -> tuple[int, ...]:
        """``(..., m, n)``."""
        return (*self._factors[0].shape[:-1], self._factors[-1].shape[-1])

    @property
    def H(self) -> Factored:
        """The conjugate transpose."""
        return Factored(*(factor.H for factor in reversed(self._factors)))

    def __matmul__(self, x: QMatrix) -> QMatrix:
        for factor in reversed(self._factors):
            x = factor @ x
        return x

    def __rmatmul__(self, x: QMatrix) -> QMatrix:
        return (self.H @ x.H).H

    def dense(self) -> QMatrix:
        """Multiply out, from the left: put the small factors first."""
        first, *others = self._factors
        return reduce(matmul, others, dense(first))


def dense(x: QMatrix | Factored) -> QMatrix:
    return x.dense() if isinstance(x, Factored) else x
