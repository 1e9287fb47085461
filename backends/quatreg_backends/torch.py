"""PyTorch on the CPU, CUDA or MPS."""

import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from quatreg import (
    Array,
    Backend,
    BackendUnavailableError,
    ConvergenceError,
    InputError,
    OutOfMemoryError,
)
from quatreg_backends import _kernels
from quatreg_backends._process_setting import WhileAnyThreadIsInside
from quatreg_backends._shared_memory import AS_ARRAYS, KernelsOnTensors

# The batched eigh of CUDA is reported to fail near 32,000 matrices.
_LARGEST_EIGH_STACK = 2**14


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
                '"quatreg[torch]" (in a checkout, ".[torch]"), name a device that exists '
                "(torch:cpu), or choose backend 'numpy'."
            ) from error

    @property
    def is_gpu(self) -> bool:
        return bool(self.device.type != "cpu")

    @property
    def stand_in(self) -> Backend | None:
        return None if self.is_gpu or _kernels.chosen() is None else AS_ARRAYS

    @property
    def kernels(self) -> Any:
        kernels = None if self.device is None or self.is_gpu else _kernels.chosen()
        return kernels and KernelsOnTensors(kernels, self)

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        import torch

        if isinstance(values, torch.Tensor):
            values = _autograd().values_of(values)
        else:
            # Torch shares NumPy's memory, and takes neither read-only nor reversed arrays.
            host = np.asarray(values, order="C")
            is_shareable = host.flags.writeable and min(host.strides, default=0) >= 0
            values = torch.from_numpy(host if is_shareable else host.copy())
        if self.device.type == "mps" and (dtype or values.dtype) == torch.float64:
            raise InputError("MPS has no float64. Pass float32, or choose backend 'torch:cpu'.")
        return values.to(self.device, dtype).contiguous()

    def to_numpy(self, array: Array) -> Array:
        return _autograd().to_numpy(array)

    @contextmanager
    def scope(self) -> Iterator[None]:
        import torch

        try:
            with super().scope(), _FULL_PRECISION, torch.autocast(self.device.type, enabled=False):
                yield
        except torch.linalg.LinAlgError as error:
            raise ConvergenceError(f"PyTorch's factorisation failed: {error}") from error
        except torch.OutOfMemoryError as error:
            raise OutOfMemoryError(
                f"The device is out of memory ({error}). Use float32, or a Dask array."
            ) from error

    def synchronize(self) -> None:
        import torch

        if self.is_gpu:
            torch.accelerator.synchronize(self.device)

    def is_differentiated(self, array: Array) -> bool:
        return bool(_autograd().is_traced(array))

    def with_derivatives(self, rule: Any, *inputs: Array) -> Array:
        return _autograd().by_rule(rule, *inputs)

    def eigh(self, a: Array, vectors: bool = True) -> Any:
        if self.is_gpu and math.prod(a.shape[:-2]) > _LARGEST_EIGH_STACK:
            return self._eigh_in_pieces(a, vectors)
        found = super().eigh(self._where_possible(a), vectors)
        return tuple(each.to(a.device) for each in found) if vectors else found.to(a.device)

    def _eigh_in_pieces(self, a: Array, vectors: bool) -> Any:
        import torch

        found = [self.eigh(each, vectors) for each in a.flatten(0, -3).split(_LARGEST_EIGH_STACK)]
        if not vectors:
            return torch.cat(found).reshape(a.shape[:-1])
        w, v = map(torch.cat, zip(*found, strict=True))
        return w.reshape(a.shape[:-1]), v.reshape(a.shape)

    def _free_memory(self) -> float:
        import torch

        if self.device.type != "cuda":
            return math.inf
        return float(torch.cuda.mem_get_info(self.device)[0])

    def inverse_cholesky(self, a: Array) -> Array:
        import torch

        lower = self._where_possible(self.cholesky(a))
        identity = torch.eye(a.shape[-1], dtype=a.dtype, device=lower.device)
        return torch.linalg.solve_triangular(lower, identity, upper=False).to(a.device)

    def cholesky(self, a: Array) -> Array:
        import torch

        lower, failed = torch.linalg.cholesky_ex(self._where_possible(a))
        if failed.any():
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return lower.to(a.device)

    def inverse_triangle(self, upper: Array) -> Array:
        return self.inverse(upper)  # solve_triangular would not read the blocks on the diagonal

    def inverse(self, a: Array) -> Array:
        import torch

        return torch.linalg.inv_ex(self._where_possible(a))[0].to(a.device)

    def qr(self, a: Array) -> tuple[Array, Array]:
        q, r = super().qr(self._where_possible(a))
        return q.to(a.device), r.to(a.device)

    def svd(self, a: Array, vectors: bool = True) -> Any:
        import torch

        try:
            if self.device.type == "cuda" and a.ndim == 2:
                # The default, gesvdj, leaves ten times the residual that the check allows.
                if vectors:
                    return torch.linalg.svd(a, full_matrices=False, driver="gesvd")
                return torch.linalg.svdvals(a, driver="gesvd")
            found = super().svd(self._where_possible(a), vectors)
        except torch.linalg.LinAlgError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return tuple(each.to(a.device) for each in found) if vectors else found.to(a.device)

    def _where_possible(self, a: Array) -> Array:
        """MPS lacks the complex factorisations, so those run on the host."""
        return a.cpu() if self.device.type == "mps" else a

    def sum_by_index(self, index: Array, values: Array, size: int) -> Array:
        return values.new_zeros(size).index_add_(0, index, values)

    def sparse(self, matrix: Any, dtype: Any) -> Any:
        import torch

        entries = matrix.tocoo()
        where = self.asarray(np.stack(entries.coords), torch.int64)
        values = self.asarray(entries.data, dtype)
        with torch.sparse.check_sparse_tensor_invariants():
            return torch.sparse_coo_tensor(where, values, entries.shape).coalesce()


@cache
def _autograd() -> Any:
    from quatreg_backends import _autograd

    return _autograd


def _keep_full_precision(undo: ExitStack) -> None:
    """Keeps float32 products from being rounded to TF32 or bfloat16."""
    import torch

    if not hasattr(torch.backends, "fp32_precision"):  # before PyTorch 2.9
        undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        torch.set_float32_matmul_precision("highest")
        return
    for products in (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul):
        if (before := products.fp32_precision) not in ("none", "ieee"):
            # A value that was inherited must be inherited again, or later global changes are lost.
            products.fp32_precision = "none"
            own = "none" if products.fp32_precision == before else before
            undo.callback(setattr, products, "fp32_precision", own)
            products.fp32_precision = "ieee"


_FULL_PRECISION = WhileAnyThreadIsInside(_keep_full_precision)
