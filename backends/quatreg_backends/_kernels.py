"""The compiled kernels of the NumPy backend: which build to load, and the arrays that it fills.

The C++ is in backends/kernels.
"""

import math
import os
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from quatreg import Array, BackendUnavailableError, ConfigError, QMatrix
from quatreg.algebra import Factored
from quatreg.checks import warn
from quatreg_backends import _threads
from quatreg_backends._implicit_factors import Reflections, Substitution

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
# For a longer inner product BLAS wakes its threads, which then spin on the cores of the kernels.
_LONGEST_SERIAL_DOT = 8192
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
# With more columns than this, a product is bound by arithmetic and not by memory.
_MOST_THIN_COLUMNS = 11
# From this many rows on, NumPy is slow to join matrices, since it copies each row in its own call.
_MANY_ROWS = 1024
# A problem is small up to this m n**2. Beyond that, the driver's own time no longer shows.
_MOST_SMALL_WORK = 2**19
# The same for LU, which is the cheapest factorisation.
_MOST_SMALL_WORK_LU = 2**25
# From this many matrices on, a stack is solved with one matrix in each SIMD lane.
_FEWEST_IN_LANES = 4
# Rows of more quaternions than this fill the SIMD registers by themselves.
_MOST_COLUMNS_IN_LANES = 16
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
    """Each method replaces the core's routine of the same name, or declines with None."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.module: Any = import_module(f"quatreg_backends._{name}")
        _threads.start(self.module)
        self.largest_product = math.inf
        if name == "baseline":
            self.largest_product = _BASELINE_PRODUCT
        elif name == "neon" and sys.platform == "darwin":
            self.largest_product = _ACCELERATE_PRODUCT

    def product(self, a: Any, b: Any, is_hermitian: bool) -> Array | None:
        left, right, sides = a.data, b.data, (a.shape[-2], b.shape[-1], 4)
        if sides[1] > self.largest_product and min(a.shape[-2:]) > self.largest_product:
            return None
        if left.ndim == right.ndim == 3:
            c = flat = np.empty(sides, left.dtype)
        else:
            stack = np.broadcast_shapes(left.shape[:-3], right.shape[:-3])
            c = np.empty(stack + sides, left.dtype)
            flat, left, right = _flat(c), _spread(left, stack), _spread(right, stack)
        self.module.product(flat, left, a.adjoint, right, b.adjoint, is_hermitian)
        return c

    def residual_and_gradient(
        self, a: QMatrix, x: QMatrix, b: QMatrix
    ) -> tuple[QMatrix, QMatrix] | None:
        data, is_adjoint = _stored(a)
        has_plain_rows = data.ndim == 3 and data.strides[1] == 4 * data.itemsize
        if is_adjoint or not has_plain_rows or x.shape[-1] > _MOST_THIN_COLUMNS:
            return None
        r, gradient = _empty(a, *b.shape), _empty(a, *x.shape)
        unknown = np.ascontiguousarray(x.to_array())
        self.module.residual_and_gradient(r, gradient, data, unknown, b.to_array())
        return a.like(r), a.like(gradient)

    def transposed(self, a: Any) -> Array:
        copied = np.empty((*a.shape, 4), a.data.dtype)
        self.module.copy(_flat(copied), _flat(a.data), a.adjoint)
        return copied

    def dots(self, a: Array, b: Array) -> Array | None:
        if a.size <= _LONGEST_SERIAL_DOT or a.shape != b.shape or a.dtype != b.dtype:
            return None
        sums = np.empty(a.shape[:-1], a.dtype)
        self.module.dots(sums, np.ascontiguousarray(a), np.ascontiguousarray(b))
        return sums[()]

    def affine(self, a: Array, factor: Any, shift: Any) -> Array | None:
        if not (type(factor) is type(shift) is float and a.shape == (len(a), len(a), 4)):
            return None
        result = np.empty(a.shape, a.dtype)
        self.module.affine(result, a, factor, shift)
        return result

    def add_scaled(self, a: Array, b: Array, factor: Any) -> Array | None:
        if a.shape[-1] != 4 or type(factor) is not float:
            return None
        result = np.empty(a.shape, a.dtype)
        self.module.add_scaled(result, np.ascontiguousarray(a), np.ascontiguousarray(b), factor)
        return result

    def scale_columns(self, a: Array | None, b: Array, factors: Array) -> Array | None:
        is_one_matrix = b.ndim == 3 and b.size and b.shape[1:] == (*factors.shape, 4)
        if not is_one_matrix or b.dtype != factors.dtype:
            return None
        result, base = np.empty(b.shape, b.dtype), a if a is None else np.ascontiguousarray(a)
        self.module.scale_columns(
            result, base, np.ascontiguousarray(b), np.ascontiguousarray(factors)
        )
        return result

    def joined_columns(self, arrays: list[Array]) -> Array | None:
        rows, dtype = len(first := arrays[0]), first.dtype
        if rows < _MANY_ROWS or any(
            (a.shape[::2], a.ndim, a.dtype) != ((rows, 4), 3, dtype) for a in arrays
        ):
            return None
        result, start = np.empty((rows, sum(a.shape[1] for a in arrays), 4), dtype), 0
        for a in arrays:
            self.module.copy(result[:, start : (start := start + a.shape[1])], a, False)
        return result

    def sparse_product(self, rows: Any, v: Array) -> Array | None:
        if v.dtype not in _FLOATS:
            return None
        entries = rows.entries if rows.entries.dtype == v.dtype else rows.kept(_entries_as, v.dtype)
        result = np.empty((rows.shape[0], *v.shape[1:]), v.dtype)
        self.module.sparse_product(
            result, rows.starts, rows.places, entries, np.ascontiguousarray(v), v.shape[1]
        )
        return result

    def of_each(self, name: str, q: Array) -> Array | None:
        result = np.empty(q.shape[:-1] if name == "modulus" else q.shape, q.dtype)
        return result[()] if self.module.of_each(result, np.ascontiguousarray(q), name) else None

    def change_basis(self, q: Array, matrix: Array, _: Any) -> Array | None:
        result = np.empty(q.shape, q.dtype)
        return result if self.module.change_basis(result, np.ascontiguousarray(q), matrix) else None

    def multiply(self, p: Array, q: Array) -> Array | None:
        """The C++ itself declines all but contiguous factors of one shape, or with one entry."""
        if (product := self.module.multiply(p, q, np.empty_like)) is not None:
            return product
        if not (p.shape[-1:] == q.shape[-1:] == (4,) and p.dtype == q.dtype in _FLOATS):
            return None
        try:
            p, q = np.broadcast_arrays(p, q)
        except ValueError:
            return None
        product = np.empty(p.shape, p.dtype)
        matrices = (_flat(each[None, None] if p.ndim < 3 else each) for each in (product, p, q))
        return product if p.size and self.module.multiply_broadcast(*matrices) else None

    def as_pure(self, colours: Array) -> Array | None:
        result = np.empty((*colours.shape[:-1], 4), colours.dtype)
        return result if self.module.as_pure(result, np.ascontiguousarray(colours)) else None

    def inverse_triangle(self, r: QMatrix) -> QMatrix:
        inverse = _empty(r, *r.shape[-2:])
        self.module.invert_triangles(_flat(inverse), *_stored(r), False)
        return r.like(inverse)

    def inverse_cholesky(self, g: QMatrix) -> QMatrix:
        inverse = _empty(g, *g.shape[-2:])
        if not self.module.invert_triangles(_flat(inverse), *_stored(g), True):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return g.like(inverse)

    def cholesky(self, g: QMatrix) -> QMatrix:
        lower = _empty(g, *g.shape[-2:])
        if not self.module.cholesky(_flat(lower), _flat(g.to_array())):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return g.like(lower).H

    def packed_lu(self, a: QMatrix) -> tuple[Array, QMatrix]:
        factors, rows = self._working_copy(a), np.empty(a.shape[:-1], np.int64)
        self.module.lu(_flat(factors), rows)
        return rows, a.like(factors)

    def separate_lu(self, a: QMatrix) -> tuple[Array, QMatrix, QMatrix]:
        (m, n), k = a.shape[-2:], min(a.shape[-2:])
        rows, lower, upper = np.empty(a.shape[:-1], np.int64), _empty(a, m, k), _empty(a, k, n)
        self.module.separate_lu(_flat(lower), _flat(upper), rows, *_stored(a))
        return rows, a.like(lower), a.like(upper)

    def lu_inverse(self, packed: QMatrix, rows: Array) -> Factored:
        return Substitution(self.module, packed, rows)

    def substitute(self, r: QMatrix, b: QMatrix, is_adjoint: bool) -> QMatrix | None:
        """A triangle is its own packed LU factorisation, with L = I."""
        if len(r.shape) > 2:
            return None
        return Substitution(self.module, r.like(r.to_array()), np.arange(len(r)), is_adjoint) @ b

    def qr(self, a: QMatrix) -> tuple[QMatrix, QMatrix]:
        return self._qr(a, min(a.shape[-2:]))

    def qr_triangle(self, a: QMatrix) -> QMatrix:
        return self._qr(a, 0)[1]

    def _qr(self, a: QMatrix, columns_of_q: int) -> tuple[QMatrix, QMatrix]:
        m, n = a.shape[-2:]
        q, r = _empty(a, m, columns_of_q), _empty(a, min(m, n), n)
        self.module.qr(_flat(q), _flat(r), *_stored(a))
        return a.like(q), a.like(r)

    def pivoted_factors(self, a: QMatrix) -> tuple[Callable[[int], Factored], QMatrix, Array]:
        k, n, reflectors = min(a.shape), a.shape[-1], self._working_copy(a)
        r, factors, order = _empty(a, k, n), np.empty((k, 4), a.dtype), np.empty(n, np.int64)
        self.module.pivoted_qr(reflectors, r, factors, order)

        def q(count: int) -> Factored:
            return Reflections(self.module, a.like(reflectors[:, :count]), factors[:count])

        return q, a.like(r), order

    def tall_svd(self, a: QMatrix, rtol: float | None) -> tuple[QMatrix, Array, QMatrix]:
        n = a.shape[-1]
        u, s, v, kept = self._svd(a, n, n, rtol=-1.0 if rtol is None else rtol)
        if kept < n:
            u, s, v = u[..., :kept, :], s[..., :kept], v[..., :kept, :]
        return a.like(u), s, a.like(v).H

    def singular_values(self, a: QMatrix) -> Array:
        return self._svd(a.H if a.shape[-2] < a.shape[-1] else a, 0, 0)[1]

    def right_vectors(self, a: QMatrix, above: float) -> tuple[Array, QMatrix]:
        _, s, v, kept = self._svd(a, 0, a.shape[-1], atol=above)
        return s, a.like(v[..., :kept, :])

    def _svd(
        self, a: QMatrix, columns_of_u: int, columns_of_v: int, rtol: float = -1, atol: float = -1
    ) -> tuple[Array, Array, Array, int]:
        """Also how many values exceed both cutoffs. Only those get vectors."""
        m, n = a.shape[-2:]
        u, v = _empty(a, m, columns_of_u), _empty(a, n, columns_of_v)
        s = np.empty((*a.shape[:-2], n), u.dtype)
        if (kept := self.module.svd(_flat(u), s, _flat(v), *_stored(a), rtol, atol)) < 0:
            raise np.linalg.LinAlgError("SVD did not converge")
        return u, s, v, kept

    def eigh(self, a: QMatrix, above: float = -math.inf) -> tuple[Array, QMatrix]:
        return self._eigh(a, a.shape[-1], above)

    def eigenvalues(self, a: QMatrix) -> Array:
        return self._eigh(a, 0, -math.inf)[0]

    def _eigh(self, a: QMatrix, columns: int, above: float) -> tuple[Array, QMatrix]:
        w, v = np.empty(a.shape[:-1], a.dtype), _empty(a, a.shape[-1], columns)
        if not self.module.eigh(w, _flat(v), _flat(a.to_array()), above):
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
        return w, a.like(v)

    def reduced_form(
        self, a: QMatrix, vectors: bool, is_triangular: bool
    ) -> tuple[QMatrix, QMatrix] | None:
        n = a.shape[-1]
        t, z = _empty(a, n, n), _empty(a, n if vectors else 0, n)
        if self.module.schur(_flat(t), _flat(z), *_stored(a), is_triangular):
            return a.like(t), a.like(z)
        warn("The compiled Schur iteration did not converge. A far slower Python loop takes over.")
        return None

    def split_hermitian(self, a: QMatrix) -> tuple[QMatrix, float]:
        part = _empty(a, *a.shape[-2:])
        left_out = self.module.hermitian_part(_flat(part), _flat(a.to_array()))
        return a.like(part), left_out

    def method_for_small(self, count: int, m: int, n: int, components: int) -> str | None:
        """What `solve_small` would factor `count` tall matrices by; None if they are too large."""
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
        """``pinv(a) @ b`` for matrices of full rank, which may be real. None is ``b = I``.

        It also returns ``(..., 2)``: the error and the kappa that the driver's check measures.
        """
        data, (*stack, m, n) = a.data, a.shape
        x = np.empty((*stack, n, m if b is None else b.shape[-2], data.shape[-1]), data.dtype)
        figures = np.empty((*stack, 2))
        self.module.solve_small(
            x, figures, data, a.adjoint, m < n, b, *probes, ridge**0.5, products, method
        )
        return x, figures

    def _working_copy(self, a: QMatrix) -> Array:
        """Rows that are a large power of two apart would share the same sets of the cache."""
        m, n = a.shape[-2:]
        copied = _empty(a, m, n if n % 32 else n + 2)[..., :n, :]
        self.module.copy(_flat(copied), *_stored(a))
        return copied


def _stored(a: QMatrix) -> tuple[Array, bool]:
    """Its array as it lies in memory, and whether that stands for its adjoint."""
    return _flat(a._operand.data), a._operand.adjoint


def _empty(like: QMatrix, rows: int, columns: int) -> Array:
    return np.empty((*like.shape[:-2], rows, columns, 4), like._operand.data.dtype)


def _entries_as(rows: Any, dtype: Any) -> Array:
    return rows.entries.astype(dtype)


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
