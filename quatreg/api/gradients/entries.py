"""Derivatives of the linear maps, of lengths and of the entrywise product."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from quatreg.algebra.entrywise import hamilton
from quatreg.api.gradients.traced import conjugate
from quatreg.backend import Array, backend_of
from quatreg.backend.derivatives import Rule

_Map = Callable[[Array], Array]


@dataclass
class Linear(Rule):
    function: _Map
    """The public function, which checks its argument."""
    formula: _Map
    """The same map by operations that the array library follows."""
    transpose: _Map

    def value(self, *inputs: Array) -> Array:
        return self.function(inputs[0])

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        return self.formula(changes[0])

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Array]:
        return [self.transpose(g)]


def linear(formula: _Map, transpose: _Map) -> Callable[[_Map, Array], Array]:
    """The form with gradients of a linear function, for `public`."""
    return lambda function, a: Linear(function, formula, transpose)(a)


@dataclass
class Length(Rule):
    """The 2-norm over the last few axes. At zero its derivative is taken as zero, as in PyTorch."""

    function: _Map
    axes: int
    needs_result = True

    def value(self, *inputs: Array) -> Array:
        return self.function(inputs[0])

    def tangent(self, inputs: Sequence[Array], size: Array, changes: Sequence[Array]) -> Array:
        along = self._direction(inputs[0], size) * changes[0]
        return backend_of(size).xp.sum(along, axis=tuple(range(-self.axes, 0)))

    def gradients(self, inputs: Sequence[Array], size: Array, g: Array, _: Any) -> list[Array]:
        return [self._direction(inputs[0], size) * g[..., *[None] * self.axes]]

    def _direction(self, a: Array, size: Array) -> Array:
        xp = backend_of(a).xp
        return a / xp.where(size == 0, xp.inf, size)[..., *[None] * self.axes]


@dataclass
class EntrywiseProduct(Rule):
    function: Callable[[Array, Array], Array]

    def value(self, *inputs: Array) -> Array:
        return self.function(*inputs)

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        xp, (p, q), (dp, dq) = backend_of(inputs[0]).xp, inputs, changes
        return hamilton(xp, dp, q) + hamilton(xp, p, dq)

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Any]:
        xp, (p, q) = backend_of(g).xp, inputs
        return [
            hamilton(xp, g, conjugate(q)) if needs[0] else None,
            hamilton(xp, conjugate(p), g) if needs[1] else None,
        ]
