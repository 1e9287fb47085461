"""CuPy on a CUDA device."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from quatreg import Array, Backend, BackendUnavailableError, ConvergenceError, OutOfMemoryError
from quatreg_backends._process_setting import WhileAnyThreadIsInside

# cuSOLVER's gesvd counts in 32 bits, and is reported to be wrong from a side of 19,000.
_LONGEST_SVD_SIDE = 16_384
_REMEDY = (
    'It needs an NVIDIA GPU, its driver, and pip install "quatreg[cuda12]" or "quatreg[cuda13]" '
    '(in a checkout, ".[cuda12]"). '
    "To compute on the CPU, choose backend 'numpy' (QUATREG_BACKEND=numpy)."
)


@dataclass(frozen=True)
class CupyBackend(Backend):
    """CuPy on a CUDA device."""

    name = "cupy"
    is_gpu = True

    def __post_init__(self) -> None:
        if isinstance(self.device, str):  # from a name such as cupy:1, or from a pickle
            with suppress(ImportError, ValueError):  # `start` says what is wrong
                import cupy

                object.__setattr__(self, "device", cupy.cuda.Device(int(self.device)))

    @property
    def xp(self) -> Any:
        from array_api_compat import cupy

        return cupy

    def owns(self, array: object) -> bool:
        return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))

    def start(self) -> Self:
        try:
            import cupy

            device = cupy.cuda.Device(None if self.device is None else int(self.device))
            _prove(device.id)
        except _errors_at_start() as error:
            raise BackendUnavailableError(
                f"Backend 'cupy' cannot run: {error}. {_REMEDY}"
            ) from error
        return type(self)(device)

    @property
    def kernels(self) -> Any:
        return None if self.device is None else _cuda_kernels()

    def __hash__(self) -> int:
        return hash(getattr(self.device, "id", self.device))

    def __reduce__(self) -> tuple[Any, ...]:
        """CuPy's devices do not pickle, so their number travels."""
        return type(self), (str(self.device.id) if hasattr(self.device, "id") else self.device,)

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        import cupy

        with self.scope():
            return cupy.asarray(values, dtype=dtype, order="C")

    def to_numpy(self, array: Array) -> Array:
        return array.get()

    @contextmanager
    def scope(self) -> Iterator[None]:
        import cupy
        import cupyx

        try:
            # Creation functions ignore device=, and factorisations fail silently by default.
            device = cupy.cuda.Device(self.device.id)
            with super().scope(), device, cupyx.errstate(linalg="raise"), _WITHOUT_TF32:
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise OutOfMemoryError(
                f"The GPU is out of memory ({error}). Use float32, backend 'numpy', "
                "or a Dask array chunked by rows."
            ) from error
        except cupy.cuda.compiler.CompileException as error:
            raise BackendUnavailableError(f"CuPy cannot compile: {error}. {_REMEDY}") from error
        except _cupy_errors() as error:
            raise ConvergenceError(f"cuSOLVER failed ({error}). Try backend 'numpy'.") from error

    def synchronize(self) -> None:
        self.device.synchronize()

    def inverse_cholesky(self, a: Array) -> Array:
        import cupy
        from cupyx.scipy.linalg import solve_triangular

        lower = cupy.linalg.cholesky(a)
        if a.ndim > 2:
            return cupy.linalg.inv(lower)
        return solve_triangular(lower, cupy.eye(len(a), dtype=a.dtype), lower=True)

    def to_complex(self, pairs: Array) -> Array:
        import cupy

        dtype = cupy.complex64 if pairs.dtype == cupy.float32 else cupy.complex128
        return cupy.ascontiguousarray(pairs).view(dtype)[..., 0]

    def inverse(self, a: Array) -> Array:
        with _without_waiting():
            return super().inverse(a)

    def inverse_triangle(self, upper: Array) -> Array:
        return self.inverse(upper)

    def qr(self, a: Array) -> tuple[Array, Array]:
        with _without_waiting():
            return super().qr(a)

    def eigh(self, a: Array, vectors: bool = True) -> Any:
        with _without_waiting() if vectors else nullcontext():
            return super().eigh(a, vectors)

    def svd(self, a: Array, vectors: bool = True) -> Any:
        if max(a.shape[-2:]) > _LONGEST_SVD_SIDE:
            return self._svd_by_qr(a, vectors)
        with _without_waiting() if vectors else nullcontext():
            return super().svd(a, vectors)

    def _svd_by_qr(self, a: Array, vectors: bool) -> Any:
        """By the SVD of the triangle, on the host if that is still too large."""
        if is_wide := a.shape[-2] < a.shape[-1]:
            a = a.mT
        q, r = self.qr(a)
        if r.shape[-1] <= _LONGEST_SVD_SIDE:
            found = self.svd(r, vectors)
        elif vectors:
            found = tuple(map(self.asarray, np.linalg.svd(r.get())))
        else:
            found = self.asarray(np.linalg.svdvals(r.get()))
        if not vectors:
            return found
        u, s, vh = q @ found[0], found[1], found[2]
        return (vh.mT, s, u.mT) if is_wide else (u, s, vh)

    def _free_memory(self) -> float:
        import cupy

        with self.scope():
            return float(self.device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())

    def qr_triangle(self, a: Array) -> Array:
        import cupy

        return cupy.linalg.qr(a, mode="r")

    def dct(self, planes: Array, inverse: bool = False) -> Array:
        from cupyx.scipy.fft import dctn, idctn

        return (idctn if inverse else dctn)(planes, axes=(-2, -1), norm="ortho")

    def sum_by_index(self, index: Array, values: Array, size: int) -> Array:
        import cupy

        return cupy.bincount(index, weights=values, minlength=size).astype(values.dtype)

    def sparse(self, matrix: Any, dtype: Any) -> Any:
        from cupyx.scipy.sparse import csr_matrix

        return csr_matrix(matrix.astype(dtype))


