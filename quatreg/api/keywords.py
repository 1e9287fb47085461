"""The keywords of `pinv`, which every function that solves takes."""

import inspect
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from quatreg.algebra.conversion import Given
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Backend, choose_backend
from quatreg.backend.derivatives import tracing
from quatreg.errors import ConfigError
from quatreg.runtime.settings import Settings
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import choose_solver
from quatreg.solving.protocol.solver import Solver


class Call:
    """One call's solver, backend and limits, with the configuration applied."""

    __slots__ = ("backend", "full_output", "run", "traced_ridge")

    def __init__(
        self,
        may_trace_ridge: bool = False,
        /,
        *,
        solver: str | Solver | None = None,
        rtol: float | None = None,
        ridge: float = 0.0,
        tol: float | None = None,
        max_iter: int | None = None,
        seed: int | np.random.Generator | None = None,
        callback: Callable[[int, float], object] | None = None,
        backend: str | Backend | None = None,
        on_failure: Literal["raise", "warn"] = "raise",
        full_output: bool = False,
        **options: Any,
    ) -> None:
        settings = Settings()
        # A ridge that needs a gradient is an input of the derivative's rule, not a setting.
        self.traced_ridge = ridge if may_trace_ridge and tracing(ridge) else None
        ridge = ridge if self.traced_ridge is None else 0.0
        chosen = choose_solver(solver, options, settings)
        self.run = Run(chosen, rtol, ridge, tol, max_iter, seed, callback, on_failure)
        self.backend = choose_backend(backend, settings) if settings.given or backend else None
        self.full_output = full_output

    def place(self, given: Given) -> QMatrix:
        return self.run.place(given, self.backend)

    def refuse_ridge(self, function: str) -> None:
        if self.run.ridge:
            raise ConfigError(f"{function} has no meaning with a ridge. pinv takes one.")

    def answer(self, x: Any, outcome: Outcome, backend: Backend) -> Any:
        return (x, self.run.report(outcome, backend)) if self.full_output else x


def with_keywords_of_a_solve(own: list[inspect.Parameter]) -> inspect.Signature:
    """A signature that lists the keywords of `Call`, unless it ends in ``**keywords`` for them."""
    if own[-1].kind is inspect.Parameter.VAR_KEYWORD:
        return inspect.Signature(own)
    shared = list(inspect.signature(Call).parameters.values())[1:]
    return inspect.Signature(sorted([*shared, *own], key=lambda each: each.kind))
