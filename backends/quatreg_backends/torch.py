"""PyTorch on the CPU, CUDA or MPS."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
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
            values = _plain(values)
        else:
            # Torch shares NumPy's memory, and takes neither read-only nor reversed arrays.
            host = np.require(values, requirements=["C", "W"])
            values = torch.from_numpy(host.copy() if min(host.strides, default=0) < 0 else host)
        if self.device.type == "mps" and (dtype or values.dtype) == torch.float64:
            raise InputError("MPS has no float64. Pass float32, or choose backend 'torch:cpu'.")
        return values.to(device=self.device, dtype=dtype).contiguous()

    def to_numpy(self, array: Array) -> Array:
        array = _plain(array)
        return (array.float() if array.dtype == self.xp.bfloat16 else array).numpy(force=True)

    @contextmanager
    def scope(self) -> Iterator[None]:
        import torch

        try:
            with _FULL_PRECISION, torch.autocast(self.device.type, enabled=False):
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
        return _is_differentiated(array)

    def with_derivatives(self, rule: Any, *inputs: Array) -> Array:
        from quatreg_backends._autograd import ByRule

        return ByRule.apply(rule, *inputs)

    def eigh(self, a: Array, vectors: bool = True) -> Any:
        found = super().eigh(self._where_possible(a), vectors)
        return tuple(each.to(a.device) for each in found) if vectors else found.to(a.device)

    def inverse_cholesky(self, a: Array) -> Array:
        return self.inverse_triangle(self.cholesky(a).mT).mT

    def cholesky(self, a: Array) -> Array:
        import torch

        lower, failed = torch.linalg.cholesky_ex(self._where_possible(a))
        if failed.any():
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return lower.to(a.device)

    def inverse_triangle(self, upper: Array) -> Array:
        import torch

        r = self._where_possible(upper)
        identity = torch.eye(r.shape[-1], dtype=r.dtype, device=r.device)
        return torch.linalg.solve_triangular(r, identity, upper=True).to(upper.device)

    def inverse(self, a: Array) -> Array:
        import torch

        return torch.linalg.inv_ex(self._where_possible(a))[0].to(a.device)

    def qr(self, a: Array) -> tuple[Array, Array]:
        q, r = super().qr(self._where_possible(a))
        return q.to(a.device), r.to(a.device)

    def svd(self, a: Array, vectors: bool = True) -> Any:
        import torch

        try:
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


def _plain(tensor: Array) -> Array:
    """The values of a dense tensor. Dropping a derivative silently would make it zero."""
    import torch

    if tensor.layout != torch.strided:
        raise InputError(
            "This tensor is sparse. Pass tensor.to_dense(), or SciPy matrices to from_sparse."
        )
    if torch._C._functorch.is_batchedtensor(tensor):
        raise InputError("quatreg cannot run under torch.vmap. Pass the whole stack instead.")
    if _is_differentiated(tensor):
        raise InputError(
            "This tensor requires gradients, which only pinv, lstsq, solve, inv and matmul give. "
            "Pass tensor.detach(), or call inside torch.no_grad()."
        )
    return tensor.detach()


def _is_differentiated(tensor: Array) -> bool:
    import torch

    if tensor.requires_grad and torch.is_grad_enabled():
        return True
    if tensor.layout != torch.strided or torch._C._functorch.is_batchedtensor(tensor):
        return False
    return torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


class _FullPrecision:
    """Keeps float32 products from being rounded to TF32 or bfloat16.

    That setting belongs to the whole process, so the last thread to leave restores it.
    """

    def __init__(self) -> None:
        self.lock, self.depth, self.undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        import torch

        with self.lock:
            self.depth += 1
            if self.depth > 1:
                return
            if not hasattr(torch.backends, "fp32_precision"):  # before PyTorch 2.9
                before = torch.get_float32_matmul_precision()
                self.undo.callback(torch.set_float32_matmul_precision, before)
                torch.set_float32_matmul_precision("highest")
                return
            for products in (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul):
                if products.fp32_precision not in ("none", "ieee"):
                    self.undo.callback(setattr, products, "fp32_precision", products.fp32_precision)
                    products.fp32_precision = "ieee"

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.depth -= 1
            if not self.depth:
                self.undo.close()


_FULL_PRECISION = _FullPrecision()
