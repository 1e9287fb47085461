"""The compiled kernels of the NumPy backend: which build to load, and the arrays that it fills.

The methods are described in quatreg/backend/kernels.py, and the C++ is in backends/kernels.
"""

import math
import os
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from quatreg import Array, BackendUnavailableError, ConfigError
from quatreg_backends import _threads

# For each build, those that its processor runs too.
_RUNNABLE = {
    "baseline": ("baseline",),
    "neon": ("baseline", "neon"),
    "avx2": ("baseline", "avx2"),
    "avx512": ("baseline", "avx2", "avx512"),
}
INSTRUCTION_SETS = tuple(_RUNNABLE)

# Apple's processors have a matrix unit that only Accelerate reaches. The size is not measured.
_ACCELERATE_PRODUCT = 128
# With 16 narrow registers and no fused multiply-add, BLAS is ahead in products from here on.
_BASELINE_PRODUCT = 48
# A problem is small up to this m n^2. Beyond, the time of the driver no longer shows. That comes
# later for LU, which is the cheapest.
_MOST_SMALL_WORK, _MOST_SMALL_WORK_LU = 2**19, 2**25
# A stack goes across the vector lanes from this many matrices on, if they have at most this many
# columns. Longer rows of quaternions fill the vectors by themselves.
_FEWEST_IN_LANES, _MOST_COLUMNS_IN_LANES = 4, 16
# A group of matrices in lanes takes 8 or 16 times the memory of one, and must stay in cache.
_MOST_NUMBERS_IN_LANES = 2**14


@cache
def chosen() -> "CompiledKernels | None":
    """The kernels that QUATREG_KERNELS names, by default the best ones. It is read once."""
    name = os.environ.get("QUATREG_KERNELS", "").strip().lower()
    if name not in ("", "off", *INSTRUCTION_SETS):
        valid = ", ".join(INSTRUCTION_SETS)
        raise ConfigError(f"QUATREG_KERNELS must be off, {valid} or unset, not {name!r}.")
    if name == "off":
        return None
    runnable = available()
    if name and name not in runnable:
        cause = "this processor lacks them" if runnable else "quatreg was built with no compiler"
        raise BackendUnavailableError(f"QUATREG_KERNELS asks for {name}, but {cause}. Unset it.")
    return CompiledKernels(name or runnable[-1]) if runnable else None


def available() -> tuple[str, ...]:
    """The builds that are installed and that this processor runs, the best last."""
    try:
        best = import_module("quatreg_backends._baseline").best_instruction_set()
    except ImportError:
        return ()
    return tuple(name for name in _RUNNABLE[best] if find_spec(f"quatreg_backends._{name}"))


