"""Who computes a routine: its one portable form, or a kernel that a backend offers in its place."""

from collections.abc import Callable
from functools import wraps
from itertools import repeat
from typing import Any, TypeVar, cast

from quatreg.backend.protocol import Backend

_Routine = TypeVar("_Routine", bound=Callable[..., Any])

ROUTINES: dict[str, Callable[..., Any]] = {}
"""The portable form of each routine, by name."""


def replaceable(portable: _Routine) -> _Routine:
    """The backend's kernel of this name runs instead, unless it declines by returning None.

    The first parameter is a `QMatrix` or the backend. A kernel takes the same arguments, less the
    backend. It never writes to them, and never gets a real or an empty `QMatrix`.
    """
    name = portable.__name__
    ROUTINES[name] = portable

    def of_arrays(backend: Backend, *arguments: Any) -> Any:
        for kernels in backend._kernel_sets:
            kernel = getattr(kernels, name, None)
            if kernel and (result := kernel(*arguments)) is not None:
                return result
        return portable(backend, *arguments)

    def of_matrix(a: Any, *arguments: Any) -> Any:
        if a.components == 4 and 0 not in a.shape:
            for kernels in a.backend._kernel_sets:
                kernel = getattr(kernels, name, None)
                if kernel and (result := kernel(a, *arguments)) is not None:
                    return result
        return portable(a, *arguments)

    return cast(_Routine, wraps(portable)(of_arrays if takes_backend(portable) else of_matrix))


def takes_backend(portable: Callable[..., Any]) -> bool:
    return portable.__code__.co_varnames[0] == "backend"


def offers(backend: Backend, *names: str) -> bool:
    """Whether the backend has kernels for all of these routines."""
    kernels = backend.kernels
    return kernels is not None and all(map(hasattr, repeat(kernels), names))
