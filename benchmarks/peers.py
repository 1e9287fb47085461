"""NumPy and SciPy on the complex adjoint. Each takes ``(m, n, 4)``, conversions included."""

from typing import Any

import numpy as np
import scipy.linalg

from quatreg import Array


def _embed(a: Array) -> Array:
    """The complex adjoint, built without temporaries so that the peers lose no time here."""
    m, n = a.shape[-3:-1]
    pairs = np.ascontiguousarray(a).view(np.complex128 if a.dtype == np.float64 else np.complex64)
    c = np.empty((*a.shape[:-3], 2 * m, 2 * n), pairs.dtype)
    c[..., :m, :n], c[..., :m, n:] = pairs[..., 0], pairs[..., 1]
    c[..., m:, :n], c[..., m:, n:] = -pairs[..., 1].conj(), pairs[..., 0].conj()
    return c


def _unembed(c: Array) -> Array:
    m, n = c.shape[-2] // 2, c.shape[-1] // 2
    return np.stack([c[..., :m, :n], c[..., :m, n:]], axis=-1).view(c.real.dtype)


def svd_route(a: Array, rtol: float | None = None) -> Array:
    rtol = rtol or max(a.shape[-3:-1]) * np.finfo(a.dtype).eps
    return _unembed(np.linalg.pinv(_embed(a), rtol=rtol))


def scipy_cholesky(a: Array) -> Array:
    c = _embed(a)
    if a.shape[0] < a.shape[1]:
        return _unembed(scipy.linalg.cho_solve(scipy.linalg.cho_factor(c @ c.conj().T), c).conj().T)
    h = c.conj().T
    return _unembed(scipy.linalg.cho_solve(scipy.linalg.cho_factor(h @ c), h))


def scipy_qr(a: Array) -> Array:
    is_wide, c = a.shape[0] < a.shape[1], _embed(a)
    q, r = scipy.linalg.qr(c.conj().T if is_wide else c, mode="economic")
    x = scipy.linalg.solve_triangular(r, q.conj().T)
    return _unembed(x.conj().T if is_wide else x)


def numpy_lstsq(a: Array, b: Array) -> Array:
    x, n = np.linalg.lstsq(_embed(a), _embed(b[:, None])[:, 0])[0], a.shape[1]
    return np.stack([x[:n], -x[n:].conj()], axis=-1).view(np.float64)


def numpy_inv(a: Array) -> Array:
    return _unembed(np.linalg.inv(_embed(a)))


def numpy_solve(a: Array, b: Array) -> Array:
    pairs, n = b.view(np.complex128), len(b)
    x = np.linalg.solve(_embed(a), np.concatenate([pairs[:, 0], -pairs[:, 1].conj()]))
    return np.stack([x[:n], -x[n:].conj()], axis=-1).view(np.float64)


def numpy_matmul(a: Array, b: Array) -> Array:
    """Only the first block row of the product is needed, which halves the work."""
    top = np.ascontiguousarray(a).view(np.complex128).reshape(len(a), -1)
    pairs, (k, n) = b.view(np.complex128), b.shape[:2]
    blocks = np.empty((k, 2, n, 2), np.complex128)
    blocks[:, 0] = pairs
    np.conjugate(pairs[..., ::-1], out=blocks[:, 1])
    blocks[:, 1, :, 0] *= -1
    return (top @ blocks.reshape(2 * k, 2 * n)).view(np.float64).reshape(len(a), n, 4)


def numpy_whole_matmul(a: Array, b: Array) -> Array:
    return _unembed(_embed(a) @ _embed(b))


# The peers' factors stay complex. Making them quaternion again would only cost them more time.
def numpy_svd(a: Array) -> Any:
    return np.linalg.svd(_embed(a), full_matrices=False)


def numpy_qr(a: Array) -> Any:
    return np.linalg.qr(_embed(a))


def numpy_rank(a: Array) -> int:
    return int(np.linalg.matrix_rank(_embed(a))) // 2


def numpy_eigh(a: Array) -> Any:
    return np.linalg.eigh(_embed(a))


def numpy_shrink(a: Array, threshold: float) -> Array:
    u, s, vh = np.linalg.svd(_embed(a), full_matrices=False)
    top = u[..., : a.shape[-3], :] * np.maximum(s - threshold, 0)[..., None, :] @ vh
    return np.stack(np.split(top, 2, axis=-1), axis=-1).view(np.float64)
