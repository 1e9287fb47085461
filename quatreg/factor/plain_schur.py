"""The Schur form without kernels: the method of backends/kernels/schur.hpp, one bulge at a time.

It holds the complex adjoint of H, so that a reflector is one small product. LAPACK's own iteration
on that would not keep the rows in pairs.
"""

import numpy as np

from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.qmatrix import QMatrix, widened
from quatreg.backend import Array

_EPS = 2.0**-52
# Less than this counts as zero, since complex division by a subnormal number overflows.
_TINY = 2.0**-1000
# A value takes three or four sweeps. After this many it is split off by its eigenvector instead,
# which costs more and always works.
_MOST_SWEEPS = 12
# So are all the values of a block below this order.
_SMALL_BLOCK = 16


def reduce_each(a: QMatrix, is_triangular: bool) -> tuple[Array, Array]:
    """The arrays of T and Z."""
    n, wide = a.shape[-1], widened(a)
    both = np.concatenate([embed(wide.identity(n)), embed(wide)], axis=-2)
    for index in np.ndindex(a.shape[:-2]):
        reduction = _Reduction(both[index])
        reduction.to_hessenberg(0, n)
        if is_triangular:
            reduction.to_triangle()
    z, t = np.split(unembed(both, wide).astype(a.dtype).to_array(), 2, axis=-3)
    k = np.arange(n)  # what follows is so but for rounding
    if is_triangular:
        t[..., k, k, 1], t[..., k, k, 2:] = np.abs(t[..., k, k, 1]), 0
    else:
        t[..., k[1:], k[:-1], 1:] = 0
    return np.ascontiguousarray(t), np.ascontiguousarray(z)


class _Reduction:
    def __init__(self, both: Array) -> None:
        """Z stands above H, so that one product serves both from the right."""
        self.both, self.n = both, both.shape[1] // 2
        self.h, self.size = both[2 * self.n :], np.abs(both[2 * self.n :]).max()

    def to_hessenberg(self, first: int, end: int) -> None:
        for k in range(first + 1, end):
            column = self.h[2 * k : 2 * end, 2 * k - 2]
            self._reflect(k, column, end)
            column[2:] = self.h[2 * k + 2 :, 2 * k - 1] = 0
            self._turn(k, column[:2])

    def to_triangle(self) -> None:
        last, sweeps = self.n - 1, 0
        while last > 0:
            first = self._start_of_block(last)
            if last - first < _SMALL_BLOCK:
                for k in range(first, last):
                    self._split_off(k, last + 1)
                last, sweeps = first - 1, 0
            elif (sweeps := sweeps + 1) > _MOST_SWEEPS:
                self._split_off(first, last + 1)
                self.to_hessenberg(first + 1, last + 1)
            else:
                self._sweep(first, last, self._shift(last))
        for k in range(self.n):
            # The diagonal block is w + i M, for a Hermitian M whose eigenvalues are -|v| and |v|.
            if (block := self._block(k, 1))[1, 0] != 0 or block[0, 0].imag < 0:
                self._turn(k, np.linalg.eigh((block - block.conj().T) / 2j)[1][:, 1])

    def _block(self, k: int, order: int) -> Array:
        return self.h[2 * k : 2 * (k + order), 2 * k : 2 * (k + order)]

    def _split_off(self, k: int, end: int) -> None:
        self._reflect(k, _eigenvector(self._block(k, end - k)), end)
        self.h[2 * k + 2 :, 2 * k : 2 * k + 2] = 0

    def _start_of_block(self, last: int) -> int:
        h = self.h[: 2 * last + 2, : 2 * last + 2]
        diagonal, below = (
            np.hypot(abs(h.diagonal(-d)[::2]), abs(h.diagonal(-d - 1)[::2])) for d in (0, 2)
        )
        (ends,) = np.nonzero(
            below <= _EPS * np.maximum(_EPS * self.size, diagonal[1:] + diagonal[:-1])
        )
        first = int(ends[-1]) + 1 if len(ends) else 0
        h[2 * first : 2 * first + 2, : 2 * first] = 0
        return first

    def _shift(self, last: int) -> complex:
        corner = np.linalg.eigvals(self._block(last, 1))[0]
        values = np.linalg.eigvals(self._block(last - 1, 2))
        return complex(values[np.argmin(np.abs(values - corner))])

    def _sweep(self, first: int, last: int, shift: complex) -> None:
        top, identity = self._block(first, 3), np.eye(6)
        column = (top - shift * identity)[:, 0]
        self._reflect(
            first,
            (top - shift.conjugate() * identity) @ (column / max(abs(column).max(), _TINY)),
            last + 1,
        )
        for k in range(first + 1, last):
            rows = slice(2 * k, 2 * min(k + 3, last + 1))
            self._reflect(k, self.h[rows, 2 * k - 2], last + 1)
            self.h[rows, 2 * k - 2 : 2 * k][2:] = 0

    def _reflect(self, k: int, x: Array, end: int) -> None:
        """The similarity that takes the column x, from row k on, to its first place."""
        if np.abs(x[2:]).max(initial=0) < _TINY:
            return
        x = x / np.abs(x).max()
        head, whole = np.hypot(abs(x[0]), abs(x[1])), np.linalg.norm(x)
        x[:2] = x[:2] / head * (head + whole) if head > _EPS**2 else (whole, 0)
        v, rows = _with_partner(x), slice(2 * k, 2 * k + len(x))
        weighted = v.conj().T * (2 / np.vdot(x, x).real)
        left = self.h[rows, max(2 * k - 2, 0) :]
        left -= v @ (weighted @ left)
        right = self.both[: 2 * self.n + min(rows.stop + 2, 2 * end), rows]
        right -= right @ v @ weighted

    def _turn(self, k: int, x: Array) -> None:
        """Multiply column k by the unit quaternion along x, and row k by its conjugate."""
        if (length := np.hypot(abs(x[0]), abs(x[1]))) > _TINY:
            u, rows = _with_partner(x / length), slice(2 * k, 2 * k + 2)
            self.h[rows] = u.conj().T @ self.h[rows]
            self.both[:, rows] = self.both[:, rows] @ u


def _with_partner(x: Array) -> Array:
    """The two complex columns of a quaternion one, from the first."""
    pair = np.empty((len(x), 2), x.dtype)
    pair[:, 0], pair[::2, 1], pair[1::2, 1] = x, -x[1::2].conj(), x[::2].conj()
    return pair


def _eigenvector(block: Array) -> Array:
    """The first Schur vector. Balancing would let `eig` leave a larger residual."""
    from scipy.linalg import schur

    return schur(block, "complex")[1][:, 0]
