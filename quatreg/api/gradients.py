"""Derivatives of the public functions for PyTorch, by closed forms, so any solver serves.

A rule computes with the public functions themselves, which makes it differentiable in turn.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quatreg.algebra import tables
from quatreg.algebra.given import admit
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import as_quaternion
from quatreg.algebra.tables import table
from quatreg.api.doorway import run_lstsq, run_matmul, run_pinv
from quatreg.backend import Array, Backend, backend_of, move
from quatreg.errors import InputError
from quatreg.solving.derivative import pinv_gradient, pinv_tangent
from quatreg.solving.info import Info
from quatreg.solving.run import Run


def pinv(run: Run, a: Any, backend: Backend | None, full_output: bool) -> Any:
    """`run_pinv`, with derivatives where they are wanted. The next two are likewise."""
    if (home := _differentiating(a)) is None:
        return run_pinv(run, a, backend, full_output)
    x = home.with_derivatives(rule := _Pinv(run, backend), a)
    return (x, rule.info) if full_output else x


def lstsq(run: Run, a: Any, b: Any, backend: Backend | None, full_output: bool, exact: bool) -> Any:
    if (home := _differentiating(a) or _differentiating(b)) is None:
        return run_lstsq(run, a, b, backend, full_output, exact)
    x = _of_two(home, rule := _Lstsq(run, backend, exact), a, b)
    return (x, rule.info) if full_output else x


def matmul(a: Any, b: Any) -> Any:
    if (home := _differentiating(a) or _differentiating(b)) is None:
        return run_matmul(a, b)
    return _of_two(home, _Matmul(), a, b)


def _differentiating(value: Any) -> Backend | None:
    if type(value) is np.ndarray:
        return None
    home = backend_of(value)
    return home if home.is_differentiated(value) else None


def _of_two(home: Backend, rule: _OfTwo, a: Any, b: Any) -> Array:
    def placed(value: Any, name: str) -> Array:
        if home.owns(value):
            return value
        given = admit(value, name, vector=name == "b")
        array = move(as_quaternion(given.matrix).to_array(), given.matrix.backend, home)
        return array[:, 0, :] if given.is_vector else array

    b = placed(b, "b")
    columns = b[:, None, :] if b.ndim == 2 else b
    if isinstance(a, Operator):
        rule.operator = a
        x = home.with_derivatives(rule, columns)
    else:
        x = home.with_derivatives(rule, columns, placed(a, "a"))
    return x[..., 0, :] if b.ndim == 2 else x


@dataclass(frozen=True)
class _Traced:
    """A matrix whose arithmetic the array library follows."""

    array: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[:-1])

    @property
    def H(self) -> _Traced:
        home = backend_of(self.array)
        return _Traced(
            home.xp.moveaxis(self.array, -2, -3) * table(tables.signs, home, self.array.dtype)
        )

    def __matmul__(self, other: _Traced) -> _Traced:
        return _Traced(matmul(self.array, other.array))

    def __add__(self, other: _Traced) -> _Traced:
        return _Traced(self.array + other.array)

    def __sub__(self, other: _Traced) -> _Traced:
        return _Traced(self.array - other.array)

    def __truediv__(self, number: float) -> _Traced:
        return _Traced(self.array / number)


@dataclass
class _Pinv:
    run: Run
    backend: Backend | None
    info: Info | None = None

    def value(self, a: Array) -> Array:
        x, self.info = run_pinv(self.run, a, self.backend, full_output=True)
        return x

    def gradients(self, inputs: Sequence[Array], x: Array, g: Array, _: Any) -> list[Array]:
        return [_derivative(pinv_gradient, self.run, inputs[0], x, g)]

    def tangent(self, inputs: Sequence[Array], x: Array, changes: Sequence[Array]) -> Array:
        return _derivative(pinv_tangent, self.run, inputs[0], x, changes[0])


def _derivative(formula: Callable[..., _Traced], run: Run, a: Array, x: Array, z: Array) -> Array:
    matrix, inverse = _Traced(a), _Traced(x)
    if run.rtol and not run.ridge:
        xp = backend_of(a).xp
        is_tall = matrix.shape[-2] >= matrix.shape[-1]
        kept = matrix @ (inverse @ matrix) if is_tall else matrix @ inverse @ matrix
        dropped, size = (xp.linalg.vector_norm(v, axis=(-3, -2, -1)) for v in (a - kept.array, a))
        if xp.any(dropped > xp.finfo(x.dtype).eps ** 0.5 * size):
            raise InputError(
                "rtol has dropped singular values that are not zero, and quatreg has no derivative "
                "of that. Use a ridge in its place."
            )
    return formula(matrix, inverse, _Traced(z), run.ridge or None).array


class _OfTwo:
    """A rule whose inputs are b and, unless it is an operator, a."""

    operator: Operator | None = None

    def matrix(self, inputs: Sequence[Array]) -> Any:
        return self.operator or inputs[1]

    def adjoint(self, inputs: Sequence[Array]) -> Any:
        return self.operator.H if self.operator else _Traced(inputs[1]).H.array


class _Matmul(_OfTwo):
    def value(self, *inputs: Array) -> Array:
        return run_matmul(self.matrix(inputs), inputs[0])

    def gradients(self, inputs: Sequence[Array], _: Array, g: Array, needs: Any) -> list[Any]:
        of_b = matmul(self.adjoint(inputs), g) if needs[0] else None
        if self.operator:
            return [of_b]
        return [of_b, (_Traced(g) @ _Traced(inputs[0]).H).array if needs[1] else None]

    def tangent(self, inputs: Sequence[Array], _: Array, changes: Sequence[Array]) -> Array:
        by_b = matmul(self.matrix(inputs), changes[0])
        return by_b if self.operator else by_b + matmul(changes[1], inputs[0])


@dataclass
class _Lstsq(_OfTwo):
    run: Run
    backend: Backend | None
    exact: bool
    info: Info | None = None

    def value(self, *inputs: Array) -> Array:
        a, b = self.matrix(inputs), inputs[0]
        x, self.info = run_lstsq(self.run, a, b, self.backend, True, self.exact)
        return x

    def gradients(self, inputs: Sequence[Array], x: Array, g: Array, needs: Any) -> list[Any]:
        of_b = self._solve(self.adjoint(inputs), g)
        if self.operator or not needs[1]:
            return [of_b, None][: len(inputs)]
        if self.exact and not self.run.ridge:
            return [of_b, -(_Traced(of_b) @ _Traced(x).H).array]
        of_inverse = (_Traced(g) @ _Traced(inputs[0]).H).array
        return [of_b, self._through_pinv(pinv_gradient, inputs[1], of_inverse)]

    def tangent(self, inputs: Sequence[Array], x: Array, changes: Sequence[Array]) -> Array:
        by_b = self._solve(self.matrix(inputs), changes[0])
        if self.operator:
            return by_b
        if self.exact and not self.run.ridge:
            return by_b - self._solve(inputs[1], matmul(changes[1], x))
        return by_b + matmul(self._through_pinv(pinv_tangent, inputs[1], changes[1]), inputs[0])

    def _solve(self, a: Any, b: Array) -> Array:
        return lstsq(replace(self.run, callback=None), a, b, self.backend, False, self.exact)

    def _through_pinv(self, formula: Callable[..., _Traced], a: Array, z: Array) -> Array:
        inverse = pinv(replace(self.run, callback=None), a, self.backend, False)
        return _derivative(formula, self.run, a, inverse, z)
