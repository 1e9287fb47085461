import json
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from quatreg.application import APPLICATIONS
from quatreg.backend import BACKENDS, Backend
from quatreg.cli.terminal import say, show_table
from quatreg.errors import BackendUnavailableError
from quatreg.runtime.discovery import Catalogue, failures
from quatreg.solving.protocol.choice import SOLVERS

broken_commands: list[str] = []
"""Why applications' commands could not be added to the command line."""


def plugins(
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List what is registered, from where, and what failed to load."""
    report = {
        "solvers": _rows(SOLVERS, lambda solver: {"capabilities": str(solver.capabilities)}),
        "backends": _rows(BACKENDS, _state),
        "applications": _rows(APPLICATIONS, lambda application: {"needs": str(application.needs)}),
    }
    failed = failures() + broken_commands
    displaced = [
        f"The {each.kind} {name!r} is that of {each.origins[name]}, in place of the built-in one."
        for each in (SOLVERS, BACKENDS, APPLICATIONS)
        for name in sorted(each.displaced)
    ]
    if as_json:
        notes = {"kernels": kernels_name(), "displaced": displaced, "failures": failed}
        say(json.dumps(report | notes))
        return
    for title, rows in report.items():
        if rows:
            show_table([title.upper(), *list(rows[0])[1:]], (list(row.values()) for row in rows))
            say("")
    for note in displaced:
        say(note)
    say(f"NumPy's kernels: {kernels_name()}")
    if advice := kernels_advice():
        say(advice)
    say("\n".join(f"Failed: {each}" for each in failed) or "Every plugin loaded.")


def kernels_name() -> str:
    kernels = BACKENDS.find("numpy").kernels
    return "off" if kernels is None else kernels.name


def kernels_advice() -> str:
    """What a user without the kernels is missing; empty where they are in use."""
    if kernels_name() != "off":
        return ""
    return (
        "quatreg is running without its compiled kernels, so it is several times slower than it "
        "can be. For them, install quatreg with a C++ compiler present (GCC or Clang), and leave "
        "QUATREG_KERNELS unset."
    )


def _rows(
    catalogue: Catalogue[Any], describe: Callable[[Any], dict[str, str]]
) -> list[dict[str, str]]:
    return [
        {"name": name, "from": catalogue.origins[name], **describe(item)}
        for name, item in catalogue.offered.items()
    ]


def _state(backend: Backend) -> dict[str, str]:
    try:
        return {"device": str(backend.start().device), "state": "available"}
    except BackendUnavailableError as error:
        return {"device": "-", "state": f"unavailable. {error}"}
    except Exception as error:  # a third party's backend must not hide the others
        return {"device": "-", "state": f"broken. {type(error).__name__}: {error}"}
