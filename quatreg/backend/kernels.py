"""What a backend's compiled kernels offer. Each method has an array-API twin, the reference."""

from collections.abc import Hashable
from typing import Any, Protocol, TypeAlias

Array: TypeAlias = Any

THIN = 8
"""A product with a side no longer than this skips no zeros, so a NaN in a factor shows in it."""


class Stored(Protocol):
    """A quaternion array ``(..., rows, columns, 4)``, standing for itself or for its adjoint."""

    data: Array
    adjoint: bool
    shape: tuple[int, ...]
    """``(..., m, n)``, after any adjoint."""


class Kernels(Hashable, Protocol):
    """The methods take stacks unless they say otherwise, and never write to their arguments."""

    name: str
    """The instruction set."""
    largest_product: float
    """Products whose three sides all exceed this are quicker in the library's own BLAS."""

    def product(self, a: Stored, b: Stored, is_hermitian: bool) -> Array:
        """``a @ b``, which the caller may know to be Hermitian."""

    def copy(self, a: Stored) -> Array:
        """The array of `a`, with a pending adjoint carried out."""

    def dots(self, a: Array, b: Array) -> Array:
        """The inner products along the last axis of two real arrays of one shape."""

    def affine(self, a: Array, factor: float, shift: float) -> Array:
        """``factor * a + shift * I`` for one square matrix."""

    def add_scaled(self, a: Array, b: Array, factor: float) -> Array:
        """``a + factor * b`` for quaternion arrays of one shape and type."""

    def scale_columns(self, a: Array | None, b: Array, factors: Array) -> Array:
        """``a + b diag(factors)`` for one matrix, all of one type. None is zero."""

    def sparse_product(self, starts: Array, places: Array, entries: Array, x: Array) -> Array:
        """Compressed rows, as in quatreg/algebra/sparse.py, times one matrix of their type."""

    def of_each(self, name: str, a: Array) -> Array | None:
        """``conj``, ``modulus``, ``unit``, ``exp`` or ``log`` of the entries ``(..., 4)``.

        Like the next three, it gives None unless all that it has read and written is finite.
        """

    def change_basis(self, a: Array, matrix: Array) -> Array | None:
        """``a @ matrix`` for entries ``(..., 4)`` and a real 4 x 4 matrix."""

    def multiply(self, a: Array, b: Array) -> Array | None:
        """The products of entries. It is None too unless they are contiguous floats of one type
        and one shape, or one factor is a single entry."""

    def as_pure(self, colours: Array) -> Array | None:
        """``(..., 3)`` with a zero put first."""

    def inverse_triangle(self, r: Stored) -> Array:
        """The inverse of an upper triangular matrix."""

    def inverse_cholesky(self, g: Stored) -> Array:
        """``R^-1`` for ``G = R^H R``; NumPy's `LinAlgError` where there is no such R."""

    def lu(self, a: Stored) -> tuple[Array, Array]:
        """L and U in one array, and the `rows` with ``a[rows] = L U``."""

    def separate_lu(self, a: Stored) -> tuple[Array, Array, Array]:
        """The `rows`, L and U."""

    def solve_lu(self, factors: Array, rows: Array, b: Array | None, adjoint: bool) -> Array:
        """``A^-1 b`` or ``A^-H b`` for one matrix, from the result of `lu`. None is ``b = I``."""

    def qr(self, a: Stored, with_q: bool) -> tuple[Array, Array]:
        """The thin Q, which has no columns unless asked for, and R."""

    def pivoted_qr(self, a: Stored) -> tuple[Array, Array, Array, Array]:
        """For one matrix: the reflectors of Q, their factors, R, and the order of the columns."""

    def reflect(self, reflectors: Array, factors: Array, x: Stored, adjoint: bool) -> Array:
        """``Q x`` or ``Q^H x`` for the thin Q of some first reflectors of `pivoted_qr`."""

    def svd(self, a: Stored, vectors: bool, rtol: float | None) -> tuple[Array, Array, Array]:
        """U, s and V of a tall matrix, as far as some matrix has values above `rtol`."""

    def right_vectors(self, a: Stored, above: float) -> tuple[Array, Array]:
        """All of s for a tall matrix, and V as far as some matrix has values `above` that."""

    def eigh(self, a: Array, vectors: bool, above: float = ...) -> tuple[Array, Array]:
        """The ascending eigenvalues of a Hermitian matrix, and V, with no columns unless asked.

        The vectors of the values up to `above` are left zero.
        """

    def schur(self, a: Stored, vectors: bool, is_triangular: bool) -> tuple[Array, Array] | None:
        """T and Z of the Schur form, or else of the Hessenberg form; None if it does not converge.

        Without `vectors`, Z has no rows and only the diagonal of T is of use.
        """

    def hermitian_part(self, a: Array) -> tuple[Array, float]:
        """``(A + A^H) / 2``, and the largest share of any matrix's norm that this leaves out."""

    def cholesky(self, g: Array) -> Array:
        """The L of ``G = L L^H``; NumPy's `LinAlgError` where there is none."""

    def method_for_small(self, count: int, m: int, n: int, components: int) -> str | None:
        """What `solve_small` would factor `count` tall matrices by; None if they are too large."""

    def solve_small(
        self,
        method: str,
        a: Stored,
        b: Array | None,
        ridge: float,
        probes: tuple[Array, Array],
        products: int,
    ) -> tuple[Array, Array]:
        """``pinv(a) @ b`` for matrices of full rank, which may be real. None is ``b = I``.

        It also returns ``(..., 2)``: the error and the kappa that the driver's check measures.
        """
