"""CuPy's kernels. Each method replaces the core's routine of the same name, or declines with None.

On a GPU a small call costs its launches, so each takes one or two. Their source is in
_cuda_programs.py.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import cupy
import cupyx
import numpy as np

from quatreg import Array, QMatrix
from quatreg.checks import warn
from quatreg_backends._cuda_programs import MOST_JOINED, program

_Method = TypeVar("_Method", bound=Callable[..., Any])
# One thread factors a matrix with sides up to this.
_SMALL_SIDE = 8
# One thread takes a whole sum of a product up to this length.
_SHORT_SUM = 16
# Or up to this length, if the product has few entries.
_LONG_SUM = 512
# From these sides on, the portable product halves the arithmetic.
_LARGE_PRODUCT = 512
# The fourfold copy of an operand may have this many entries. Beyond, the portable one is in pieces.
_MOST_EXPANDED = 2**25
# A `ReductionKernel` takes a sum in one block of threads. CuPy's own sum is quicker from here on.
_LONGEST_SUM = 2**19


def _unless_it_cannot_compile(method: _Method) -> _Method:
    is_broken = False

    @wraps(method)
    def guarded(*arguments: Any) -> Any:
        nonlocal is_broken
        try:
            return None if is_broken else method(*arguments)
        except cupy.cuda.compiler.CompileException as error:
            is_broken = True
            warn(f"A slower form of {method.__name__} runs: its kernel did not compile. {error}")
            return None

    return cast(_Method, guarded)


class CudaKernels:
    name = "cuda"

    @_unless_it_cannot_compile
    def of_each(self, name: str, q: Array) -> Array | None:
        return _checked(name, q.shape[:-1] if name == "modulus" else q.shape, q)

    @_unless_it_cannot_compile
    def multiply(self, p: Array, q: Array) -> Array | None:
        p, q = cupy.broadcast_arrays(p, q)
        return _checked("multiply", p.shape, p, q)

    @_unless_it_cannot_compile
    def transposed(self, a: Any) -> Array:
        return _entries("transposed", a.shape, a.data.dtype, a.data, *a.sides)

    @_unless_it_cannot_compile
    def product(self, a: Any, b: Any, is_hermitian: bool) -> Array | None:
        (m, k), n, dtype = a.sides, b.sides[1], a.data.dtype
        stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
        if 0 in (*stack, m, k, n) or min(m, k, n) >= _LARGE_PRODUCT:
            return None
        if k <= _SHORT_SUM or (k <= _LONG_SUM and min(m, n) <= _SMALL_SIDE):
            left, right = (cupy.broadcast_to(x.data, stack + x.data.shape[-3:]) for x in (a, b))
            operands = left, a.adjoint, right, b.adjoint
            return _entries("product", (*stack, m, n), dtype, *operands, m, k, n)
        if a.adjoint and not b.adjoint and 4 * m * n <= _MOST_EXPANDED:
            sums = _real(a.data).mT @ _real(b.data)
            return _entries("folded", (*stack, m, n), dtype, sums, n)
        if a.adjoint or n > 4 * m or 4 * k * n > _MOST_EXPANDED:
            return None
        rows = _entries("expanded", (*b.shape[:-2], 4 * k, n), dtype, b.data, b.adjoint, k, n)
        return (_real(a.data) @ _real(rows)).reshape(*stack, m, n, 4)

    @_unless_it_cannot_compile
    def affine(self, a: Array, factor: Any, shift: Any) -> Array | None:
        if a.shape[-1] != 4:
            return None
        return program("affine")(a, _per_matrix(factor, a), _per_matrix(shift, a), a.shape[-2])

    @_unless_it_cannot_compile
    def add_scaled(self, a: Array, b: Array, factor: Any) -> Array:
        return program("add_scaled")(a, b, _per_matrix(factor, a))

    @_unless_it_cannot_compile
    def dots(self, a: Array, b: Array) -> Array | None:
        is_suited = a.dtype == b.dtype and a.shape[-1] <= _LONGEST_SUM
        return program("dots")(a, b, axis=-1) if is_suited else None

    @_unless_it_cannot_compile
    def norms(self, a: Array, axes: tuple[int, ...]) -> Array | None:
        is_suited = math.prod(a.shape[axis] for axis in axes) <= _LONGEST_SUM
        return program("norms")(a, axis=axes) if is_suited else None

    @_unless_it_cannot_compile
    def joined_columns(self, arrays: list[Array]) -> Array | None:
        first, widths = arrays[0], [each.shape[-2] * each.shape[-1] for each in arrays]
        are_alike = all(each.size and each.dtype == first.dtype for each in arrays)
        if not (are_alike and 1 < len(arrays) <= MOST_JOINED):
            return None
        columns = sum(each.shape[-2] for each in arrays)
        result = cupy.empty((*first.shape[:-2], columns, first.shape[-1]), first.dtype)
        pairs = (value for pair in zip(arrays, widths, strict=True) for value in pair)
        return program(f"joined_{len(arrays)}")(*pairs, sum(widths), result)

    @_unless_it_cannot_compile
    def upper_triangle(self, a: QMatrix, diagonal: float = 1.0) -> QMatrix:
        return a.like(program("upper_triangle")(a.to_array(), diagonal, False, *a.shape[-2:]))

    @_unless_it_cannot_compile
    def with_real_diagonal(self, a: QMatrix) -> QMatrix:
        return a.like(program("upper_triangle")(a.to_array(), 1.0, True, *a.shape[-2:]))

    @_unless_it_cannot_compile
    def embed(self, a: QMatrix) -> Array:
        (*stack, m, n), operand = a.shape, a._operand
        blocks = cupy.empty((*stack, 2 * m, 4 * n), a.dtype)
        program("embed")(operand.data, operand.adjoint, m, n, blocks, size=math.prod(a.shape))
        return blocks.view(np.result_type(a.dtype, np.complex64))

    @_unless_it_cannot_compile
    def from_blocks(self, values: Array) -> Array:
        parts = [values[..., i::2, j::2] for i in (0, 1) for j in (0, 1)]
        return _of_complex("from_blocks", parts)

    @_unless_it_cannot_compile
    def from_column_pairs(self, columns: Array) -> Array:
        return _of_complex("from_column_pairs", [columns[..., ::2, :], columns[..., 1::2, :]])

    @_unless_it_cannot_compile
    def sparse_product(self, rows: Any, v: Array) -> Array | None:
        if not (len(rows.places) and v.size and v.dtype.char in "fd"):
            return None
        with v.device:
            storage, k = rows.kept(_on_device, v.device.id, v.dtype), v.shape[1]
            return _entries("sparse_product", (rows.shape[0], k), v.dtype, *storage, v, k)

    def solve_complex(self, matrix: Array, right: Array) -> Array | None:
        """With a step of refinement, which the check needs from order 512. Nothing is waited for.

        CuPy's own `lu_factor` and `lu_solve` each read their status on the host.
        """
        from cupy_backends.cuda.libs import cublas, cusolver

        if matrix.ndim > 2:
            with cupyx.errstate(linalg="ignore"):
                return cupy.linalg.solve(matrix, right)
        letter, n = "c" if matrix.dtype == np.complex64 else "z", len(matrix)
        size_of, getrf, getrs = (
            getattr(cusolver, letter + name) for name in ("getrf_bufferSize", "getrf", "getrs")
        )
        # In Fortran's order this is the transpose.
        factors, pivots, status = matrix.copy(), cupy.empty(n, np.int32), cupy.empty(1, np.int32)
        handle, address = cupy.cuda.device.get_cusolver_handle(), factors.data.ptr
        work = cupy.empty(size_of(handle, n, n, address, n), matrix.dtype)
        getrf(handle, n, n, address, n, work.data.ptr, pivots.data.ptr, status.data.ptr)

        def solved(b: Array) -> Array:
            x, known = b.copy(order="F"), (address, n, pivots.data.ptr)
            getrs(handle, cublas.CUBLAS_OP_T, n, x.shape[1], *known, x.data.ptr, n, status.data.ptr)
            return x

        x = solved(right)
        return x + solved(right - matrix @ x)

    def method_for_small(self, count: int, m: int, n: int, components: int) -> str | None:
        return "qr" if components == 4 and m <= _SMALL_SIDE else None

    @_unless_it_cannot_compile
    def solve_small(
        self, _: str, a: Any, b: Array | None, ridge: float, *__: Any
    ) -> tuple[Array, Array] | None:
        """As that of the CPU's kernels. The figures are on the host."""
        *stack, rows, columns = a.shape
        if ridge:
            return None
        with a.data.device:
            is_wide, k, dtype = rows < columns, 0 if b is None else b.shape[-2], a.data.dtype
            x, figures = (
                cupy.empty((*stack, columns, k or rows, 4), dtype),
                cupy.empty((*stack, 2), dtype),
            )
            m, n, count = max(rows, columns), min(rows, columns), math.prod(stack)
            scratch = cupy.empty(4 * count * (2 * m * m + 3 * m * n + 2 * m + n), dtype)
            matrices = a.data, a.adjoint != is_wide, m, n, count
            right = a.data if b is None else b
            program("small_solve")(*matrices, is_wide, right, k, scratch, x, figures, size=count)
            return x, figures.get()

    @_unless_it_cannot_compile
    def small_qr(self, a: QMatrix) -> tuple[QMatrix, QMatrix, float] | None:
        """The factors of an unscaled matrix, and their largest relative error."""
        (*stack, m, n), operand = a.shape, a._operand
        if max(m, n) > _SMALL_SIDE or a.components == 1 or 0 in a.shape:
            return None
        k, count = min(m, n), math.prod(stack)
        q, r = cupy.empty((*stack, m, k, 4), a.dtype), cupy.empty((*stack, k, n, 4), a.dtype)
        scratch = cupy.empty(4 * count * (m * m + 2 * m * n + m), a.dtype)
        matrices, errors = (operand.data, operand.adjoint, m, n, count), cupy.empty(count, a.dtype)
        program("small_qr")(*matrices, scratch, q, r, errors, size=count)
        return a.like(q), a.like(r), float(errors.get().max())


