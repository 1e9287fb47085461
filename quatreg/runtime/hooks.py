"""The hooks of the entry-point group ``quatreg``. Each only lists what a plugin offers."""

from collections.abc import Iterable

import pluggy

hookspec = pluggy.HookspecMarker("quatreg")
hookimpl = pluggy.HookimplMarker("quatreg")


@hookspec
def quatreg_solvers() -> Iterable[object]:
    """Solvers, each with its default settings."""
    return ()


@hookspec
def quatreg_backends() -> Iterable[object]:
    """Backends, each on its default device."""
    return ()


@hookspec
def quatreg_applications() -> Iterable[object]:
    """Applications."""
    return ()
