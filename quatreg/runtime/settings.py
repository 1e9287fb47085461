"""The settings in force: a `config` block, then the environment, then the TOML file.

Settings are names and numbers. What a name means is known to the floors above, which add their
own checks of a config file with `checks_config_files`.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias

from quatreg.errors import ConfigError, InputError, unknown
from quatreg.text import decode

Table: TypeAlias = Mapping[str, Any]

LIMITS = {
    "max_pixels": 250_000_000,
    "max_matrix_bytes": 8 * 2**30,
    "max_unpacked_bytes": 4 * 2**30,
    "max_memory_bytes": 0,  # 0 stands for what the machine has free
}
EMPTY: Table = MappingProxyType({})
_VARIABLES = {"solver": "QUATREG_SOLVER", "backend": "QUATREG_BACKEND", "file": "QUATREG_CONFIG"}
# POSIX keeps the names as bytes, and Windows as text.
_RAW_NAMES = tuple(name if os.name == "nt" else name.encode() for name in _VARIABLES.values())

_block: ContextVar[Table] = ContextVar("quatreg.config", default=EMPTY)
_file_checks: list[Callable[[Table], None]] = []


class Settings:
    """The settings as one call sees them. It looks at the config file once at most."""

    __slots__ = ("_application", "_file", "given")

    def __init__(self, application: str | None = None) -> None:
        self._application, self.given = application, _block.get()
        self._file: Table | None = None
        # Asking `os.environ` for an unset name raises and catches an error, which is slow.
        raw = getattr(os.environ, "_data", None)
        if raw is None or not raw.keys().isdisjoint(_RAW_NAMES):
            found = {key: os.environ.get(name) for key, name in _VARIABLES.items()}
            self.given = found | {key: value for key, value in self.given.items() if value}

    def choice(self, key: str) -> Any:
        """What is chosen as the ``"solver"`` or the ``"backend"``, or None."""
        if not self.given:
            return None
        if chosen := self.given.get(key):
            return chosen
        file = self.file()
        return file.get("applications", EMPTY).get(self._application, EMPTY).get(key, file.get(key))

    def options(self) -> Table:
        """The application's own options in the config file."""
        table = self.file().get("applications", EMPTY).get(self._application, EMPTY)
        return {key: value for key, value in table.items() if key not in ("solver", "backend")}

    def file(self) -> Table:
        """The checked contents of the config file; empty where none is named."""
        if self._file is None:
            name = self.given.get("file")
            self._file = _read(Path(name).expanduser().absolute()) if name else EMPTY
        return self._file


def is_anything_set() -> bool:
    """False where no block, variable or file sets anything. It is far quicker than `Settings`."""
    raw = getattr(os.environ, "_data", None)
    return raw is None or not raw.keys().isdisjoint(_RAW_NAMES) or bool(_block.get())


@contextmanager
def overriding(**given: Any) -> Iterator[None]:
    """Put the values that are not None ahead of the environment, for this thread or task."""
    token = _block.set({**_block.get(), **{k: v for k, v in given.items() if v is not None}})
    try:
        yield
    finally:
        _block.reset(token)


def limit(name: str) -> int:
    variable = f"QUATREG_{name.upper()}"
    if text := os.environ.get(variable):
        try:
            return _positive(variable, float(text))
        except ValueError:
            raise ConfigError(f"{variable} must be a positive number, not {text!r}.") from None
    return int(Settings().file().get("limits", EMPTY).get(name, LIMITS[name]))


def checks_config_files(check: Callable[[Table], None]) -> Callable[[Table], None]:
    """Have `check` see each config file when it is read. It raises `ConfigError` on a mistake."""
    _file_checks.append(check)
    return check


def choices_in(file: Table, key: str) -> list[Any]:
    """Every ``"solver"`` or ``"backend"`` that a file names, at its top or for an application."""
    tables = (file, *file.get("applications", EMPTY).values())
    return [table[key] for table in tables if key in table]


def check_keys(table: object, what: str, valid: Iterable[str] | None = None) -> Table:
    """Return `table`, after checking that it is one and that its keys are among `valid`."""
    if not isinstance(table, Mapping):
        raise ConfigError(f"Expected a [table], not {table!r}.")
    for key in table:
        if valid is not None and key not in valid:
            raise ConfigError(unknown(what, key, valid))
    return table


def _read(path: Path) -> Table:
    try:
        status = path.stat()
    except OSError as error:
        raise ConfigError(f"Cannot read the config file {path}: {error.strerror}.") from error
    return _parse(path, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _parse(path: Path, _version: tuple[int, int]) -> Table:
    import tomllib

    try:
        if not path.is_file():
            raise InputError("It is a folder or a device, not a file.")
        file = tomllib.loads(decode(path))
        _check_form(file)
        for check in _file_checks:
            check(file)
    except (tomllib.TOMLDecodeError, UnicodeError, OSError, ConfigError, InputError) as error:
        raise ConfigError(f"In the config file {path}: {error}") from error
    return file


def _check_form(file: Table) -> None:
    check_keys(file, "key", ["solver", "backend", "solvers", "applications", "limits"])
    for name, value in check_keys(file.get("limits", EMPTY), "limit", LIMITS).items():
        _positive(name, value)
    for table in check_keys(file.get("applications", EMPTY), "application").values():
        check_keys(table, "key")


def _positive(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 1 <= value < 1e30:
        raise ConfigError(f"{name} must be a positive number, not {value!r}.")
    return int(value)
