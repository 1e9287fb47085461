"""Rules of differentiation, and the arithmetic that they are written in.

A rule computes with operations that the array library follows, which makes it differentiable in
turn. That arithmetic lets NaN and infinity through: loss scaling sends them on purpose.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quatreg.algebra import entrywise
from quatreg.algebra.conversion import admit
from quatreg.algebra.operand import permute
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import as_quaternion
from quatreg.api.dispatch import run_matmul
from quatreg.backend import Array, Backend, backend_of, move
from quatreg.errors import InputError

_NEVER_TRACED = (np.ndarray, float, int, list)


class Rule:
    """A function with its derivatives. An input that is None is a constant that the rule holds."""

    needs_result = False
    """Whether the derivatives are given the function's result."""

    def value(self, *inputs: Any) -> Any:
        raise NotImplementedError

    def tangent(self, inputs: Sequence[Any], result: Any, changes: Sequence[Any]) -> Any:
        """The change of the result."""
        raise NotImplementedError

    def gradients(self, inputs: Sequence[Any], result: Any, g: Any, needs: Any) -> Sequence[Any]:
        """The gradient of each input that `needs` one, from that of the result."""
        raise NotImplementedError

    def takes_stacks(self, is_stacked: Sequence[bool]) -> bool:
        """Whether `value` broadcasts one more leading axis on these of its inputs."""
        return True

    def __call__(self, *inputs: Any) -> Any:
        first = next(each for each in inputs if each is not None)
        return backend_of(first).with_derivatives(self, *inputs)


def tracing(*values: Any) -> Backend | None:
    """The backend that wants derivatives with respect to one of the values, if any does."""
    for value in values:
        if type(value) not in _NEVER_TRACED:
            home = backend_of(value)
            if home.is_differentiated(value):
                return home
    return None


def placed(value: Any, name: str, home: Backend) -> Array:
    """A matrix, or with the name b a vector too, as an array beside the traced ones."""
    if home.owns(value):
        return value
    given = admit(value, name, vector=name == "b")
    array = move(as_quaternion(given.matrix).to_array(), given.matrix.backend, home)
    return array[:, 0, :] if given.is_vector else array


def refuse(condition: Array, message: str) -> None:
    """Raise `InputError` where any entry is true. Under vmap only a rule can see the entries."""
    home = backend_of(condition)
    rule = _Refusal(message)
    (rule if home.is_differentiated(condition) else rule.value)(condition)


@dataclass
class _Refusal(Rule):
    message: str

    def value(self, *inputs: Array) -> Array:
        if backend_of(inputs[0]).xp.any(inputs[0]):
            raise InputError(self.message)
        return ~inputs[0]


def conjugate(q: Array) -> Array:
    return entrywise.conj(backend_of(q).xp, q)


def adjoint(a: Array) -> Array:
    return conjugate(permute(backend_of(a).xp, a, 1, 0, 2))


def real_diagonal(a: Array) -> Array:
    return backend_of(a).xp.linalg.diagonal(a[..., 0])


@dataclass(frozen=True)
class Traced:
    """A matrix whose arithmetic the array library follows."""

    array: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[:-1])

    @property
    def H(self) -> Traced:
        return Traced(adjoint(self.array))

    def __matmul__(self, other: Traced) -> Traced:
        return Traced(Product()(self.array, other.array))

    def __rmatmul__(self, operator: Operator) -> Traced:
        return Traced(Product(operator)(None, self.array))

    def __add__(self, other: Traced) -> Traced:
        return Traced(self.array + other.array)

    def __sub__(self, other: Traced) -> Traced:
        return Traced(self.array - other.array)

    def __neg__(self) -> Traced:
        return Traced(-self.array)

    def __truediv__(self, number: float) -> Traced:
        return Traced(self.array / number)

    def weighted(self, weights: Array) -> Traced:
        """Each entry times its real weight."""
        return Traced(self.array * weights[..., None])

    def scale_columns(self, factors: Array) -> Traced:
        return Traced(self.array * factors[..., None, :, None])


@dataclass
class Product(Rule):
    """Of the inputs a and b."""

    operator: Operator | None = None
    checked: bool = False

    def value(self, *inputs: Array) -> Array:
        return run_matmul(self.operator or inputs[0], inputs[1], self.checked)

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        by_b = (self.operator or Traced(inputs[0])) @ Traced(changes[1])
        return (by_b if self.operator else by_b + Traced(changes[0]) @ Traced(inputs[1])).array

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Any]:
        a, b = self.operator or Traced(inputs[0]), Traced(inputs[1])
        return [
            (Traced(g) @ b.H).array if needs[0] else None,
            (a.H @ Traced(g)).array if needs[1] else None,
        ]
