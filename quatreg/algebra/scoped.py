"""Making a matrix's methods run in its backend's scope: on its device, at full precision."""

from collections import ChainMap
from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar

from quatreg.backend import computing_on
from quatreg.backend.protocol import IN_SCOPE

_Class = TypeVar("_Class", bound=type)
_COMPUTE_NOTHING = ("__init__", "__repr__", "__reduce__", "__len__", "__bool__", "__eq__", "__ne__")


def with_scoped_methods(subclass: _Class) -> _Class:
    """Override the base's operators and public methods with ones that enter `self.backend`."""
    inherited = ChainMap(*(dict(vars(base)) for base in subclass.__mro__[1:]))
    for name, method in inherited.items():
        is_operator = name.endswith("__") and name not in _COMPUTE_NOTHING
        if isfunction(method) and (is_operator or not name.startswith("_")):
            setattr(subclass, name, _scoped(method))
    return subclass


def _scoped(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def in_scope(self: Any, *arguments: Any, **keywords: Any) -> Any:
        if IN_SCOPE.get() == self.backend:
            return method(self, *arguments, **keywords)
        with computing_on(self.backend):
            return method(self, *arguments, **keywords)

    return in_scope
