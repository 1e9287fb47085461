"""A `QMatrix` of a tensor that needs gradients. The library follows its arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from quatreg.algebra.array_like import PUBLIC
from quatreg.algebra.operand import Operand
from quatreg.algebra.qmatrix import QMatrix, ScopedQMatrix
from quatreg.api.gradients import inverses, traced
from quatreg.backend import Array, backend_of


class TracedQMatrix(ScopedQMatrix):
    """As a subclass, it has the first say when it stands on the right of an operator too."""

    __slots__ = ()

    @property
    def H(self) -> QMatrix:
        return self.like(traced.adjoint(self.to_array()))

    def __matmul__(self, other: Any) -> Any:
        return self._wrapped(inverses.matmul(self.to_array(), _array(other)))

    def __rmatmul__(self, other: Any) -> Any:
        if isinstance(other, QMatrix):
            return self.like(inverses.matmul(other.to_array(), self.to_array()))
        return super().__rmatmul__(other)

    def __radd__(self, other: Any) -> QMatrix:
        return self.__add__(other)

    def __rsub__(self, other: Any) -> QMatrix:
        return (-self).__add__(other)

    def gram(self) -> QMatrix:
        return self.H.hermitian_product(self)

    def hermitian_product(self, other: QMatrix) -> QMatrix:
        return self.like(inverses.matmul(self.to_array(), other.to_array()))

    def affine(self, factor: float | Array, shift: float | Array) -> QMatrix:
        return self.scale(factor) + self.identity(self.shape[-1]).scale(shift)

    def add_scaled(self, other: QMatrix, real: float | Array) -> QMatrix:
        return self + other.scale(real)

    def copy(self) -> QMatrix:
        return self.scale(1.0)

    def _dots(self, a: Array, b: Array) -> Array:
        return self.xp.sum(a * b, axis=-1)

    def _wrapped(self, array: Array) -> Any:
        return array if array.ndim == 2 else self.like(array)


def traced_matrix(array: Array) -> QMatrix:
    matrix, home = object.__new__(TracedQMatrix), backend_of(array)
    matrix._operand, matrix.backend, matrix.xp = Operand(array), home, home.xp
    matrix.shape = matrix._operand.shape
    return matrix


def through_arrays(function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Call a public function on the arrays, and make matrices of those results that are."""
    matrices = [each for each in (*arguments, *keywords.values()) if isinstance(each, QMatrix)]
    least_ndim = min(each.ndim for each in matrices) + 1

    def restored(result: Any) -> Any:
        if isinstance(result, tuple):
            return getattr(result, "_make", tuple)(map(restored, result))
        is_matrix = getattr(result, "ndim", 0) >= least_ndim and result.shape[-1] == 4
        return traced_matrix(result) if is_matrix else result

    return restored(
        function(*map(_array, arguments), **{k: _array(v) for k, v in keywords.items()})
    )


def _array(value: Any) -> Any:
    return value.to_array() if isinstance(value, QMatrix) else value


PUBLIC["traced_matrix"] = traced_matrix
