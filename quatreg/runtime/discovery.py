"""Finds the plugins on first use. One that fails is recorded and stops nothing else."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Generic, TypeVar

from quatreg.checks import warn
from quatreg.errors import ConfigError, unknown

Item = TypeVar("Item")

_KINDS = ("solver", "backend", "application")
_lock = threading.RLock()
_reported: set[str] = set()


@dataclass
class _Plugin:
    """An entry point: what its hooks listed, not yet checked, and what went wrong with it."""

    origin: str
    is_built_in: bool
    listed: dict[str, list[object]] = field(default_factory=lambda: {kind: [] for kind in _KINDS})
    failures: list[str] = field(default_factory=list)

    def load(self, find_module: Callable[[], object]) -> None:
        # pluggy is slow to import, and `import quatreg` does not need it.
        import pluggy

        from quatreg.runtime import hooks

        # A manager for each plugin, since one raising hook would end a shared call for all.
        manager = pluggy.PluginManager("quatreg")
        manager.add_hookspecs(hooks)
        try:
            manager.register(find_module())
        except (Exception, SystemExit) as error:
            self.fail(f"failed to load: {type(error).__name__}: {error}")
            return
        try:
            manager.check_pending()
        except pluggy.PluginValidationError as error:
            self.fail(f"has a misspelt hook: {error}")
        for kind in _KINDS:
            try:
                for items in getattr(manager.hook, f"quatreg_{kind}s")():
                    self.listed[kind].extend(items)
            except (Exception, SystemExit) as error:
                self.fail(f"failed in quatreg_{kind}s: {type(error).__name__}: {error}")

    def fail(self, what: str) -> None:
        self.failures.append(f"{self.origin} {what}")


class Catalogue(Generic[Item]):
    """The plugins of one kind, by name. The module that defines the kind's class makes it.

    :param reserved: the names of the first release. A built-in of any other name leaves it to a
        plugin, which may have had it first.
    """

    def __init__(self, kind: str, base: type[Item], reserved: str) -> None:
        self.kind, self.base, self.reserved = kind, base, reserved.split()
        self.origins: dict[str, str] = {}
        self.displaced: set[str] = set()
        """The names that a built-in has left to a plugin."""
        self._accepted: dict[str, Item] | None = None

    @cached_property
    def built_in_types(self) -> frozenset[type]:
        """The classes of what our own distribution has registered. No subclass is among them."""
        with _lock:
            ours = [plugin for plugin in _plugins() if plugin.is_built_in]
        return frozenset(type(item) for plugin in ours for item in plugin.listed[self.kind])

    @cached_property
    def offered(self) -> dict[str, Item]:
        with _lock:
            if self._accepted is None:
                self._accepted = self._accept(_plugins())
                for failure in failures():
                    if failure not in _reported:
                        _reported.add(failure)
                        warn(f"Plugin {failure}")
            return self._accepted

    def find(self, name: object) -> Item:
        if isinstance(name, str) and (item := self.offered.get(name)) is not None:
            return item
        message = unknown(self.kind, name, self.offered)
        note = " A plugin failed to load: see `quatreg plugins`." if failures() else ""
        raise ConfigError(message + note)

    def _accept(self, plugins: list[_Plugin]) -> dict[str, Item]:
        accepted: dict[str, Item] = {}
        on_offer: set[str] = set()
        for plugin in plugins:
            for item in plugin.listed[self.kind]:
                name = getattr(item, "name", None)
                if not isinstance(item, self.base) or not isinstance(name, str):
                    plugin.fail(f"offers {item!r}, not a named {self.kind} instance")
                    continue
                if name in on_offer:
                    on_offer.remove(name)
                    self.displaced.add(name)
                elif name in accepted:
                    owner = self.origins[name]
                    plugin.fail(f"repeats the {self.kind} name {name!r}, kept by {owner}")
                    continue
                elif plugin.is_built_in and name not in self.reserved:
                    on_offer.add(name)
                accepted[name], self.origins[name] = item, plugin.origin
        return accepted


def failures() -> list[str]:
    """What has gone wrong with the plugins so far, in their order."""
    return [failure for plugin in _plugins() for failure in plugin.failures]


@cache
def _plugins() -> list[_Plugin]:
    from importlib.metadata import entry_points

    points = [(p.dist.name if p.dist else "", p) for p in entry_points(group="quatreg")]
    plugins = []
    # The built-ins go first, so that nobody takes over their names.
    for owner, point in sorted(points, key=lambda p: (p[0] != "quatreg", p[0], p[1].name)):
        plugins.append(_Plugin(f"{owner} ({point.value.partition(':')[0]})", owner == "quatreg"))
        plugins[-1].load(point.load)
    return plugins
