"""The kernels for tensors on the CPU, whose memory a NumPy array can share at no cost."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from quatreg import Backend, QMatrix
from quatreg.algebra import Factored
from quatreg_backends._kernels import CompiledKernels
from quatreg_backends.numpy import NumpyBackend


@dataclass(frozen=True)
class TensorsAsArrays(NumpyBackend):
    """Serves a whole call. PyTorch's own operations between the kernels would wake its threads."""

    name = "torch"
    _is_trusted = True


AS_ARRAYS = TensorsAsArrays()


class KernelsOnTensors:
    """Serves single operations, for the code that must go on seeing tensors: that of plugins.

    It declines tensors that need gradients, since autograd can follow the portable forms.
    """

    def __init__(self, kernels: CompiledKernels, backend: Backend) -> None:
        self._kernels, self._backend = kernels, backend

    def __getattr__(self, name: str) -> Any:
        # The driver takes the first on whole calls alone, and PyTorch does the second well.
        if name in ("solve_small", "joined_columns"):
            raise AttributeError(name)
        found = getattr(self._kernels, name)
        return partial(self._call, found) if callable(found) else found

    def _call(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        if any(map(self._needs_gradients, arguments)):
            return None
        return self._as_tensor(kernel(*map(self._as_array, arguments)))

    def _needs_gradients(self, value: Any) -> bool:
        value = getattr(value, "_operand", value)
        data = value.data if _is_operand(value) else value
        return self._backend.owns(data) and self._backend.is_differentiated(data)

    def _as_array(self, value: Any) -> Any:
        return _converted(value, self._backend.owns, self._backend.to_numpy, AS_ARRAYS)

    def _as_tensor(self, value: Any) -> Any:
        import torch

        if isinstance(value, tuple):
            return tuple(map(self._as_tensor, value))
        if isinstance(value, Factored):
            return _FactorOnTensors(value, self)
        if callable(value):
            return partial(self._call, value)
        return _converted(
            value, AS_ARRAYS.owns, lambda x: torch.from_numpy(np.asarray(x)), self._backend
        )


def _converted(
    value: Any, is_array: Callable[[Any], bool], convert: Callable[[Any], Any], target: Backend
) -> Any:
    """An array, a `QMatrix` or a product's operand, in the other library. All else stays."""
    if isinstance(value, QMatrix):
        matrix = QMatrix.wrap(convert(value._operand.data), target)
        return matrix.H if value._operand.adjoint else matrix
    if is_array(value):
        return convert(value)
    return type(value)(convert(value.data), value.adjoint) if _is_operand(value) else value


def _is_operand(value: Any) -> bool:
    return isinstance(getattr(value, "adjoint", None), bool)


@dataclass(frozen=True)
class _FactorOnTensors(Factored):
    factor: Factored
    kernels: KernelsOnTensors

    @property
    def shape(self) -> tuple[int, ...]:
        return self.factor.shape

    @property
    def H(self) -> Factored:
        return _FactorOnTensors(self.factor.H, self.kernels)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        return cast(QMatrix, self.kernels._call(self.factor.__matmul__, x))

    def dense(self) -> QMatrix:
        return cast(QMatrix, self.kernels._call(self.factor.dense))
