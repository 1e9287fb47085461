"""What the core asks of an array library beyond the array API."""

import math
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from quatreg.backend import tuning
from quatreg.errors import CapabilityError, InputError, OutOfMemoryError
from quatreg.runtime import memory

Array: TypeAlias = Any
"""An array of any library that follows the array API."""


@dataclass(frozen=True)
class Backend:
    """An array library on one device.

    A subclass gives `name`, `xp` and `owns`. Every other method has a default that uses the
    standard alone; override one where the library has something better.

    .. seealso:: `backends`, `quatreg.testing.check_backend`

    >>> quatreg.backends()["numpy"].asarray([1.0, 2.0])
    array([1., 2.])
    """

    name: ClassVar[str]
    device: Any = None
    """Where arrays are made. None is the library's default."""
    _has_scope: ClassVar[bool] = False
    _is_trusted: ClassVar[bool] = False
    """Whether it computes with quatreg's own CPU code. No subclass inherits this."""

    def __init_subclass__(cls) -> None:
        cls._has_scope = cls.scope is not Backend.scope
        cls._is_trusted = vars(cls).get("_is_trusted", False)

    @property
    def xp(self) -> Any:
        """The array API namespace. Import the library here, not at the top of the file."""
        raise NotImplementedError

    def owns(self, array: object) -> bool:
        """Whether `array` is of this library. It must not import the library."""
        raise NotImplementedError

    def beside(self, array: Array) -> Self:
        """This backend on the device of one of its arrays."""
        return type(self)(array.device)

    def start(self) -> Self:
        """This backend ready to compute, or `BackendUnavailableError` with the remedy."""
        return self

    @property
    def is_gpu(self) -> bool:
        """Whether the started backend computes on an accelerator."""
        return False

    @property
    def is_mutable(self) -> bool:
        """Whether arrays can be written to. Otherwise NumPy computes for them.

        :meta private:
        """
        return True

    @property
    def kernels(self) -> Any:
        """An object with a method for each routine that this backend replaces, or None.

        Any subset will do. The routines are those marked ``@replaceable``.

        :meta private:
        """
        return None

    @property
    def _kernel_sets(self) -> tuple[Any, ...]:
        """The objects that are asked for a routine, in turn."""
        return (self.kernels,)

    @property
    def _tuning(self) -> tuning.Tuning:
        return tuning.GPU if self.is_gpu else tuning.CPU

    @property
    def stand_in(self) -> "Backend | None":
        """A quicker backend on NumPy arrays that share the memory of this one's.

        :meta private:
        """
        return None

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """NumPy data, or an array of this library, on this device."""
        return self.xp.asarray(values, dtype=dtype, device=self.device)

    def to_numpy(self, array: Array) -> Array:
        """Bring an array to the host."""
        return np.from_dlpack(np.asarray(array) if np.isscalar(array) else array, device="cpu")

    def scope(self) -> AbstractContextManager[None]:
        """Surrounds each computation: selects the device and full precision, translates errors."""
        # Overflow and NaN are found by checking the answer, so warnings would only repeat that.
        return np.errstate(all="ignore")

    def is_differentiated(self, array: Array) -> bool:
        """Whether the library wants derivatives with respect to one of its arrays.

        :meta private:
        """
        return False

    def with_derivatives(self, rule: Any, *inputs: Array) -> Array:
        """``rule.value(*inputs)``, differentiable by the rule (quatreg/backend/derivatives.py).

        :meta private:
        """
        raise NotImplementedError

    def synchronize(self) -> None:
        """Wait for the device."""

    def _free_memory(self) -> float:
        """The bytes that a device with memory of its own has left."""
        return math.inf

    def scratch(self, slot: str, shape: tuple[int, ...], dtype: Any) -> Array:
        """Uninitialised memory, valid until this thread next asks for the same slot."""
        return self.xp.empty(shape, dtype=dtype, device=self.device)

    def matmul_into(self, out: Array, a: Array, b: Array) -> None:
        """Write ``a @ b`` into the view `out`."""
        out[...] = a @ b

    def to_complex(self, pairs: Array) -> Array:
        """Read a last axis of length 2 as real and imaginary parts."""
        xp = self.xp
        dtype = xp.complex64 if pairs.dtype == xp.float32 else xp.complex128
        return xp.astype(pairs[..., 0], dtype) + 1j * xp.astype(pairs[..., 1], dtype)

    def to_pairs(self, values: Array) -> Array:
        """The inverse of `to_complex`."""
        return self.xp.stack([self.xp.real(values), self.xp.imag(values)], axis=-1)

    def inverse_cholesky(self, a: Array) -> Array:
        """The inverse of the lower Cholesky factor; NumPy's `LinAlgError` where there is none."""
        return self.xp.linalg.inv(self.xp.linalg.cholesky(a))

    def cholesky(self, a: Array) -> Array:
        """The lower Cholesky factor; NumPy's `LinAlgError` where there is none."""
        return self.xp.linalg.cholesky(a)

    def eigh(self, a: Array, vectors: bool = True) -> Any:
        """``(w, v)`` of a Hermitian matrix, or `w` alone."""
        return self.xp.linalg.eigh(a) if vectors else self.xp.linalg.eigvalsh(a)

    def inverse_triangle(self, upper: Array) -> Array:
        """The inverse of an upper triangular matrix, real or complex.

        A complex one may have full 2 x 2 blocks on its diagonal, as `quatreg.algebra.embed` makes
        of a quaternion triangle. A routine that reads one triangle alone is then wrong.
        """
        return self.xp.linalg.inv(upper)

    def inverse(self, a: Array) -> Array:
        """The inverse by LU. A singular matrix gives NumPy's `LinAlgError`, or any result."""
        return self.xp.linalg.inv(a)

    def qr(self, a: Array) -> tuple[Array, Array]:
        """The thin QR factorisation, real or complex."""
        q, r = self.xp.linalg.qr(a)
        return q, r

    def qr_triangle(self, a: Array) -> Array:
        """R of the thin QR factorisation, without Q where the library can."""
        return self.xp.linalg.qr(a)[1]

    def svd(self, a: Array, vectors: bool = True) -> Any:
        """Thin ``(u, s, vh)``, or `s` alone."""
        linalg = self.xp.linalg
        return linalg.svd(a, full_matrices=False) if vectors else linalg.svdvals(a)

    def dct(self, planes: Array, inverse: bool = False) -> Array:
        """The orthonormal type-2 cosine transform over the last two axes."""
        from scipy.fft import dct

        rows, columns = (
            self.asarray(dct(np.eye(n), axis=0, norm="ortho"), planes.dtype)
            for n in planes.shape[-2:]
        )
        return rows.mT @ planes @ columns if inverse else rows @ planes @ columns.mT

    def fft(self, values: Array, sizes: Any, axes: Any, norm: str, inverse: bool) -> Array:
        """The standard's ``fftn`` or ``ifftn``, which may overwrite the values.

        :meta private:
        """
        transform = self.xp.fft.ifftn if inverse else self.xp.fft.fftn
        return transform(values, s=sizes, axes=axes, norm=norm)

    def sum_by_index(self, index: Array, values: Array, size: int) -> Array:
        """``out[i]`` is the sum of the `values` whose `index` is i. The default uses the host."""
        sums = np.bincount(self.to_numpy(index), self.to_numpy(values), size)
        return self.asarray(sums, values.dtype)

    def sparse(self, matrix: Any, dtype: Any) -> Any:
        """A SciPy CSR matrix as something that multiplies this backend's 2-D arrays with ``@``."""
        raise CapabilityError(f"Backend {self.name!r} has no sparse matrices. Use 'numpy'.")


