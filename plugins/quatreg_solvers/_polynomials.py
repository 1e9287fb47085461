"""What lets a polynomial in a square matrix be written as in the paper."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

from quatreg import QMatrix
from quatreg.algebra import Diagonal

Square = TypeVar("Square", QMatrix, Diagonal)
Multiply: TypeAlias = Callable[[Square, Square], Square]


class _Identity:
    """The identity of any size. It is never formed, which saves a pass over memory."""

    def __add__(self, f: Square) -> Square:
        return f.affine(1.0, 1.0)

    def __sub__(self, f: Square) -> Square:
        return f.affine(-1.0, 1.0)


identity = _Identity()
