import json
from typing import Annotated, Any

from typer import Option

from quatreg.backend import Backend
from quatreg.cli.terminal import say, show_table
from quatreg.errors import BackendUnavailableError
from quatreg.registry import registry


def plugins(
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """List what is registered, from where, and what failed to load."""
    found = registry()
    describe: dict[str, Any] = {
        "solver": lambda solver: {"capabilities": str(solver.capabilities)},
        "backend": _state,
        "application": lambda application: {"needs": str(application.needs)},
    }
    report = {
        f"{kind}s": [
            {"name": name, "from": found.origins[kind, name], **describe[kind](item)}
            for name, item in items.items()
        ]
        for kind, items in found.offered.items()
    }
    if as_json:
        say(json.dumps({**report, "failures": found.failures}))
        return
    for title, rows in report.items():
        if rows:
            show_table([title.upper(), *list(rows[0])[1:]], (list(row.values()) for row in rows))
            say("")
    say("\n".join(f"Failed: {each}" for each in found.failures) or "Every plugin loaded.")


def _state(backend: Backend) -> dict[str, str]:
    try:
        return {"device": str(backend.start().device), "state": "available"}
    except BackendUnavailableError as error:
        return {"device": "-", "state": f"unavailable. {error}"}
    except Exception as error:  # a third party's backend must not hide the others
        return {"device": "-", "state": f"broken. {type(error).__name__}: {error}"}
