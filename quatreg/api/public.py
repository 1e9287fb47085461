"""What every public function of matrices does at its door."""

from collections.abc import Callable
from functools import wraps
from inspect import CO_VARKEYWORDS
from typing import Any, TypeVar, cast

from quatreg.algebra.array_like import PUBLIC
from quatreg.api.gradients.matrices import TracedQMatrix, through_arrays
from quatreg.habits import refuse_if_known

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NO_GRAPH = "quatreg checks the values of its results, so it cannot be part of one whole graph"


def public(function: _Function) -> _Function:
    """It answers a foreign keyword with advice, and takes a `QMatrix` that carries gradients.

    `numpy.linalg`'s function of the same name hands a `QMatrix` on to it.
    """
    code = function.__code__
    takes_any = bool(code.co_flags & CO_VARKEYWORDS)
    known = set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if keywords and not takes_any:
            for name in keywords.keys() - known:
                refuse_if_known(name)
        for value in (*arguments, *keywords.values()) if keywords else arguments:
            if type(value) is TracedQMatrix:
                return through_arrays(function, arguments, keywords)
        return function(*arguments, **keywords)

    # As torch.compiler.disable marks a function, but without importing PyTorch.
    vars(call).update(_torchdynamo_disable=True, _torchdynamo_disable_msg=_NO_GRAPH)
    PUBLIC[function.__name__] = call
    return cast(_Function, call)