@cache
def _cuda_kernels() -> Any:
    if os.environ.get("QUATREG_KERNELS", "").strip().lower() == "off":
        return None
    from quatreg_backends._cuda_kernels import CudaKernels

    return CudaKernels()


def _cupy_errors() -> tuple[type[Exception], ...]:
    """The errors of the compiler and of cuSOLVER, as far as CuPy has loaded those."""
    names = {
        "cupy.cuda.compiler": "CompileException",
        "cupy_backends.cuda.libs.cusolver": "CUSOLVERError",
        "nvmath.bindings.cusolverDn": "cuSOLVERError",
    }
    found = (getattr(sys.modules.get(module), name, None) for module, name in names.items())
    return tuple(filter(None, found))


def _errors_at_start() -> tuple[type[Exception], ...]:
    return ImportError, RuntimeError, OSError, ValueError, *_cupy_errors()


def _without_waiting() -> Any:
    """Reading cuSOLVER's status would wait for the device. Factors are checked anyway."""
    import cupyx

    return cupyx.errstate(linalg="ignore")


@cache
def _prove(number: int) -> None:
    """CuPy imports without a device and loads cuBLAS late: only a product proves both."""
    import cupy

    with cupy.cuda.Device(number):
        cupy.ones((2, 2)) @ cupy.ones((2, 2))


def _switch_tf32_off(undo: ExitStack) -> None:
    """CUPY_TF32=1 would round float32 products to ten bits. CuPy has no public switch for it."""
    from cupy._core import _routines_linalg as products

    for dtype in ("float32", "complex64"):
        if (before := products.get_compute_type(dtype)) == products.COMPUTE_TYPE_TF32:
            undo.callback(products.set_compute_type, dtype, before)
            products.set_compute_type(dtype, products.COMPUTE_TYPE_DEFAULT)


_WITHOUT_TF32 = WhileAnyThreadIsInside(_switch_tf32_off)
