"""CuPy on a CUDA device."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

from quatreg import Array, Backend, BackendUnavailableError, OutOfMemoryError

_REMEDY = (
    "It needs an NVIDIA GPU, its driver, and pip install '.[cuda12]' (or '.[cuda13]') in the "
    "quatreg checkout. To compute on the CPU, choose backend 'numpy' (QUATREG_BACKEND=numpy)."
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
        except (ImportError, RuntimeError, OSError, ValueError) as error:
            raise BackendUnavailableError(
                f"Backend 'cupy' cannot run: {error}. {_REMEDY}"
            ) from error
        return type(self)(device)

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
            with cupy.cuda.Device(self.device.id), cupyx.errstate(linalg="raise"), _without_tf32():
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise OutOfMemoryError(
                f"The GPU is out of memory ({error}). Use float32, backend 'numpy', "
                "or a Dask array chunked by rows."
            ) from error

    def synchronize(self) -> None:
        self.device.synchronize()

    def inverse_cholesky(self, a: Array) -> Array:
        import cupy
        from cupyx.scipy.linalg import solve_triangular

        lower = cupy.linalg.cholesky(a)
        if a.ndim > 2:
            return cupy.linalg.inv(lower)
        return solve_triangular(lower, cupy.eye(len(a), dtype=a.dtype), lower=True)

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
def _prove(number: int) -> None:
    """CuPy imports without a device and loads cuBLAS late: only a product proves both."""
    import cupy

    with cupy.cuda.Device(number):
        cupy.ones((2, 2)) @ cupy.ones((2, 2))


@contextmanager
def _without_tf32() -> Iterator[None]:
    """CUPY_TF32=1 would round float32 products to ten bits. CuPy has no public switch for it."""
    from cupy._core import _routines_linalg as products

    with ExitStack() as undo:
        for dtype in ("float32", "complex64"):
            if (before := products.get_compute_type(dtype)) == products.COMPUTE_TYPE_TF32:
                undo.callback(products.set_compute_type, dtype, before)
                products.set_compute_type(dtype, products.COMPUTE_TYPE_DEFAULT)
        yield
