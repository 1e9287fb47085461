"""The options and the report that every computing command has."""

import inspect
import json
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from quatreg.api.configuration import config
from quatreg.cli.terminal import say
from quatreg.errors import ConfigError
from quatreg.runtime.settings import Settings

Report = Mapping[str, Any]


@dataclass(frozen=True)
class Common:
    """The values of the options that `computing` adds."""

    solver: str | None
    backend: str | None
    seed: int | None
    options: Mapping[str, Any]
    """The solver's own, from ``--option``."""
    json: bool


def _set_defaults(context: Context, file: Path | None) -> Path | None:
    """Before the other flags are parsed, the config file gives an application's their defaults."""
    with config(file=file or local_config()):
        options = Settings(context.info_name).options()
    # As text, so that each is converted and checked as it would be on the command line.
    context.default_map = {
        name: [str(each) for each in value] if isinstance(value, list) else str(value)
        for name, value in options.items()
    }
    return file


def _shared_options(
    solver: Annotated[str | None, Option(help="A name from `quatreg plugins`.")] = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A solver option; may be repeated.")
    ] = None,
    backend: Annotated[str | None, Option(help="numpy, cupy, torch, torch:cuda or auto.")] = None,
    config: Annotated[
        Path | None,
        Option(
            help="A TOML file; by default ./quatreg.toml.", is_eager=True, callback=_set_defaults
        ),
    ] = None,
    seed: Annotated[int | None, Option(min=0, help="Makes random choices repeatable.")] = None,
    json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Only its signature is used."""


def computing(command: Callable[..., Report]) -> Callable[..., None]:
    """Give a command the shared options: solver, option, backend, config, seed and json.

    The command takes a `Common` first, and returns the figures to print. It may declare a
    `solver` option of its own.
    """
    own = list(inspect.signature(command).parameters.values())[1:]
    shared = dict(inspect.signature(_shared_options).parameters)
    if any(each.name == "solver" for each in own):
        del shared["solver"]

    @wraps(command)
    def run(**arguments: Any) -> None:
        solver = arguments.pop("solver") if "solver" in shared else None
        others = (arguments.pop(name) for name in shared if name != "solver")
        pairs, backend, file, seed, as_json = others
        common = Common(solver, backend, seed, dict(map(parse_option, pairs or ())), as_json)
        with config(file=file or local_config()):
            report = command(common, **arguments)
        if as_json:
            say(json.dumps(_finite(report)))
        else:
            for key, value in report.items():
                if value is not None:
                    say(f"{key.replace('_', ' ')}: {_readable(value)}")

    parameters = [*own, *shared.values()]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def local_config() -> Path | None:
    local = Path("quatreg.toml")
    return local if not os.environ.get("QUATREG_CONFIG") and local.is_file() else None


def parse_option(pair: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in pair.partition("="))
    if not equals:
        raise ConfigError(f"--option takes NAME=VALUE, such as gamma=0.8, not {pair!r}.")
    for parse in (int, float):
        with suppress(ValueError):
            return name, parse(text)
    return name, {"true": True, "false": False, "none": None}.get(text.lower(), text.strip("'\""))


def _readable(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_readable, value[:12])) + (", ..." if len(value) > 12 else "")
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value
