"""Quaternion arithmetic that shares nothing with the library's: NumPy on the complex adjoint."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from quatreg.backend import Array


def to_complex(a: Array) -> Array:
    a = np.asarray(a, dtype=np.float64)
    p, q = a[..., 0] + 1j * a[..., 1], a[..., 2] + 1j * a[..., 3]
    return np.block([[p, q], [-q.conj(), p.conj()]])


def from_complex(c: Array) -> Array:
    m, n = c.shape[-2] // 2, c.shape[-1] // 2
    p = (c[..., :m, :n] + c[..., m:, n:].conj()) / 2
    q = (c[..., :m, n:] - c[..., m:, :n].conj()) / 2
    return np.stack([p.real, p.imag, q.real, q.imag], axis=-1)


def mul(*factors: Array) -> Array:
    return from_complex(reduce(np.matmul, map(to_complex, factors)))


def adj(a: Array) -> Array:
    return np.swapaxes(a, -2, -3) * [1, -1, -1, -1]


def eye(n: int) -> Array:
    return np.eye(n)[..., None] * [1, 0, 0, 0]


def pinv(a: Array, rtol: float = 1e-13) -> Array:
    return from_complex(np.linalg.pinv(to_complex(a), rtol=rtol))


def ridge_inverse(a: Array, ridge: float) -> Array:
    u, s, vh = np.linalg.svd(to_complex(a), full_matrices=False)
    return from_complex((u * (s / (s * s + ridge))[..., None, :] @ vh).conj().mT)


def gaussian(*shape: int, seed: int = 0) -> Array:
    return np.random.default_rng(seed).standard_normal((*shape, 4))


def orthonormal(m: int, n: int, seed: int = 0) -> Array:
    """The polar factor keeps the quaternion structure, whatever LAPACK does with the pairs."""
    u, _, vh = np.linalg.svd(to_complex(gaussian(m, n, seed=seed)), full_matrices=False)
    return from_complex(u @ vh)


def with_spectrum(m: int, n: int, s: Sequence[float] | Array, seed: int = 0) -> tuple[Array, Array]:
    """A matrix with these nonzero singular values, and its pseudoinverse from the same factors."""
    column = np.asarray(s, dtype=np.float64)[:, None]
    u, v = orthonormal(m, len(s), 2 * seed), orthonormal(n, len(s), 2 * seed + 1)
    return mul(u * column, adj(v)), mul(v / column, adj(u))


def conditioned(
    m: int, n: int, kappa: float, rank: int | None = None, seed: int = 0
) -> tuple[Array, Array]:
    return with_spectrum(m, n, np.geomspace(1, 1 / kappa, rank or min(m, n)), seed)


def error(value: Array, wanted: Array) -> float:
    """Relative, in the Frobenius norm; infinite where the shapes differ."""
    value, wanted = np.asarray(value, dtype=np.float64), np.asarray(wanted, dtype=np.float64)
    if value.shape != wanted.shape:
        return np.inf
    peak = np.abs(wanted).max(initial=0) or 1.0
    return float(np.linalg.norm((value - wanted) / peak) / (np.linalg.norm(wanted / peak) or 1.0))


def penrose(a: Array, x: Array) -> tuple[float, float, float, float]:
    ax, xa = mul(a, x), mul(x, a)
    return error(mul(ax, a), a), error(mul(xa, x), x), error(adj(ax), ax), error(adj(xa), xa)


def expect_close(value: Array, wanted: Array, bound: float, what: str) -> None:
    if not (found := error(value, wanted)) <= bound:
        raise AssertionError(f"{what} is off by {found:.1e}, where {bound:.1e} is allowed")
