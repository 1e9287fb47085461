"""Matrices that are known only by their products, and their arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, overload

from quatreg.algebra.conversion import Given, admit, check_finite
from quatreg.algebra.qmatrix import QMatrix, is_array
from quatreg.algebra.reshaping import for_each_column
from quatreg.backend import Array, Backend, backend_of, choose_backend, computing_on, move
from quatreg.backend.derivatives import Rule, tracing
from quatreg.checks import check_choice, check_integer
from quatreg.errors import InputError

_Map = Callable[[QMatrix], QMatrix]


@dataclass(frozen=True, init=False)
class Operator:
    """An m x n quaternion matrix given by two functions, for `lstsq` and `solve`.

    `product` takes an array ``(n, k, 4)`` to ``A x``, of shape ``(m, k, 4)``, and
    `adjoint_product` takes ``(m, k, 4)`` to ``A^H y``. Both get arrays of the library and
    device of the right-hand side, which they may overwrite.

    ``op @ x`` multiplies an array or a `QMatrix`. ``op @ op``, ``op + op``, ``op - op`` and
    ``2 * op`` are operators, and sums and multiples of sparse ones stay sparse.

    :param shape: ``(m, n)``.
    :param linear: ``"real"`` for a map that is linear over the real numbers only, such as
        ``X -> A X B``. Its adjoint is that of the inner product ``Re tr(X^H Y)``. Its functions
        always get as many columns as b has, and may mix them.

    .. seealso:: `from_sparse`, `toeplitz`, `lstsq`

    >>> doubling = quatreg.Operator((2, 2), lambda x: 2 * x, lambda y: 2 * y)
    >>> quatreg.solve(doubling, np.eye(2, 4)).round(12) + 0
    array([[0.5, 0. , 0. , 0. ],
           [0. , 0.5, 0. , 0. ]])
    """

    shape: tuple[int, int]
    product: Callable[[Array], Array]
    adjoint_product: Callable[[Array], Array]
    # Keyword-only as a field, so that a dataclass that inherits it may add positional ones.
    linear: str = field(default="quaternion", kw_only=True)
    # Keeps NumPy from treating this as an element in ``array @ op``.
    __array_ufunc__ = None

    def __init__(
        self,
        shape: tuple[int, int],
        product: Callable[[Array], Array],
        adjoint_product: Callable[[Array], Array],
        linear: str = "quaternion",
    ) -> None:
        vars(self).update(shape=shape, product=product, adjoint_product=adjoint_product)
        vars(self).update(linear=linear)
        self.__post_init__()

    def __post_init__(self) -> None:
        if not isinstance(self.shape, tuple | list) or len(self.shape) != 2:
            raise InputError(f"An operator's shape is (m, n), not {self.shape!r}.")
        for side in self.shape:
            check_integer("Each side of an operator", side, 1)
        if not (callable(self.product) and callable(self.adjoint_product)):
            raise InputError("An operator needs two functions: its product and its adjoint's.")
        check_choice("linear", self.linear, ("quaternion", "real"))

    @property
    def H(self) -> Operator:
        """The conjugate transpose."""
        adjoint = type(self)((self.shape[1], self.shape[0]), self.adjoint_product, self.product)
        vars(adjoint).update(linear=self.linear)
        return adjoint

    @overload
    def __matmul__(self, x: QMatrix) -> QMatrix: ...
    @overload
    def __matmul__(self, x: Operator) -> Operator: ...
    @overload
    def __matmul__(self, x: Any) -> Any: ...
    def __matmul__(self, x: Any) -> Any:
        if isinstance(x, QMatrix):
            if tracing(x._operand.data):
                return QMatrix(self @ x.to_array())
            return self._times(x) if len(x.shape) == 2 else for_each_column(self, x)
        if isinstance(x, Operator):
            if self.shape[1] != x.shape[0]:
                raise InputError(f"Cannot multiply shapes {self.shape} and {x.shape}.")
            return _made_of((self.shape[0], x.shape[1]), _Chain(self, x), self, x)
        if not is_array(x):
            return NotImplemented
        return _Product(self)(x) if tracing(x) else applied(self, x)

    def __rmatmul__(self, x: Any) -> Any:
        if not (isinstance(x, QMatrix) or is_array(x)):
            return NotImplemented
        if self.linear == "real":
            raise InputError("An operator with linear='real' is no matrix. It acts from the left.")
        if isinstance(x, QMatrix):
            return (self.H @ x.H).H
        given = admit(x, "x", vector=True)
        if given.is_vector:  # as a row, whose adjoint is the conjugate column
            return given.restore((self.H @ given.matrix.conj()).conj(), vector=True)
        return given.restore(given.on(None, exactly=True) @ self)

    def __add__(self, other: Operator) -> Operator:
        if not isinstance(other, Operator):
            return NotImplemented
        if tuple(self.shape) != tuple(other.shape):
            raise InputError(f"Shapes {self.shape} and {other.shape} differ.")
        return _combination((1.0, self), (1.0, other))

    def __sub__(self, other: Operator) -> Operator:
        return self + -other if isinstance(other, Operator) else NotImplemented

    def __mul__(self, factor: float) -> Operator:
        if not isinstance(factor, Real) or not math.isfinite(factor):
            raise InputError("* takes an operator and a finite real number. Use @ for a product.")
        return _combination((float(factor), self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Operator:
        return self * (1 / divisor)

    def __neg__(self) -> Operator:
        return self * -1.0

    def _times(self, x: QMatrix) -> QMatrix:
        if x.shape[0] != self.shape[1]:
            raise InputError(f"Cannot multiply shapes {self.shape} and {x.shape}.")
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
    shape: tuple[int, ...],
    product: _Map,
    adjoint_product: _Map,
    like: QMatrix,
    linear: str = "quaternion",
) -> Operator:
    """An operator from two functions of a `QMatrix`, on the backend of `like`."""
    return PortableOperator(
        (shape[0], shape[1]),
        lambda x: product(like.like(x)).to_array(),
        lambda y: adjoint_product(like.like(y)).to_array(),
        linear,
    )


def linearity(a: QMatrix | Operator) -> str:
    return a.linear if isinstance(a, Operator) else "quaternion"


def applied(a: Operator, b: Any, checked: bool = True) -> Any:
    """``a @ b`` for a caller's array. Unless `checked`, NaN and infinity go through."""
    given = admit(b, "b", vector=True)
    x = given.on(choose_backend(None))
    if x.shape[-2] != a.shape[1]:
        raise InputError(f"Cannot multiply shapes {a.shape} and {x.shape}.")
    with computing_on(x.backend):
        if checked:
            check_finite(x, "b")
        product = for_each_column(reachable(a, given, x.backend), x)
        if checked:
            check_finite(product, "The operator's product")
        return given.restore(product, given.is_vector)


