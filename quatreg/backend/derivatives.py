"""Functions with closed-form derivatives, which a backend hands to its library's autograd."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quatreg.backend.choice import backend_of
from quatreg.backend.protocol import Array, Backend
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
