"""The arithmetic that the rules of differentiation are written in.

A rule computes with operations that the array library follows, which makes it differentiable in
turn. That arithmetic lets NaN and infinity through: loss scaling sends them on purpose.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from quatreg.algebra import entrywise
from quatreg.algebra.conversion import admit
from quatreg.algebra.operand import permute
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import as_quaternion
from quatreg.api.admission import Placed, traced_entries
from quatreg.api.products import product_gradients, run_matmul
from quatreg.backend import Array, Backend, backend_of, computing_on, move
from quatreg.backend.derivatives import Rule, tracing


def tracing_library(*values: Any) -> Backend:
    """`tracing`, where one of the values is known to need gradients."""
    home = tracing(*values)
    assert home is not None
    return home


def followed(function: Any, a: Array, *arguments: Any, **keywords: Any) -> Array:
    """The form with gradients of a function of entries whose own body autograd can follow."""
    given = traced_entries(a, "a")
    with computing_on(given.backend):
        result = function.__wrapped__(given, *arguments, **keywords)
    return result.data if isinstance(result, Placed) else result


def followed_as_given(function: Any, a: Array) -> Array:
    """Likewise for a function that admits `any_array`."""
    with computing_on(home := backend_of(a)):
        return function.__wrapped__(Placed(a, home))


def placed(value: Any, name: str, home: Backend) -> Array:
    """A matrix, or with the name b a vector too, as an array beside the traced ones."""
    if home.owns(value):
        return value
    given = admit(value, name, vector=name == "b")
    array = move(as_quaternion(given.matrix).to_array(), given.matrix.backend, home)
    return array[:, 0, :] if given.is_vector else array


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
        if not (self.operator or tracing(g, *inputs)):  # no second derivative is wanted
            return product_gradients(inputs[0], inputs[1], g, needs)
        a, b = self.operator or Traced(inputs[0]), Traced(inputs[1])
        return [
            (Traced(g) @ b.H).array if needs[0] else None,
            (a.H @ Traced(g)).array if needs[1] else None,
        ]
