"""The report of a solve."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Info:
    """How a solve went. For a stack, the figures are those of its worst matrix.

    .. seealso:: `pinv`

    >>> x, info = quatreg.pinv(np.ones((3, 2, 4)), full_output=True)
    >>> info.converged, info.rank
    (True, 1)
    """

    solver: str
    """The solver that really ran: for `auto`, the last that it needed."""
    backend: str
    """The backend that computed."""
    converged: bool
    """Whether the answer passed the driver's check."""
    iterations: int
    """The steps taken; 0 for a direct solver."""
    rank: int | tuple[Any, ...] | None
    """The rank, as nested tuples for a stack. None where it is unknown, as with a ridge."""
    residual: float
    """As measured: an iteration's last residual, or else the largest Penrose residual."""
    history: tuple[float, ...]
    """The residual after each step."""
    seconds: float
    """Wall time, checks included."""
    condition: float | None = None
    """`lsqr`'s estimate of kappa, from below. None for the other solvers."""