@dataclass(frozen=True)
class StandardBackend(Backend):
    """Serves arrays of a library that follows the standard and has no backend of its own."""

    name = "array-api"
    namespace: Any = None

    @property
    def xp(self) -> Any:
        return self.namespace

    def owns(self, array: object) -> bool:
        find = getattr(array, "__array_namespace__", None)
        return find is not None and find() is self.namespace

    def beside(self, array: Array) -> Self:
        if not hasattr(array, "device"):
            raise InputError(
                f"This {type(array).__name__} has no values yet. quatreg must see them to check "
                "its answer, so call it outside jit, grad and vmap. Pass a stack in place of vmap."
            )
        return type(self)(array.device, self.namespace)

    @property
    def is_mutable(self) -> bool:
        return _allows_writing(self.namespace)

    def to_numpy(self, array: Array) -> Array:
        # DLPack has no half-precision types of the kind that JAX uses.
        if self.xp.isdtype(array.dtype, "real floating") and self.xp.finfo(array.dtype).bits < 32:
            array = self.xp.astype(array, self.xp.float32)
        return super().to_numpy(array) if self.is_mutable else np.array(array)


@cache
def _allows_writing(xp: Any) -> bool:
    try:
        xp.zeros(1)[0] = 1
    except (TypeError, ValueError, NotImplementedError):
        return False
    return True


def move(array: Array, source: Backend, target: Backend) -> Array:
    """`array` on `target`, by way of the host only between two libraries."""
    return target.asarray(array if target.owns(array) else source.to_numpy(array))


IN_SCOPE: ContextVar[Backend | None] = ContextVar("quatreg.scope", default=None)


class computing_on:
    """The backend's scope, in which a failed allocation also says the way out.

    It is a class because a generator would cost a tenth of a small call.
    """

    __slots__ = ("backend", "scope", "token")

    def __init__(self, backend: Backend) -> None:
        self.backend, self.scope = backend, backend.scope()

    def __enter__(self) -> Any:
        self.scope.__enter__()
        self.token = IN_SCOPE.set(self.backend)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        IN_SCOPE.reset(self.token)
        self.scope.__exit__(kind, error, traceback)
        if isinstance(error, MemoryError) and not isinstance(error, OutOfMemoryError):
            raise OutOfMemoryError(f"Out of memory: {error}. {memory.ADVICE}") from error
