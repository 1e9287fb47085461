"""Which solver the settings name, with which options, and whether it fits a task."""

from dataclasses import fields, replace

from quatreg.checks import check_integer, check_number
from quatreg.errors import CapabilityError, ConfigError, unknown
from quatreg.habits import refuse_if_known
from quatreg.runtime.discovery import Catalogue
from quatreg.runtime.settings import (
    EMPTY,
    Settings,
    Table,
    check_keys,
    checks_config_files,
    choices_in,
)
from quatreg.solving.protocol.solver import Capability, Solver

SOLVERS = Catalogue(
    "solver", Solver, reserved="auto ns hyperpower rsp hybrid cgne qsvd qgmres cholqr"
)
STOPPING_OPTIONS = ("tol", "max_iter")
"""The options that every solver has. The driver applies them."""


def solvers() -> dict[str, Solver]:
    """The registered solvers by name, each with its default settings.

    :returns: a dictionary from names to `Solver` instances.

    .. seealso:: `config`, `Solver`

    >>> quatreg.solvers()["ns"].gamma
    1.0
    """
    return dict(SOLVERS.offered)


def choose_solver(
    solver: str | Solver | None, options: Table = EMPTY, settings: Settings | None = None
) -> Solver:
    """The solver with its `options`. One that is chosen by name gets those of the file too."""
    settings = settings or Settings()
    if solver is None and not options and not settings.given:
        return SOLVERS.offered["auto"]
    choice = settings.choice("solver") if solver is None else solver
    if not isinstance(choice, Solver):
        choice = SOLVERS.find("auto" if choice is None else choice)
        if file := settings.file():
            options = {**file.get("solvers", EMPTY).get(choice.name, EMPTY), **options}
    return _with_options(choice, options) if options else choice


def require_capabilities(solver: Solver, needs: Capability, task: str) -> None:
    if needs not in solver.capabilities:
        fit = ", ".join(name for name, s in solvers().items() if needs in s.capabilities)
        raise CapabilityError(
            f"Solver {solver.name!r} does not fit {task}: it lacks the capability "
            f"{needs & ~solver.capabilities}. Solvers that fit: {fit}."
        )


def _with_options(solver: Solver, options: Table) -> Solver:
    own = [option.name for option in fields(solver)]
    valid = {*own, *STOPPING_OPTIONS}
    for name in options:
        if name not in valid:
            refuse_if_known(name)
            raise ConfigError(unknown(f"option of solver {solver.name!r}:", name, valid))
    # A NumPy scalar would widen float32, and some array libraries refuse it.
    plain = {k: v.item() if getattr(v, "shape", None) == () else v for k, v in options.items()}
    chosen = replace(solver, **{name: value for name, value in plain.items() if name in own})
    # They are no fields, since a plugin may have fields of these names, in an order of its own.
    if stopping := {**solver._stopping, **{k: v for k, v in plain.items() if k not in own}}:
        check_stopping(**stopping)
        object.__setattr__(chosen, "_stopping", stopping)
    return chosen


def check_stopping(tol: object = None, max_iter: object = None) -> None:
    if tol is not None:
        check_number("tol", tol)
    if max_iter is not None:
        check_integer("max_iter", max_iter, 0)


@checks_config_files
def _check_solvers_and_options(file: Table) -> None:
    for name, options in check_keys(file.get("solvers", EMPTY), "solver", SOLVERS.offered).items():
        if not isinstance(options, dict):
            raise ConfigError(f"solvers.{name} must be a table, [solvers.{name}].")
        if options:
            _with_options(SOLVERS.offered[name], options)
    for name in choices_in(file, "solver"):
        SOLVERS.find(name)
