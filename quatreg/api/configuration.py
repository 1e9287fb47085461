"""The `config` block."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from quatreg.backend import Backend, choose_backend
from quatreg.runtime.settings import Settings, overriding
from quatreg.solving.protocol.choice import choose_solver
from quatreg.solving.protocol.solver import Solver


@contextmanager
def config(
    solver: str | Solver | None = None,
    backend: str | Backend | None = None,
    file: str | os.PathLike[str] | None = None,
) -> Iterator[None]:
    """Choose the solver, backend or TOML file inside a ``with`` block, for this thread or task.

    :param solver: a name or an instance.
    :param backend: a name such as ``"torch"`` or ``"cupy:1"``, or an instance.
    :param file: a TOML file of settings.
    :returns: a context manager.
    :raises ConfigError: if a name or a setting is unknown.

    .. seealso:: `solvers`, `backends`

    >>> with quatreg.config(solver="ns"):
    ...     x, info = quatreg.pinv([[[1, 2, 3, 4]]], full_output=True)
    >>> info.solver
    'ns'
    """
    with overriding(solver=solver, backend=backend, file=file):
        # A mistake shows here, not at the first call inside the block.
        Settings().file()
        if solver is not None:
            choose_solver(solver)
        if backend is not None:
            choose_backend(backend)
        yield
