"""PyTorch on the CPU, CUDA or MPS."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from quatreg import Array, Backend, BackendUnavailableError, InputError, OutOfMemoryError


@dataclass(frozen=True)
class TorchBackend(Backend):
    """PyTorch on the CPU, CUDA or MPS."""

    name = "torch"

    @property
    def xp(self) -> Any:
        from array_api_compat import torch

        return torch

    def owns(self, array: object) -> bool:
        return isinstance(array, getattr(sys.modules.get("torch"), "Tensor", ()))

    def start(self) -> Self:
        try:
            import torch

            device = self.device or ("cuda" if torch.cuda.is_available() else "cpu")
            return type(self)(torch.zeros(1, device=device).device)
        except (ImportError, RuntimeError, AssertionError) as error:
            raise BackendUnavailableError(
                f"Backend 'torch' cannot run: {str(error).splitlines()[0]}. Run pip install "
                "'.[torch]' in the quatreg checkout, name a device that exists (torch:cpu), "
                "or choose backend 'numpy'."
            ) from error

    @property
    def is_gpu(self) -> bool:
        return bool(self.device.type != "cpu")

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        import torch

        if self.owns(values):
            values = _without_gradient(values)
        else:
            # Torch shares NumPy's memory, and takes neither read-only nor reversed arrays.
            values = torch.from_numpy(np.require(values, requirements=["C", "W"]))
        if self.device.type == "mps" and (dtype or values.dtype) == torch.float64:
            raise InputError("MPS has no float64. Pass float32, or choose backend 'torch:cpu'.")
        return values.to(device=self.device, dtype=dtype).contiguous()

    def to_numpy(self, array: Array) -> Array:
        return _without_gradient(array).numpy(force=True)

    @contextmanager
    def scope(self) -> Iterator[None]:
        import torch

        try:
            yield
        except torch.OutOfMemoryError as error:
            raise OutOfMemoryError(
                f"The device is out of memory ({error}). Use float32, or a Dask array."
            ) from error

    def synchronize(self) -> None:
        import torch

        if self.is_gpu:
            torch.accelerator.synchronize(self.device)

    def inverse_cholesky(self, a: Array) -> Array:
        import torch

        lower, failed = torch.linalg.cholesky_ex(a)
        if failed.any():
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        identity = torch.eye(a.shape[-1], dtype=a.dtype, device=a.device)
        return torch.linalg.solve_triangular(lower, identity, upper=False)

    def svd(self, a: Array, vectors: bool = True) -> Any:
        import torch

        try:
            return super().svd(a, vectors)
        except torch.linalg.LinAlgError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def sum_by_index(self, index: Array, values: Array, size: int) -> Array:
        return values.new_zeros(size).index_add_(0, index, values)

    def sparse(self, matrix: Any, dtype: Any) -> Any:
        import torch

        entries = matrix.tocoo()
        where = self.asarray(np.stack(entries.coords), torch.int64)
        values = self.asarray(entries.data, dtype)
        with torch.sparse.check_sparse_tensor_invariants():
            return torch.sparse_coo_tensor(where, values, entries.shape).coalesce()


def _without_gradient(tensor: Array) -> Array:
    import torch

    if tensor.requires_grad and torch.is_grad_enabled():
        raise InputError(
            "This tensor requires gradients, which quatreg does not compute. "
            "Pass tensor.detach(), or call inside torch.no_grad()."
        )
    return tensor.detach()
