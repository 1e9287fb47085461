"""What the parts of the driver hand to one another."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from quatreg.backend import Array
from quatreg.errors import ConvergenceError


class Verdict(NamedTuple):
    """What a check found."""

    accepted: Array | None
    """For each matrix of the stack, whether it passed. None where only the whole was judged."""
    residual: Array
    reason: str = ""
    """Why some matrix did not pass. It is empty where all did."""
    is_estimate: bool = True
    """Whether `residual` comes from probes, or is computed in full."""


@dataclass(slots=True)
class Outcome:
    """How far one solver got."""

    solver: str
    x: Any = None
    accepted: Array | None = None
    """Which matrices of the stack are solved, where the check has run."""
    rank: Array | None = None
    residual: float = math.inf
    history: list[float] = field(default_factory=list)
    failure: str = ""
    """Why `x` is no answer. It is empty where `x` has passed the check."""
    condition: float | None = None
    accepted_residual: float = 0.0
    """The largest among the solved matrices of a stack that is only partly solved."""
    error: type[ConvergenceError] = ConvergenceError
    """What to raise for the failure."""
    kept: Any = None
    """The factors of a sparse matrix, where the run asked for them."""
