"""Factors that the compiled kernels apply without forming them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quatreg import Array, QMatrix
from quatreg.algebra import Factored


@dataclass(frozen=True)
class Substitution(Factored):
    """``A^-1``, by two triangular solves with the packed LU factors of A."""

    module: Any
    packed: QMatrix
    rows: Array
    is_adjoint: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.packed.shape

    @property
    def H(self) -> Substitution:
        return replace(self, is_adjoint=not self.is_adjoint)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        return self._solve(x.to_array())

    def dense(self) -> QMatrix:
        return self.H.dense().H if self.is_adjoint else self._solve(None)

    def _solve(self, b: Array | None) -> QMatrix:
        """None is the identity."""
        factors = self.packed.to_array()
        x = np.empty((factors if b is None else b).shape, factors.dtype)
        self.module.solve_lu(x, factors, self.rows, b, self.is_adjoint)
        return self.packed.like(x)


@dataclass(frozen=True)
class Reflections(Factored):
    """The first columns of Q, as a product of Householder reflections."""

    module: Any
    reflectors: QMatrix
    factors: Array
    is_adjoint: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.reflectors.H if self.is_adjoint else self.reflectors).shape

    @property
    def H(self) -> Reflections:
        return replace(self, is_adjoint=not self.is_adjoint)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        (m, k), (rows, columns) = self.reflectors.shape, x.shape
        result = np.empty((m, columns, 4), self.reflectors.dtype)
        self.module.copy(result[:rows], x._operand.data, x._operand.adjoint)
        result[rows:] = 0
        self.module.reflect(result, self.reflectors.to_array(), self.factors, self.is_adjoint)
        return x.like(result[:k] if self.is_adjoint else result)

    def dense(self) -> QMatrix:
        if self.is_adjoint:
            return self.H.dense().H
        return self @ self.reflectors.identity(self.shape[-1])
