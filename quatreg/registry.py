"""Finds the plugins on first use. One that fails is recorded and stops nothing else."""

import re
import threading
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from quatreg.backend import Backend, StandardBackend
from quatreg.errors import ConfigError, QuatregWarning, unknown

if TYPE_CHECKING:
    from quatreg.application import Application
    from quatreg.solving.solver import Solver

KINDS = ("solver", "backend", "application")


@dataclass
class Registry:
    offered: dict[str, dict[str, Any]] = field(default_factory=lambda: {k: {} for k in KINDS})
    origins: dict[tuple[str, str], str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def add_plugin(self, origin: str, load: Callable[[], object]) -> None:
        import pluggy

        from quatreg import hooks

        # A manager for each plugin, since one raising hook would end a shared call for all.
        manager = pluggy.PluginManager("quatreg")
        manager.add_hookspecs(hooks)
        try:
            manager.register(load())
        except (Exception, SystemExit) as error:
            self.failures.append(f"{origin} failed to load: {type(error).__name__}: {error}")
            return
        try:
            manager.check_pending()
        except pluggy.PluginValidationError as error:
            self.failures.append(f"{origin} has a misspelt hook: {error}")
        for kind in KINDS:
            try:
                for items in getattr(manager.hook, f"quatreg_{kind}s")():
                    self._add(kind, origin, items)
            except (Exception, SystemExit) as error:
                self.failures.append(
                    f"{origin} failed in quatreg_{kind}s: {type(error).__name__}: {error}"
                )

    def _add(self, kind: str, origin: str, items: Iterable[Any]) -> None:
        from quatreg.application import Application
        from quatreg.solving.solver import Solver

        base = {"solver": Solver, "backend": Backend, "application": Application}[kind]
        for item in items:
            name = getattr(item, "name", None)
            if not isinstance(item, base) or not isinstance(name, str):
                self.failures.append(f"{origin} offers {item!r}, not a named {kind} instance")
            elif name in self.offered[kind]:
                owner = self.origins[kind, name]
                self.failures.append(f"{origin} repeats the {kind} name {name!r}, kept by {owner}")
            else:
                self.offered[kind][name] = item
                self.origins[kind, name] = origin

    def find(self, kind: str, name: object) -> Any:
        if not isinstance(name, str) or name not in self.offered[kind]:
            note = " A plugin failed to load: see `quatreg plugins`." if self.failures else ""
            raise ConfigError(unknown(kind, name, self.offered[kind]) + note)
        return self.offered[kind][name]


def _scan() -> Registry:
    from importlib.metadata import entry_points

    found = Registry()
    points = [(p.dist.name if p.dist else "", p) for p in entry_points(group="quatreg")]
    # The built-ins go first, so that nobody takes over their names.
    for owner, point in sorted(points, key=lambda p: (p[0] != "quatreg", p[0], p[1].name)):
        found.add_plugin(f"{owner} ({re.sub(r':.*', '', point.value)})", point.load)
    return found


_lock = threading.RLock()
_loaded: Registry | None = None


def registry() -> Registry:
    global _loaded
    if _loaded is None:
        with _lock:
            if _loaded is None:
                _loaded = _scan()
                for failure in _loaded.failures:
                    warnings.warn(f"Plugin {failure}", QuatregWarning, stacklevel=2)
    return _loaded


def solvers() -> "dict[str, Solver]":
    """The registered solvers by name, each with its default settings."""
    return dict(registry().offered["solver"])


def backends() -> dict[str, Backend]:
    """The registered backends by name, whether or not they can run here."""
    return dict(registry().offered["backend"])


def applications() -> "dict[str, Application]":
    """The registered applications by name."""
    return dict(registry().offered["application"])


def backend_of(array: object) -> Backend:
    """The backend that holds `array`. Lists and other plain data belong to NumPy."""
    offered: dict[str, Backend] = registry().offered["backend"]
    if not isinstance(array, np.ndarray | np.generic):
        for backend in offered.values():
            if backend.owns(array):
                return backend.beside(array)
        if hasattr(array, "__array_namespace__"):
            return StandardBackend(namespace=array.__array_namespace__()).beside(array)
    host: Backend = registry().find("backend", "numpy")
    return host
