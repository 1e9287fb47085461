"""A quaternion array as it lies in memory, with a flag for the adjoint."""

from typing import Any

from quatreg.backend import Array


class Operand:
    """An array ``(..., rows, columns, components)``, standing for itself or for its adjoint."""

    __slots__ = ("adjoint", "data", "shape")

    def __init__(self, data: Array, adjoint: bool = False) -> None:
        self.data, self.adjoint, shape = data, adjoint, data.shape
        self.shape: tuple[int, ...] = (*shape[:-3], shape[-2], shape[-3]) if adjoint else shape[:-1]

    @property
    def sides(self) -> tuple[int, int]:
        return self.shape[-2], self.shape[-1]

    @property
    def H(self) -> "Operand":
        return Operand(self.data, not self.adjoint)

    def block(self, rows: slice, columns: slice) -> "Operand":
        if self.adjoint:
            rows, columns = columns, rows
        return Operand(self.data[..., rows, columns, :], self.adjoint)


def permute(xp: Any, array: Array, *last: int) -> Array:
    """Reorder the last ``len(last)`` axes."""
    lead = array.ndim - len(last)
    return xp.permute_dims(array, (*range(lead), *[lead + axis for axis in last]))
