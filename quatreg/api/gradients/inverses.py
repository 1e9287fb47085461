"""`pinv`, `lstsq` and `matmul` of arrays that need gradients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from quatreg.algebra.derivative import pinv_by_ridge, pinv_gradient, pinv_tangent
from quatreg.algebra.operators import Operator
from quatreg.api.gradients.traced import Product, Traced, placed, tracing_library
from quatreg.api.keywords import Call
from quatreg.api.solves import run_lstsq, run_pinv
from quatreg.backend import Array, Backend, backend_of
from quatreg.backend.derivatives import Rule, refuse
from quatreg.errors import InputError
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import choose_solver
from quatreg.solving.protocol.info import Info


def pinv(call: Call, a: Any) -> Any:
    rule, ridge = _Pinv(call.run, call.backend), call.traced_ridge
    x = rule(placed(a, "a", tracing_library(a, ridge)), ridge)
    return (x, rule.info) if call.full_output else x


def lstsq(_: Any, call: Call, a: Any, b: Any, exact: bool = False) -> Any:
    rule = _Lstsq(call.run, call.backend, exact, a if isinstance(a, Operator) else None)
    x = _of_two(tracing_library(a, b, call.traced_ridge), rule, a, b, call.traced_ridge)
    return (x, rule.info) if call.full_output else x


def matmul(_: Any, a: Any, b: Any) -> Any:
    rule = Product(a if isinstance(a, Operator) else None, checked=True)
    return _of_two(tracing_library(a, b), rule, a, b)


def inverse(a: Traced) -> Traced:
    """For other rules."""
    return Traced(_Pinv(Run(choose_solver("auto"), needs_nonsingular=True), None)(a.array, None))


def _of_two(home: Backend, rule: Rule, a: Any, b: Any, *others: Any) -> Array:
    matrix, b = None if isinstance(a, Operator) else placed(a, "a", home), placed(b, "b", home)
    x = rule(matrix, b[:, None, :] if b.ndim == 2 else b, *others)
    return x[..., 0, :] if b.ndim == 2 else x


@dataclass
class _Solving(Rule):
    """A rule whose last input is the ridge."""

    run: Run
    backend: Backend | None
    needs_result = True

    def __post_init__(self) -> None:
        self.info: Info | None = None

    def takes_stacks(self, is_stacked: Sequence[bool]) -> bool:
        return not is_stacked[-1]

    def run_with(self, ridge: Array | None) -> Run:
        if ridge is None:
            return self.run
        run = replace(self.run, ridge=ridge)
        if not run.ridge:
            raise InputError("A ridge that requires gradients must be positive, not zero.")
        return run

    def ridge(self, inputs: Sequence[Array]) -> Any:
        """As a number, or None where there is none."""
        return (self.run.ridge or None) if inputs[-1] is None else inputs[-1]


class _Pinv(_Solving):
    """Of the inputs a and ridge."""

    def value(self, *inputs: Array) -> Array:
        x, self.info = run_pinv(self.run_with(inputs[1]), inputs[0], self.backend, True)
        return x

    def tangent(self, inputs: Sequence[Array], x: Array, changes: Sequence[Array]) -> Array:
        by_a = self.by_a(pinv_tangent, inputs, x, changes[0])
        return by_a if inputs[1] is None else by_a + self._by_ridge(inputs, x) * changes[1]

    def gradients(self, inputs: Sequence[Array], x: Array, g: Array, needs: Any) -> list[Any]:
        return [
            self.by_a(pinv_gradient, inputs, x, g) if needs[0] else None,
            _inner(self._by_ridge(inputs, x), g) if needs[1] else None,
        ]

    def by_a(self, formula: Any, inputs: Sequence[Array], x: Array, z: Array) -> Array:
        a, inverse, ridge = Traced(inputs[0]), Traced(x), self.ridge(inputs)
        if self.run.rtol and ridge is None:
            xp = backend_of(x).xp
            kept = a @ (inverse @ a) if a.shape[-2] >= a.shape[-1] else a @ inverse @ a
            dropped, size = (
                xp.linalg.vector_norm(v.array, axis=(-3, -2, -1)) for v in (a - kept, a)
            )
            refuse(
                dropped > xp.finfo(x.dtype).eps ** 0.5 * size,
                "rtol has dropped singular values that are not zero, and quatreg has no derivative "
                "of that. Use a ridge in its place.",
            )
        return formula(a, inverse, Traced(z), ridge).array

    def _by_ridge(self, inputs: Sequence[Array], x: Array) -> Array:
        return pinv_by_ridge(Traced(inputs[0]), Traced(x), inputs[1]).array


@dataclass
class _Lstsq(_Solving):
    """Of the inputs a, b and ridge."""

    exact: bool
    operator: Operator | None
    checked: bool = True

    def value(self, *inputs: Array) -> Array:
        a, b, run = self.operator or inputs[0], inputs[1], self.run_with(inputs[2])
        if self.checked or 0 in b.shape:
            x, self.info = run_lstsq(run, a, b, self.backend, True, self.exact)
            return x
        # The solution is linear in each column, so the column's size can carry what is not finite.
        xp = backend_of(b).xp
        mixes_columns = self.operator and self.operator.linear == "real"
        peak = xp.max(xp.abs(b), axis=(-3, -2, -1) if mixes_columns else (-3, -1), keepdims=True)
        unit = xp.where(xp.isfinite(peak) & (peak > 0), b / peak, 0.0)
        return run_lstsq(run, a, unit, self.backend, False, self.exact) * peak

    def tangent(self, inputs: Sequence[Array], x: Array, changes: Sequence[Array]) -> Array:
        change = self._solve(inputs, Traced(changes[1]))
        if inputs[2] is not None:
            change = change + Traced(self._by_ridge(inputs, x) * changes[2])
        if self.operator:
            return change.array
        if self.exact and self.ridge(inputs) is None:
            return (change - self._solve(inputs, Traced(changes[0]) @ Traced(x))).array
        of_inverse = self._through_pinv(pinv_tangent, inputs, changes[0])
        return (change + Traced(of_inverse) @ Traced(inputs[1])).array

    def gradients(self, inputs: Sequence[Array], x: Array, g: Array, needs: Any) -> list[Any]:
        of_a, of_b = None, self._solve(inputs, Traced(g), adjoint=True)
        if needs[0] and self.exact and self.ridge(inputs) is None:
            of_a = -(of_b @ Traced(x).H).array
        elif needs[0]:
            of_inverse = Traced(g) @ Traced(inputs[1]).H
            of_a = self._through_pinv(pinv_gradient, inputs, of_inverse.array)
        return [of_a, of_b.array, _inner(self._by_ridge(inputs, x), g) if needs[2] else None]

    def _solve(self, inputs: Sequence[Array], b: Traced, adjoint: bool = False) -> Traced:
        operator, a = self.operator, inputs[0]
        if adjoint:
            operator, a = (operator.H, None) if operator else (None, Traced(a).H.array)
        quiet = replace(self.run, callback=None)
        rule = _Lstsq(quiet, self.backend, self.exact, operator, checked=False)
        return Traced(rule(a, b.array, inputs[2]))

    def _through_pinv(self, formula: Any, inputs: Sequence[Array], z: Array) -> Array:
        rule, of_pinv = _Pinv(replace(self.run, callback=None), self.backend), inputs[::2]
        return rule.by_a(formula, of_pinv, rule(*of_pinv), z)

    def _by_ridge(self, inputs: Sequence[Array], x: Array) -> Array:
        """`pinv_by_ridge` applied to b, by solves alone."""
        a, b = self.operator or Traced(inputs[0]), Traced(inputs[1])
        solve = partial(self._solve, inputs)
        if a.shape[-2] < a.shape[-1]:  # R^2 X = X L^2, and here L is the small one
            b = b - a @ Traced(x)
            rest = solve(b - a @ solve(b))
        else:
            rest = Traced(x) - solve(a @ Traced(x))
            rest = rest - solve(a @ rest)
        return -(solve(solve(Traced(x), adjoint=True)) + rest / inputs[2]).array


def _inner(a: Array, b: Array) -> Array:
    return backend_of(a).xp.sum(a * b)
