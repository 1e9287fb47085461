"""Released modules that have since moved. Imports and pickles still find them."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_NEW_HOMES = {
    "arrays": ["algebra.arrays", "algebra.conversion"],
    "configuration": ["api.configuration", "solving.protocol.choice", "runtime.settings"],
    "hooks": ["runtime.hooks"],
    "memory": ["runtime.memory", "backend"],
    "registry": ["backend", "solving.protocol.choice", "application"],
    "solving.api": ["api.inverses", "solving.driver"],
    "solving.scaling": ["algebra.scaling"],
    "solving.choice": ["solving.protocol.choice"],
    "solving.info": ["solving.protocol.info"],
    "solving.problem": ["solving.protocol.problem"],
    "solving.solver": ["solving.protocol.solver"],
    "io.door": ["io.array_files"],
    "io.text": ["text", "io"],
}


def keep_old_paths(package: str) -> None:
    """Register the old modules of a package that is being imported."""
    for old in _NEW_HOMES:
        module = sys.modules.setdefault(f"quatreg.{old}", ModuleType(f"quatreg.{old}"))
        vars(module)["__getattr__"] = names_moved_to(*_NEW_HOMES[old])
        parent, _, name = module.__name__.rpartition(".")
        if parent == package:
            setattr(sys.modules[parent], name, module)


def names_moved_to(*homes: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module whose released names are now in these."""

    def find(name: str) -> Any:
        for home in () if name.startswith("__") else homes:
            if hasattr(module := import_module(f"quatreg.{home}"), name):
                return getattr(module, name)
        raise AttributeError(f"This module of quatreg has no attribute {name!r}")

    return find
