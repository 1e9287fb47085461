"""The kernels for tensors on the CPU, whose memory a NumPy array can share at no cost."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from quatreg import Backend
from quatreg_backends._kernels import CompiledKernels
from quatreg_backends.numpy import NumpyBackend


@dataclass(frozen=True)
class TensorsAsArrays(NumpyBackend):
    """Serves a whole call. PyTorch's own operations between the kernels would wake its threads."""

    name = "torch"


class KernelsOnTensors:
    """Serves single operations, for the code that must go on seeing tensors: that of plugins."""

    def __init__(self, kernels: CompiledKernels, backend: Backend) -> None:
        self.kernels, self.backend = kernels, backend

    def method_for_small(self, *_: int) -> None:
        return None

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.kernels, name)
        return self._on_tensors(found) if callable(found) else found

    def _on_tensors(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *arguments: self._as_tensor(kernel(*map(self._as_array, arguments)))

    def _as_array(self, value: Any) -> Any:
        if self.backend.owns(value):
            return self.backend.to_numpy(value)
        if hasattr(value, "adjoint"):
            data = self.backend.to_numpy(value.data)
            return SimpleNamespace(data=data, adjoint=value.adjoint, shape=tuple(value.shape))
        return value

    def _as_tensor(self, value: Any) -> Any:
        import torch

        if isinstance(value, tuple):
            return tuple(map(self._as_tensor, value))
        if value is None or type(value) is float:
            return value
        return torch.from_numpy(np.asarray(value))
