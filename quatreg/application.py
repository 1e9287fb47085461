"""What an application plugin declares, and how it gets its pseudoinverses."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from pkgutil import resolve_name
from typing import Any, TypeVar, cast

from quatreg.api.inverses import lstsq, pinv
from quatreg.backend import Backend, backend_of, choose_backend, computing_for
from quatreg.checks import warn
from quatreg.errors import ConfigError
from quatreg.runtime.discovery import Catalogue
from quatreg.runtime.settings import EMPTY, Settings, Table, check_keys, checks_config_files
from quatreg.solving.protocol.choice import choose_solver, require_capabilities
from quatreg.solving.protocol.info import Info
from quatreg.solving.protocol.solver import Capability, Solver

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Application:
    """A task that needs pseudoinverses, and leaves the choice of solver to the configuration.

    .. seealso:: `Engine`, `Capability`

    >>> fit = quatreg.Application("fit", "Fit a model.", quatreg.Capability.RECTANGULAR)
    >>> fit.engine("ns").solver.name
    'ns'
    """

    name: str
    summary: str
    needs: Capability
    """What it asks of a solver by default."""
    command: str | None = None
    """``"module:function"`` of its Typer command, imported only by the command line."""

    def engine(
        self,
        solver: str | Solver | None = None,
        backend: str | Backend | None = None,
        *,
        needs: Capability | None = None,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
        beside: object = None,
    ) -> Engine:
        """Resolve the configuration, and raise `CapabilityError` if the solver does not fit.

        A solver that only lacks `Capability.BATCHED` is taken, with a warning that it is slow.

        :param needs: replaces `Application.needs`, for a method that asks for something else.
        :param options: the solver's own.
        :param beside: the caller's data, whose library computes if no backend is named.
        """
        settings = Settings(self.name)
        chosen = choose_solver(solver, options or EMPTY, settings)
        needs = self.needs if needs is None else needs
        # The driver makes up for these two, at a price in time.
        require_capabilities(
            chosen, needs & ~Capability.BATCHED & ~Capability.REAL, repr(self.name)
        )
        if Capability.BATCHED in needs & ~chosen.capabilities:
            warn(
                f"Solver {chosen.name!r} takes one matrix at a time, and {self.name!r} has many. "
                "Expect it to be slow."
            )
        named, home = choose_backend(backend, settings), computing_for(backend_of(beside))
        stays = named is None or (type(named) is type(home) and named.device is None)
        return Engine(chosen, home if named is None or stays else named.start(), seed)

    def _configured(self) -> Table:
        """The options that the config file sets for this application."""
        return Settings(self.name).options()

    def _with_configured_defaults(self, function: _Function) -> _Function:
        """Decorates a function, whose parameters then take their defaults from the config file."""
        signature = inspect.signature(function)

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if configured := self._configured():
                given = signature.bind(*arguments, **keywords).arguments
                for name in configured.keys() & signature.parameters.keys() - given.keys():
                    keywords[name] = configured[name]
            return function(*arguments, **keywords)

        return cast(_Function, call)

    def _configurable(self) -> list[str]:
        """The flags of its command, but for those that name files."""
        if self.command is None:
            return []
        try:
            flags = inspect.signature(resolve_name(self.command)).parameters.values()
        except Exception as error:
            raise ConfigError(f"The command {self.name!r} failed to load: {error}") from error
        return [
            flag.name
            for flag in flags
            if flag.name not in ("option", "json")
            and not re.search(r"\bPath\b", str(flag.annotation))
        ]


@dataclass
class Engine:
    """A solver and a backend, resolved once. It pickles, so it can go to threads and workers.

    .. seealso:: `Application`

    >>> engine = quatreg.applications()["filter"].engine("qsvd")
    >>> engine.pinv(quatreg.eye(3, 2)).shape, engine.last.solver
    ((2, 3, 4), 'qsvd')
    """

    solver: Solver
    backend: Backend
    seed: int | None = None
    last: Info | None = field(default=None, init=False)
    """The report of the latest solve."""

    def pinv(self, a: Any, **settings: Any) -> Any:
        """`quatreg.pinv`, with `rtol`, `ridge`, `tol` and `max_iter`."""
        x, self.last = pinv(a, full_output=True, **self._keywords, **settings)
        return x

    def lstsq(self, a: Any, b: Any, **settings: Any) -> Any:
        """`quatreg.lstsq`, likewise."""
        x, self.last = lstsq(a, b, full_output=True, **self._keywords, **settings)
        return x

    @property
    def _keywords(self) -> dict[str, Any]:
        return {"solver": self.solver, "backend": self.backend, "seed": self.seed}

    @property
    def ran(self) -> dict[str, str]:
        """The names of the solver that last ran and of the backend, for a command's report."""
        solver = self.last.solver if self.last else self.solver.name
        return {"solver": solver, "backend": self.backend.name}


APPLICATIONS = Catalogue("application", Application, reserved="complete deblur filter classify")


def applications() -> dict[str, Application]:
    """The registered applications by name.

    :returns: a dictionary from names to `Application` instances.

    .. seealso:: `Application`

    >>> quatreg.applications()["deblur"].summary
    'Remove a known blur from an image.'
    """
    return dict(APPLICATIONS.offered)


@checks_config_files
def _check_applications_and_options(file: Table) -> None:
    tables = check_keys(file.get("applications", EMPTY), "application", APPLICATIONS.offered)
    for name, table in tables.items():
        # Listing the options imports the application, so that is done only where some are set.
        if table.keys() - (valid := {"solver", "backend"}):
            valid.update(APPLICATIONS.offered[name]._configurable())
        check_keys(table, f"key of [applications.{name}]:", valid)