def _entries(name: str, shape: tuple[int, ...], dtype: Any, *inputs: Any) -> Array:
    """Run a thread for each quaternion of the result."""
    result = cupy.empty((*shape, 4), dtype)
    if result.size:
        program(name)(*inputs, result, size=math.prod(shape))
    return result


def _checked(name: str, shape: tuple[int, ...], *inputs: Array) -> Array | None:
    """None if anything was not finite."""
    if not inputs[0].size:
        return None
    result, has_failed = cupy.empty(shape, inputs[0].dtype), cupy.zeros(1, bool)
    program(name)(*inputs, result, has_failed, size=inputs[0].size // 4)
    return None if has_failed.get()[0] else result


def _of_complex(name: str, parts: list[Array]) -> Array:
    result = cupy.empty((*parts[0].shape, 4), parts[0].real.dtype)
    if result.size:
        program(name)(*parts, result)
    return result


def _real(a: Array) -> Array:
    """Each row's components side by side."""
    return a.reshape(*a.shape[:-2], -1)


def _per_matrix(real: Any, like: Array) -> Any:
    if isinstance(real, float):
        return real
    return real.astype(like.dtype, copy=False)[..., None, None, None]


def _on_device(rows: Any, _: int, dtype: Any) -> tuple[Array, Array, Array]:
    return cupy.asarray(rows.starts), cupy.asarray(rows.places), cupy.asarray(rows.entries, dtype)
