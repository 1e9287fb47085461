"""The types by which a checker sees that each function answers in kind."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

from numpy.typing import NDArray

from quatreg.algebra.diagonal import Diagonal


class _Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


Host: TypeAlias = NDArray[Any] | Sequence[Any]
"""What comes back as a NumPy array."""

Kind = TypeVar("Kind", bound=_Shaped | Diagonal)
"""What comes back as itself: a `QMatrix`, a `Diagonal`, or an array of another library."""
