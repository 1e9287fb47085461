"""Conformance checks for the authors of solvers and backends."""

from collections.abc import Callable, Iterable
from typing import Any

from quatreg.backend import Backend, choose_backend
from quatreg.solving.protocol.choice import choose_solver
from quatreg.solving.protocol.solver import Solver
from quatreg.testing.backend_checks import BACKEND_CHECKS
from quatreg.testing.solver_checks import checks_for

__all__ = ["check_backend", "check_solver", "parametrize_with_checks"]


def check_solver(solver: str | Solver) -> None:
    """Run the checks that the solver's capabilities call for; `AssertionError` lists failures.

    :param solver: a name or an instance.
    :raises AssertionError: listing the checks that failed.

    .. seealso:: `parametrize_with_checks`

    >>> quatreg.testing.check_solver("cholqr")
    """
    chosen = choose_solver(solver)
    _run(chosen, checks_for(chosen))


def check_backend(backend: str | Backend) -> None:
    """Check a backend's methods, its kernels and the solvers; `AssertionError` lists failures.

    :param backend: a name or an instance.
    :raises AssertionError: listing the checks that failed.

    .. seealso:: `parametrize_with_checks`

    >>> quatreg.testing.check_backend("numpy")
    """
    _run(choose_backend(backend), BACKEND_CHECKS)


def parametrize_with_checks(plugins: Iterable[Solver | Backend]) -> Any:
    """Make each check a pytest test. It decorates ``def test(plugin, check): check(plugin)``.

    :param plugins: solvers and backends.
    :returns: a decorator.

    .. seealso:: `check_solver`, `check_backend`
    """
    import pytest

    cases = [
        pytest.param(plugin, check, id=f"{plugin.name}-{check.__name__}")
        for plugin in plugins
        for check in (checks_for(plugin) if isinstance(plugin, Solver) else BACKEND_CHECKS)
    ]
    return pytest.mark.parametrize(("plugin", "check"), cases)


def _run(plugin: Any, checks: Iterable[Callable[[Any], None]]) -> None:
    failures = []
    for check in checks:
        try:
            check(plugin)
        except Exception as error:
            failures.append(f"{check.__name__}: {type(error).__name__}: {error}")
    if failures:
        raise AssertionError("\n".join([f"{plugin!r} fails:", *failures]))