def reachable(a: Operator, given: Given, backend: Backend) -> Operator:
    """The operator for arrays of `backend`. A user's functions still see the user's arrays."""
    home = given.home
    if isinstance(a, PortableOperator) or backend == home:
        return a
    return Operator(
        a.shape,
        lambda x: move(a.product(move(x, backend, home)), home, backend),
        lambda y: move(a.adjoint_product(move(y, backend, home)), home, backend),
        a.linear,
    )


@dataclass
class _Product(Rule):
    operator: Operator
    checked: bool = True

    def value(self, *inputs: Array) -> Array:
        return applied(self.operator, inputs[0], self.checked)

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        return _Product(self.operator, checked=False)(changes[0])

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Array]:
        return [_Product(self.operator.H, checked=False)(g)]

    def takes_stacks(self, is_stacked: Sequence[bool]) -> bool:
        return False  # a stack of vectors would pass for one matrix


@dataclass(frozen=True)
class _Chain:
    """The product function of ``first @ second``. Unlike a lambda, it pickles."""

    first: Operator
    second: Operator

    @property
    def H(self) -> _Chain:
        return _Chain(self.second.H, self.first.H)

    def __call__(self, x: Array) -> Array:
        return (self.first @ (self.second @ QMatrix.wrap(x, backend_of(x)))).to_array()


@dataclass(frozen=True)
class _Sum:
    """The product function of a sum of real multiples of operators."""

    terms: tuple[tuple[float, Operator], ...]

    @property
    def H(self) -> _Sum:
        return _Sum(tuple((factor, a.H) for factor, a in self.terms))

    def __call__(self, x: Array) -> Array:
        matrix = QMatrix.wrap(x, backend_of(x))
        return sum(factor * (a @ matrix).to_array() for factor, a in self.terms)


def _combination(*terms: tuple[float, Operator]) -> Operator:
    sparse: list[Any] = [(factor, getattr(a.product, "rows", None)) for factor, a in terms]
    if all(hasattr(rows, "combined") for _, rows in sparse):
        operator: Operator = sparse[0][1].combined(sparse)
        return operator
    # A sum of sums is made flat, so that a loop of additions does not nest without end.
    flat = tuple(
        (factor * inner, b)
        for factor, a in terms
        for inner, b in (a.product.terms if isinstance(a.product, _Sum) else [(1.0, a)])
    )
    return _made_of(terms[0][1].shape, _Sum(flat), *(a for _, a in terms))


def _made_of(shape: tuple[int, int], product: _Chain | _Sum, *parts: Operator) -> Operator:
    kind = PortableOperator if all(isinstance(a, PortableOperator) for a in parts) else Operator
    linear = "real" if any(a.linear == "real" for a in parts) else "quaternion"
    return kind(shape, product, product.H, linear)
