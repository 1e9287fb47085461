"""NumPy, SciPy and PyTorch on the complex adjoint. Conversions are included."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from quatreg import Array


def embed(a: Array) -> Array:
    """The complex adjoint, built without temporaries so that the peers lose no time here."""
    m, n = a.shape[-3:-1]
    pairs = np.ascontiguousarray(a).view(np.complex128 if a.dtype == np.float64 else np.complex64)
    c = np.empty((*a.shape[:-3], 2 * m, 2 * n), pairs.dtype)
    c[..., :m, :n], c[..., :m, n:] = pairs[..., 0], pairs[..., 1]
    np.conjugate(pairs[..., 0], out=c[..., m:, n:])
    np.negative(np.conjugate(pairs[..., 1], out=c[..., m:, :n]), out=c[..., m:, :n])
    return c


def unembed(c: Array) -> Array:
    m, n = c.shape[-2] // 2, c.shape[-1] // 2
    return np.stack([c[..., :m, :n], c[..., :m, n:]], axis=-1).view(c.real.dtype)


def as_column(b: Array) -> Array:
    """The first column of the adjoint of a vector ``(..., m, 4)``."""
    pairs = b.view(np.complex128)
    return np.concatenate([pairs[..., 0], -pairs[..., 1].conj()], axis=-1)


def from_column(x: Array) -> Array:
    n = x.shape[-1] // 2
    return np.stack([x[..., :n], -x[..., n:].conj()], axis=-1).view(np.float64)


class Library:
    """The everyday calls by "NumPy" or by "PyTorch", whose CPU wheel for x86-64 brings MKL.

    Factors stay complex. Making them quaternion again would only cost the peer more time.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.linalg: Any = np.linalg
        self.take: Callable[[Array], Any] = np.asarray
        if name == "PyTorch":
            import torch

            self.linalg, self.take = torch.linalg, torch.from_numpy

    def _of(self, a: Array) -> Any:
        return self.take(embed(a))

    def pinv(self, a: Array, rtol: float | None = None) -> Array:
        rtol = rtol or max(a.shape[-3:-1]) * np.finfo(a.dtype).eps
        return unembed(on_host(self.linalg.pinv(self._of(a), rtol=rtol)))

    def inv(self, a: Array) -> Array:
        return unembed(on_host(self.linalg.inv(self._of(a))))

    def lstsq(self, a: Array, b: Array) -> Array:
        column = self.take(as_column(b)[:, None])
        return from_column(on_host(self.linalg.lstsq(self._of(a), column)[0])[:, 0])

    def solve(self, a: Array, b: Array) -> Array:
        column = self.take(as_column(b if b.ndim == 2 else b[..., 0, :])[..., None])
        return from_column(on_host(self.linalg.solve(self._of(a), column))[..., 0])

    def matmul(self, a: Array, b: Array) -> Array:
        """Only the first block row of the product is needed, which halves the work."""
        top = np.ascontiguousarray(a).view(np.complex128).reshape(len(a), -1)
        pairs, (k, n) = b.view(np.complex128), b.shape[:2]
        blocks = np.empty((k, 2, n, 2), np.complex128)
        blocks[:, 0] = pairs
        np.conjugate(pairs[..., ::-1], out=blocks[:, 1])
        blocks[:, 1, :, 0] *= -1
        product = self.take(top) @ self.take(blocks.reshape(2 * k, 2 * n))
        return on_host(product).view(np.float64).reshape(len(a), n, 4)

    def times_vector(self, adjoint: Array, x: Array) -> Array:
        return from_column(on_host(self.take(adjoint) @ self.take(as_column(x))))

    def svd(self, a: Array) -> Any:
        return self.linalg.svd(self._of(a), full_matrices=False)

    def qr(self, a: Array) -> Any:
        return self.linalg.qr(self._of(a))

    def lu(self, a: Array) -> Any:
        """NumPy has none, so there it is SciPy's."""
        if self.name == "NumPy":
            return scipy.linalg.lu(embed(a), p_indices=True, check_finite=False, overwrite_a=True)
        return self.linalg.lu(self._of(a))

    def cholesky(self, a: Array) -> Any:
        return self.linalg.cholesky(self._of(a))

    def eigh(self, a: Array) -> Any:
        return self.linalg.eigh(self._of(a))

    def matrix_rank(self, a: Array) -> int:
        return int(self.linalg.matrix_rank(self._of(a))) // 2

    def shrink(self, a: Array, threshold: float) -> Array:
        u, s, vh = map(on_host, self.svd(a))
        top = u[..., : a.shape[-3], :] * np.maximum(s - threshold, 0)[..., None, :] @ vh
        return np.stack(np.split(top, 2, axis=-1), axis=-1).view(np.float64)


def on_host(array: Any) -> Array:
    return array if isinstance(array, np.ndarray) else array.resolve_conj().numpy()


NUMPY = Library("NumPy")