class CompiledKernels:
    def __init__(self, name: str) -> None:
        self.name = name
        self.module: Any = import_module(f"quatreg_backends._{name}")
        _threads.start(self.module)
        self.largest_product = math.inf
        if name == "baseline":
            self.largest_product = _BASELINE_PRODUCT
        elif name == "neon" and sys.platform == "darwin":
            self.largest_product = _ACCELERATE_PRODUCT

    def product(self, a: Any, b: Any, is_hermitian: bool) -> Array:
        left, right, sides = a.data, b.data, (a.shape[-2], b.shape[-1], 4)
        if left.ndim == right.ndim == 3:
            c = flat = np.empty(sides, left.dtype)
        else:
            stack = np.broadcast_shapes(left.shape[:-3], right.shape[:-3])
            c = np.empty(stack + sides, left.dtype)
            flat, left, right = _flat(c), _spread(left, stack), _spread(right, stack)
        self.module.product(flat, left, a.adjoint, right, b.adjoint, is_hermitian)
        return c

    def copy(self, a: Any) -> Array:
        copied = _empty(a, *a.shape[-2:])
        self.module.copy(_flat(copied), _flat(a.data), a.adjoint)
        return copied

    def dots(self, a: Array, b: Array) -> Array:
        sums = np.empty(a.shape[:-1], a.dtype)
        self.module.dots(sums, np.ascontiguousarray(a), np.ascontiguousarray(b))
        return sums[()]

    def affine(self, a: Array, factor: float, shift: float) -> Array:
        result = np.empty(a.shape, a.dtype)
        self.module.affine(result, a, factor, shift)
        return result

    def add_scaled(self, a: Array, b: Array, factor: float) -> Array:
        result = np.empty(a.shape, a.dtype)
        self.module.add_scaled(result, np.ascontiguousarray(a), np.ascontiguousarray(b), factor)
        return result

    def scale_columns(self, a: Array | None, b: Array, factors: Array) -> Array:
        result, base = np.empty(b.shape, b.dtype), a if a is None else np.ascontiguousarray(a)
        self.module.scale_columns(
            result, base, np.ascontiguousarray(b), np.ascontiguousarray(factors)
        )
        return result

    def sparse_product(self, starts: Array, places: Array, entries: Array, x: Array) -> Array:
        result = np.empty((len(starts) - 1, *x.shape[1:]), x.dtype)
        self.module.sparse_product(
            result, starts, places, entries, np.ascontiguousarray(x), x.shape[1]
        )
        return result

    def of_each(self, name: str, a: Array) -> Array | None:
        result = np.empty(a.shape[:-1] if name == "modulus" else a.shape, a.dtype)
        return result[()] if self.module.of_each(result, np.ascontiguousarray(a), name) else None

    def change_basis(self, a: Array, matrix: Array) -> Array | None:
        result = np.empty(a.shape, a.dtype)
        return result if self.module.change_basis(result, np.ascontiguousarray(a), matrix) else None

    def multiply(self, a: Array, b: Array) -> Array | None:
        return self.module.multiply(a, b, np.empty_like)

    def as_pure(self, colours: Array) -> Array | None:
        result = np.empty((*colours.shape[:-1], 4), colours.dtype)
        return result if self.module.as_pure(result, np.ascontiguousarray(colours)) else None

    def inverse_triangle(self, r: Any) -> Array:
        inverse = _empty(r, *r.shape[-2:])
        self.module.invert_triangles(_flat(inverse), _flat(r.data), r.adjoint, False)
        return inverse

    def inverse_cholesky(self, g: Any) -> Array:
        inverse = _empty(g, *g.shape[-2:])
        if not self.module.invert_triangles(_flat(inverse), _flat(g.data), g.adjoint, True):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return inverse

    def lu(self, a: Any) -> tuple[Array, Array]:
        factors = self._working_copy(a)
        rows = np.empty(factors.shape[:-2], np.int64)
        self.module.lu(_flat(factors), rows)
        return factors, rows

    def separate_lu(self, a: Any) -> tuple[Array, Array, Array]:
        (m, n), k = a.shape[-2:], min(a.shape[-2:])
        rows, lower, upper = np.empty(a.shape[:-1], np.int64), _empty(a, m, k), _empty(a, k, n)
        self.module.separate_lu(_flat(lower), _flat(upper), rows, _flat(a.data), a.adjoint)
        return rows, lower, upper

    def solve_lu(self, factors: Array, rows: Array, b: Array | None, adjoint: bool) -> Array:
        x = np.empty((factors if b is None else b).shape, factors.dtype)
        self.module.solve_lu(x, factors, rows, b, adjoint)
        return x

    def qr(self, a: Any, with_q: bool) -> tuple[Array, Array]:
        (m, n), k = a.shape[-2:], min(a.shape[-2:])
        q, r = _empty(a, m, k if with_q else 0), _empty(a, k, n)
        self.module.qr(_flat(q), _flat(r), _flat(a.data), a.adjoint)
        return q, r

    def pivoted_qr(self, a: Any) -> tuple[Array, Array, Array, Array]:
        k, n, reflectors = min(a.shape[-2:]), a.shape[-1], self._working_copy(a)
        r, factors, order = _empty(a, k, n), np.empty((k, 4), a.data.dtype), np.empty(n, np.int64)
        self.module.pivoted_qr(reflectors, r, factors, order)
        return reflectors, factors, r, order

    def reflect(self, reflectors: Array, factors: Array, x: Any, adjoint: bool) -> Array:
        (m, k, _), (rows, columns) = reflectors.shape, x.shape[-2:]
        result = np.empty((m, columns, 4), reflectors.dtype)
        self.module.copy(result[:rows], x.data, x.adjoint)
        result[rows:] = 0
        self.module.reflect(result, reflectors, factors, adjoint)
        return result[:k] if adjoint else result

    def svd(self, a: Any, vectors: bool, rtol: float | None) -> tuple[Array, Array, Array]:
        m, n = a.shape[-2:]
        u, v = _empty(a, m, n if vectors else 0), _empty(a, n, n if vectors else 0)
        s = np.empty((*u.shape[:-3], n), u.dtype)
        cutoff = -1.0 if rtol is None else rtol
        kept = self.module.svd(_flat(u), s, _flat(v), _flat(a.data), a.adjoint, cutoff, -1.0)
        if kept < 0:
            raise np.linalg.LinAlgError("SVD did not converge")
        return (u, s, v) if kept == n else (u[..., :kept, :], s[..., :kept], v[..., :kept, :])

    def right_vectors(self, a: Any, above: float) -> tuple[Array, Array]:
        m, n = a.shape[-2:]
        u, v, s = _empty(a, m, 0), _empty(a, n, n), np.empty((*a.shape[:-2], n), a.data.dtype)
        kept = self.module.svd(_flat(u), s, _flat(v), _flat(a.data), a.adjoint, -1.0, above)
        if kept < 0:
            raise np.linalg.LinAlgError("SVD did not converge")
        return s, v[..., :kept, :]

    def eigh(self, a: Array, vectors: bool, above: float = -math.inf) -> tuple[Array, Array]:
        w = np.empty(a.shape[:-2], a.dtype)
        v = np.empty((*w.shape, w.shape[-1] if vectors else 0, 4), a.dtype)
        if not self.module.eigh(w, _flat(v), _flat(a), above):
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        return w, v

    def schur(self, a: Any, vectors: bool, is_triangular: bool) -> tuple[Array, Array] | None:
        n = a.shape[-1]
        t, z = _empty(a, n, n), _empty(a, n if vectors else 0, n)
        has_converged = self.module.schur(
            _flat(t), _flat(z), _flat(a.data), a.adjoint, is_triangular
        )
        return (t, z) if has_converged else None

    def hermitian_part(self, a: Array) -> tuple[Array, float]:
        part = np.empty(a.shape, a.dtype)
        return part, self.module.hermitian_part(_flat(part), _flat(a))

    def cholesky(self, g: Array) -> Array:
        lower = np.empty(g.shape, g.dtype)
        if not self.module.cholesky(_flat(lower), _flat(g)):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return lower

    def method_for_small(self, count: int, m: int, n: int, components: int) -> str | None:
        fits_lanes = count >= _FEWEST_IN_LANES and m * n * components <= _MOST_NUMBERS_IN_LANES
        if fits_lanes and (components == 1 or n <= _MOST_COLUMNS_IN_LANES):
            return "lu in lanes" if m == n and components == 4 else "qr in lanes"
        most_work = _MOST_SMALL_WORK_LU if m == n else _MOST_SMALL_WORK
        if components == 1 or m * n * n > most_work:
            return None
        return "lu" if m == n else "qr"

    def solve_small(
        self,
        method: str,
        a: Any,
        b: Array | None,
        ridge: float,
        probes: tuple[Array, Array],
        products: int,
    ) -> tuple[Array, Array]:
        data, (*stack, m, n) = a.data, a.shape
        x = np.empty((*stack, n, m if b is None else b.shape[-2], data.shape[-1]), data.dtype)
        figures = np.empty((*stack, 2))
        self.module.solve_small(
            x, figures, data, a.adjoint, m < n, b, *probes, ridge**0.5, products, method
        )
        return x, figures

    def _working_copy(self, a: Any) -> Array:
        """Rows that are a large power of two apart would share the same sets of the cache."""
        m, n = a.shape[-2:]
        copied = _empty(a, m, n if n % 32 else n + 2)[..., :n, :]
        self.module.copy(_flat(copied), _flat(a.data), a.adjoint)
        return copied


def _empty(like: Any, rows: int, columns: int) -> Array:
    return np.empty((*like.data.shape[:-3], rows, columns, 4), like.data.dtype)


def _flat(array: Array) -> Array:
    """With one stack axis at most. For a freshly allocated array that is a view."""
    if array.ndim <= 4:
        return array
    return array.reshape(math.prod(array.shape[:-3]), *array.shape[-3:])


def _spread(array: Array, stack: tuple[int, ...]) -> Array:
    """Broadcast to `stack`, unless it is one matrix, which the kernels repeat themselves."""
    if array.ndim == 3 or array.shape[:-3] == stack:
        return _flat(array)
    return _flat(np.broadcast_to(array, stack + array.shape[-3:]))
