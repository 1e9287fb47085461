"""The configuration chain: argument, `config` block, environment, TOML file, default."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from quatreg.backend import Backend
from quatreg.errors import BackendUnavailableError, ConfigError, InputError, unknown
from quatreg.registry import registry
from quatreg.solving.solver import Solver

LIMITS = {
    "max_pixels": 250_000_000,
    "max_matrix_bytes": 8 * 2**30,
    "max_unpacked_bytes": 4 * 2**30,
    "max_memory_bytes": 0,  # 0 stands for what the machine has free
}
_NO_SETTINGS: Mapping[str, Any] = MappingProxyType({})
_block: ContextVar[Mapping[str, Any]] = ContextVar("quatreg.config", default=_NO_SETTINGS)


@contextmanager
def config(
    solver: str | Solver | None = None,
    backend: str | Backend | None = None,
    file: str | os.PathLike[str] | None = None,
) -> Iterator[None]:
    """Choose the solver, backend or TOML file inside a ``with`` block, for this thread or task."""
    given = {"solver": solver, "backend": backend, "file": file}
    token = _block.set({**_block.get(), **{k: v for k, v in given.items() if v is not None}})
    try:
        # A mistake shows here, not at the first call inside the block.
        _file()
        if solver is not None:
            choose_solver(solver)
        if backend is not None:
            choose_backend(backend)
        yield
    finally:
        _block.reset(token)


def choose_solver(
    solver: str | Solver | None,
    options: Mapping[str, Any] = _NO_SETTINGS,
    application: str | None = None,
) -> Solver:
    choice = _setting("solver", solver, application)
    if isinstance(choice, Solver):
        return _with_options(choice, options)
    named: Solver = registry().find("solver", "auto" if choice is None else choice)
    return _with_options(named, {**_file().get("solvers", {}).get(named.name, {}), **options})


def choose_backend(backend: str | Backend | None, application: str | None = None) -> Backend | None:
    """The started backend that is named, or None where the array's own library is to compute."""
    choice = _setting("backend", backend, application)
    if choice is None:
        return None
    if choice == "auto":
        return _first_gpu()
    named = _named_backend(choice)
    named.start()
    return named


def limit(name: str) -> int:
    variable = f"QUATREG_{name.upper()}"
    if text := os.environ.get(variable):
        try:
            return _positive(variable, float(text))
        except ValueError:
            raise ConfigError(f"{variable} must be a positive number, not {text!r}.") from None
    return int(_file().get("limits", {}).get(name, LIMITS[name]))


def _named_backend(choice: object) -> Backend:
    if isinstance(choice, Backend):
        return choice
    name, _, device = str(choice).partition(":")
    named: Backend = registry().find("backend", name)
    return replace(named, device=device) if device else named


def _first_gpu() -> Backend | None:
    offered: dict[str, Backend] = registry().offered["backend"]
    for backend in offered.values():
        try:
            if backend.start().is_gpu:
                return backend
        except BackendUnavailableError:
            continue
    return None


def _setting(key: str, argument: object, application: str | None) -> Any:
    if argument is not None:
        return argument
    chosen = _block.get().get(key) or os.environ.get(f"QUATREG_{key.upper()}")
    if chosen:
        return chosen
    file = _file()
    return file.get("applications", {}).get(application, {}).get(key, file.get(key))


def _with_options(solver: Solver, options: Mapping[str, Any]) -> Solver:
    if not options:
        return solver
    valid = [option.name for option in fields(solver)]
    for name in options:
        if name not in valid:
            raise ConfigError(unknown(f"option of solver {solver.name!r}:", name, valid))
    # A NumPy scalar would widen float32, and some array libraries refuse it.
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    return replace(solver, **plain)


def _file() -> Mapping[str, Any]:
    name = _block.get().get("file") or os.environ.get("QUATREG_CONFIG")
    if not name:
        return _NO_SETTINGS
    path = Path(name).expanduser().absolute()
    try:
        status = path.stat()
    except OSError as error:
        raise ConfigError(f"Cannot read the config file {path}: {error.strerror}.") from error
    if not status.st_size and path.is_file():
        return _NO_SETTINGS
    return _parse(path, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _parse(path: Path, _version: tuple[int, int]) -> Mapping[str, Any]:
    import tomllib

    from quatreg.io.text import read_text

    try:
        settings = tomllib.loads(read_text(path))
        _validate(settings)
    except (tomllib.TOMLDecodeError, ConfigError, InputError) as error:
        raise ConfigError(f"In the config file {path}: {error}") from error
    return settings


def _validate(settings: dict[str, Any]) -> None:
    offered = registry().offered
    _keys(settings, "key", ["solver", "backend", "solvers", "applications", "limits"])
    for name, options in _keys(settings.get("solvers", {}), "solver", offered["solver"]).items():
        if not isinstance(options, dict):
            raise ConfigError(f"solvers.{name} must be a table, [solvers.{name}].")
        _with_options(offered["solver"][name], options)
    for name, value in _keys(settings.get("limits", {}), "limit", LIMITS).items():
        _positive(name, value)
    tables = _keys(settings.get("applications", {}), "application", offered["application"])
    for name, table in tables.items():
        _keys(table, f"key of [applications.{name}]:", ["solver", "backend"])
    for table in (settings, *tables.values()):
        if "solver" in table:
            registry().find("solver", table["solver"])
        if table.get("backend", "auto") != "auto":
            _named_backend(table["backend"])


def _keys(table: object, what: str, valid: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ConfigError(f"Expected a [table], not {table!r}.")
    for key in table:
        if key not in valid:
            raise ConfigError(unknown(what, key, valid))
    return table


def _positive(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 1 <= value < 1e30:
        raise ConfigError(f"{name} must be a positive number, not {value!r}.")
    return int(value)
