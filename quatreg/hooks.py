"""The hooks of the entry-point group ``quatreg``. Each only lists what a plugin offers."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from quatreg.application import Application
    from quatreg.backend import Backend
    from quatreg.solving.solver import Solver

hookspec = pluggy.HookspecMarker("quatreg")
hookimpl = pluggy.HookimplMarker("quatreg")


@hookspec
def quatreg_solvers() -> "Iterable[Solver]":
    """Solvers, each with its default settings."""
    return ()


@hookspec
def quatreg_backends() -> "Iterable[Backend]":
    """Backends, each on its default device."""
    return ()


@hookspec
def quatreg_applications() -> "Iterable[Application]":
    """Applications."""
    return ()
