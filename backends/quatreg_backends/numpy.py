"""NumPy on the CPU."""

import math
import threading
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from quatreg import Array, Backend, BackendUnavailableError, ConvergenceError, backend_of
from quatreg_backends import _kernels, _threads
from quatreg_backends._blas import BlasRoutines

# Fresh pages cost as much as the product itself near n = 200, so each thread keeps its buffers.
_buffers = threading.local()
_LARGEST_KEPT_BYTES = 2**26
# From this many matrices on, a loop over rows beats one call of LAPACK for each.
_MANY = 12
# A shorter transform is done before a second thread has woken.
_THREADED_FFT_FROM = 2**15


@dataclass(frozen=True)
class NumpyBackend(Backend):
    """NumPy on the CPU."""

    name = "numpy"
    xp = np
    _is_trusted = True
    device: Any = "cpu"

    def owns(self, array: object) -> bool:
        return isinstance(array, np.ndarray | np.generic)

    def start(self) -> Self:
        if self.device != "cpu":
            raise BackendUnavailableError(f"NumPy has no device {self.device!r}; use 'numpy'.")
        return self

    @property
    def kernels(self) -> _kernels.CompiledKernels | None:
        if _threads.unseen_limits:
            _threads.lift_ended_limits()
        return _kernels.chosen()

    @property
    def _kernel_sets(self) -> tuple[Any, ...]:
        return self.kernels, _BLAS

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        return np.asarray(values, dtype=dtype, order="C")

    def to_numpy(self, array: Array) -> Array:
        if hasattr(array, "__dask_graph__"):  # its blocks may be on a device
            return backend_of(computed := array.compute()).to_numpy(computed)
        return np.asarray(array)

    def scratch(self, slot: str, shape: tuple[int, ...], dtype: Any) -> Array:
        size = math.prod(shape) * dtype.itemsize
        if size > _LARGEST_KEPT_BYTES:
            return np.empty(shape, dtype)
        if len(getattr(_buffers, slot, ())) < size:
            setattr(_buffers, slot, np.empty(size, np.uint8))
        return np.ndarray(shape, dtype, getattr(_buffers, slot))

    def matmul_into(self, out: Array, a: Array, b: Array) -> None:
        np.matmul(a, b, out=out)

    def to_complex(self, pairs: Array) -> Array:
        dtype = np.complex64 if pairs.dtype == np.float32 else np.complex128
        return np.ascontiguousarray(pairs).view(dtype)[..., 0]

    def to_pairs(self, values: Array) -> Array:
        return np.ascontiguousarray(values)[..., None].view(values.real.dtype)

    def inverse_cholesky(self, a: Array) -> Array:
        lower = np.linalg.cholesky(a)
        inverse = np.zeros_like(lower)
        (_invert_by_halves if math.prod(a.shape[:-2]) < _MANY else _invert_by_rows)(lower, inverse)
        return inverse

    def qr_triangle(self, a: Array) -> Array:
        return np.linalg.qr(a, mode="r")

    def svd(self, a: Array, vectors: bool = True) -> Any:
        try:
            return np.linalg.svd(a, full_matrices=False) if vectors else np.linalg.svdvals(a)
        except np.linalg.LinAlgError:
            return _svd_by_qr_iteration(a, vectors)

    def dct(self, planes: Array, inverse: bool = False) -> Array:
        from scipy.fft import dctn, idctn

        return (idctn if inverse else dctn)(planes, axes=(-2, -1), norm="ortho")

    def fft(self, values: Array, sizes: Any, axes: Any, norm: str, inverse: bool) -> Array:
        from scipy.fft import fftn, ifftn

        kernels, is_large = self.kernels, values.size >= _THREADED_FFT_FROM
        workers = kernels.module.thread_count() if kernels and is_large else 1
        return (ifftn if inverse else fftn)(values, sizes, axes, norm, True, workers)

    def sparse(self, matrix: Any, dtype: Any) -> Any:
        return matrix.astype(dtype, copy=False)


_BLAS = BlasRoutines(NumpyBackend())


# NumPy has no triangular inverse, and SciPy's would wake a second pool of BLAS threads.
def _invert_by_halves(lower: Array, out: Array) -> None:
    h = lower.shape[-1] // 2
    if h < 12:
        out[...] = np.linalg.inv(lower)
        return
    top, bottom = out[..., :h, :h], out[..., h:, h:]
    _invert_by_halves(lower[..., :h, :h], top)
    _invert_by_halves(lower[..., h:, h:], bottom)
    np.negative(bottom @ (lower[..., h:, :h] @ top), out=out[..., h:, :h])


def _invert_by_rows(lower: Array, out: Array) -> None:
    pivots = 1 / np.linalg.diagonal(lower).real
    lower *= -pivots[..., None]
    for i in range(lower.shape[-1]):
        np.matmul(lower[..., i, None, :i], out[..., :i, :i], out=out[..., i, None, :i])
        out[..., i, i] = pivots[..., i]


def _svd_by_qr_iteration(a: Array, vectors: bool) -> Any:
    """LAPACK's slower driver, which converges where divide and conquer does not."""
    from scipy.linalg import svd

    try:
        each = [
            svd(matrix, full_matrices=False, lapack_driver="gesvd")
            for matrix in a.reshape(-1, *a.shape[-2:])
        ]
    except (np.linalg.LinAlgError, ValueError) as error:
        raise ConvergenceError(
            "LAPACK's SVD did not converge with either driver (gesdd, gesvd). "
            "Try solver='ns', or a small ridge."
        ) from error
    u, s, vh = (np.stack(f).reshape(*a.shape[:-2], *f[0].shape) for f in zip(*each, strict=True))
    return (u, s, vh) if vectors else s
