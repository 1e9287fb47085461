"""Matrices that are known only by their products."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.checks import check_integer
from quatreg.errors import InputError

_Map = Callable[[QMatrix], QMatrix]


@dataclass(frozen=True)
class Operator:
    """An m x n quaternion matrix given by two functions, for `lstsq` and `solve`.

    `product` takes an array ``(n, k, 4)`` to ``A x``, of shape ``(m, k, 4)``, and
    `adjoint_product` takes ``(m, k, 4)`` to ``A^H y``. Both get arrays of the library and
    device of the right-hand side, which they may overwrite.
    """

    shape: tuple[int, int]
    product: Callable[[Array], Array]
    adjoint_product: Callable[[Array], Array]

    def __post_init__(self) -> None:
        if not isinstance(self.shape, tuple | list) or len(self.shape) != 2:
            raise InputError(f"An operator's shape is (m, n), not {self.shape!r}.")
        for side in self.shape:
            check_integer("Each side of an operator", side, 1)
        if not (callable(self.product) and callable(self.adjoint_product)):
            raise InputError("An operator needs two functions: its product and its adjoint's.")

    @property
    def H(self) -> Operator:
        """The conjugate transpose."""
        return type(self)((self.shape[1], self.shape[0]), self.adjoint_product, self.product)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        if not isinstance(x, QMatrix):
            return NotImplemented
        # A user's function may work in place, or return the same buffer each time.
        is_trusted = isinstance(self, PortableOperator)
        result = self.product((x if is_trusted else x.copy()).to_array())
        if is_trusted and result.dtype == x.dtype and result.shape[0] == self.shape[0]:
            return x.like(x.backend.asarray(result))
        expected = (self.shape[0], x.shape[-1], 4)
        if getattr(result, "shape", None) != expected:
            raise InputError(
                f"The operator returned shape {getattr(result, 'shape', None)} for an argument "
                f"of shape {(*x.shape, 4)}; expected {expected}."
            )
        if "complex" in str(result.dtype):
            raise InputError(f"The operator returned type {result.dtype}; expected a real one.")
        product = x.like(x.backend.asarray(result, x.dtype))
        return product if is_trusted else product.copy()


class PortableOperator(Operator):
    """One of our own: its functions take the arrays of any backend, and only read them."""


def of_functions(
    shape: tuple[int, ...], product: _Map, adjoint_product: _Map, like: QMatrix
) -> Operator:
    """An operator from two functions of a `QMatrix`, on the backend of `like`."""
    return PortableOperator(
        (shape[0], shape[1]),
        lambda x: product(like.like(x)).to_array(),
        lambda y: adjoint_product(like.like(y)).to_array(),
    )
