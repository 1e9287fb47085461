"""Modules of the first release that have since moved. Imports and pickles still find them."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_NEW_HOMES = {
    "arrays": ["algebra.arrays", "algebra.given"],
    "configuration": ["api.configuration", "solving.choice", "runtime.settings"],
    "hooks": ["runtime.hooks"],
    "linalg": ["api.linalg", "api.factors"],
    "memory": ["runtime.memory", "backend"],
    "registry": ["backend", "solving.choice", "application"],
    "solving.api": ["api.inverses", "solving.driver"],
    "solving.scaling": ["algebra.scaling"],
    "io.text": ["text", "io"],
}


def keep_old_paths(package: dict[str, Any]) -> None:
    """Register each old module, and add those at the top to the `package`'s names."""
    for old in _NEW_HOMES:
        module = sys.modules[f"quatreg.{old}"] = ModuleType(f"quatreg.{old}")
        vars(module)["__getattr__"] = partial(_find, old)
        if "." not in old:
            package[old] = module


def _find(old: str, name: str) -> Any:
    if not name.startswith("__"):
        for home in _NEW_HOMES[old]:
            if hasattr(module := import_module(f"quatreg.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'quatreg.{old}' has no attribute {name!r}")
