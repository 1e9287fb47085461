"""The types by which a checker sees that each function answers in the type of its argument."""

from collections.abc import Callable, Sequence
from typing import Any, Concatenate, ParamSpec, Protocol, TypeAlias, TypeVar, overload

from numpy.typing import NDArray

from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.admission import Placed

P = ParamSpec("P")


class _Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


Host: TypeAlias = NDArray[Any] | Sequence[Any]
"""What comes back as a NumPy array."""

Kind = TypeVar("Kind", bound=_Shaped | Diagonal)
"""What comes back as itself: a `QMatrix`, a `Diagonal`, or an array of another library."""

Values: TypeAlias = NDArray[Any]
"""A result of real or complex numbers, in the library of the argument."""


class GivesOne(Protocol[P]):
    __name__: str

    @overload
    def __call__(self, a: Host, *args: P.args, **kwargs: P.kwargs) -> NDArray[Any]: ...
    @overload
    def __call__(self, a: Kind, *args: P.args, **kwargs: P.kwargs) -> Kind: ...


class GivesTwo(Protocol[P]):
    __name__: str

    @overload
    def __call__(
        self, a: Host, *args: P.args, **kwargs: P.kwargs
    ) -> tuple[NDArray[Any], NDArray[Any]]: ...
    @overload
    def __call__(self, a: Kind, *args: P.args, **kwargs: P.kwargs) -> tuple[Kind, Kind]: ...


class GivesValues(Protocol[P]):
    __name__: str

    @overload
    def __call__(self, a: Host, *args: P.args, **kwargs: P.kwargs) -> NDArray[Any]: ...
    @overload
    def __call__(self, a: Kind, *args: P.args, **kwargs: P.kwargs) -> Any: ...


class Decorator(Protocol):
    """From the type of a function's body to the type that its callers see."""

    @overload
    def __call__(self, body: Callable[Concatenate[QMatrix, P], QMatrix], /) -> GivesOne[P]: ...
    @overload
    def __call__(self, body: Callable[Concatenate[Placed, P], Placed], /) -> GivesOne[P]: ...
    @overload
    def __call__(
        self, body: Callable[Concatenate[QMatrix, P], tuple[QMatrix, QMatrix]], /
    ) -> GivesTwo[P]: ...
    @overload
    def __call__(self, body: Callable[Concatenate[QMatrix, P], Values], /) -> GivesValues[P]: ...
