"""The ``quatreg`` command: gathers the commands, and turns errors into exit statuses."""

import os
import signal
import sys
import warnings
from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from numpy.linalg import LinAlgError

from quatreg._version import __version__
from quatreg.application import applications
from quatreg.cli.compare import compare
from quatreg.cli.demo import demo
from quatreg.cli.lstsq import lstsq
from quatreg.cli.pinv import pinv
from quatreg.cli.plugins import broken_commands, plugins
from quatreg.cli.terminal import say
from quatreg.errors import QuatregError

NUMERICAL_FAILURE = 1
BAD_INPUT = 2


def build() -> typer.Typer:
    app = _new_app()
    app.callback()(_root)
    for command in (demo, pinv, lstsq, compare, plugins):
        app.command()(command)
    broken_commands.clear()
    taken = {"demo", "pinv", "lstsq", "compare", "plugins"}
    for name, application in applications().items():
        if application.command is None:
            continue
        try:
            if name in taken:
                raise ValueError("a built-in command has that name")
            function = resolve_name(application.command)
            trial = _new_app()
            trial.command()(function)
            typer.main.get_command(trial)
            app.command(name, short_help=application.summary)(function)
        except Exception as error:  # one broken plugin stops nothing else
            broken_commands.append(f"The command {name!r} failed to load: {error}")
    return app


def main() -> None:
    warnings.showwarning = _show_warning
    # Unwinding removes a half-written temporary file, as it does on Ctrl-C.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        build()(prog_name="quatreg")
    except Exception as error:
        if os.environ.get("QUATREG_DEBUG"):
            raise
        message = str(error)
        if isinstance(error, MemoryError) and not isinstance(error, QuatregError):
            message = f"Out of memory. {error}"
        elif not isinstance(error, QuatregError):
            message = f"{type(error).__name__}: {error}. QUATREG_DEBUG=1 shows where."
        say(f"Error: {message}", error=True)
        is_known = isinstance(error, QuatregError | MemoryError)
        sys.exit(
            BAD_INPUT if is_known and not isinstance(error, LinAlgError) else NUMERICAL_FAILURE
        )


def _new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def _version(wanted: bool) -> None:
    if wanted:
        say(f"quatreg {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Pseudoinverses and least squares of quaternion matrices, and their applications."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", error=True)
