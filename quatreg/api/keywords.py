"""The keywords of `pinv`, for the functions that take them as ``**keywords``."""

from typing import Any

from quatreg.algebra.conversion import Given
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Backend, choose_backend
from quatreg.errors import ConfigError
from quatreg.runtime.settings import Settings
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import choose_solver

_OF_A_RUN = ("rtol", "ridge", "tol", "max_iter", "seed", "callback", "on_failure")


class Call:
    def __init__(
        self, solver: Any = None, backend: Any = None, full_output: bool = False, **keywords: Any
    ) -> None:
        settings = Settings()
        of_the_run = {name: keywords.pop(name) for name in _OF_A_RUN if name in keywords}
        self.run = Run(choose_solver(solver, keywords, settings), **of_the_run)
        self.backend, self.full_output = choose_backend(backend, settings), full_output

    def place(self, given: Given) -> QMatrix:
        return self.run.place(given, self.backend)

    def refuse_ridge(self, function: str) -> None:
        if self.run.ridge:
            raise ConfigError(f"{function} has no meaning with a ridge. pinv takes one.")

    def answer(self, x: Any, outcome: Outcome, backend: Backend) -> Any:
        return (x, self.run.report(outcome, backend)) if self.full_output else x
