"""Independent quaternion arithmetic for the tests: NumPy on the complex adjoint."""

import numpy as np

ONE, QI, QJ, QK = np.eye(4)
A = np.array([[ONE, QI], [QJ, QK]])
B = np.array([[ONE, QI], [QJ, -QK]])


def to_complex(a):
    a = np.asarray(a, dtype=np.float64)
    p, q = a[..., 0] + 1j * a[..., 1], a[..., 2] + 1j * a[..., 3]
    return np.block([[p, q], [-q.conj(), p.conj()]])


def from_complex(c):
    m, n = c.shape[-2] // 2, c.shape[-1] // 2
    p = (c[..., :m, :n] + c[..., m:, n:].conj()) / 2
    q = (c[..., :m, n:] - c[..., m:, :n].conj()) / 2
    return np.stack([p.real, p.imag, q.real, q.imag], axis=-1)


def mul(*factors):
    product = to_complex(factors[0])
    for factor in factors[1:]:
        product = product @ to_complex(factor)
    return from_complex(product)


def adj(a):
    return np.swapaxes(a, -2, -3) * [1, -1, -1, -1]


def eye(n):
    return np.eye(n)[..., None] * ONE


def pinv(a, rtol=1e-13):
    return from_complex(np.linalg.pinv(to_complex(a), rtol=rtol))


def ridge_inverse(a, ridge):
    c = to_complex(a)
    h = c.conj().mT
    return from_complex(np.linalg.solve(h @ c + ridge * np.eye(c.shape[-1]), h))


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 4))


def orthonormal(m, n, seed=0):
    """The polar factor keeps the quaternion structure, whatever LAPACK does with the pairs."""
    u, _, vh = np.linalg.svd(to_complex(gaussian(m, n, seed=seed)), full_matrices=False)
    return from_complex(u @ vh)


def with_spectrum(m, n, s, seed=0):
    """A matrix with these nonzero singular values, and its pseudoinverse from the same factors."""
    s = np.asarray(s, dtype=np.float64)
    u, v = orthonormal(m, len(s), 2 * seed), orthonormal(n, len(s), 2 * seed + 1)
    return mul(u * s[:, None], adj(v)), mul(v / s[:, None], adj(u))


def conditioned(m, n, kappa, rank=None, seed=0):
    return with_spectrum(m, n, np.geomspace(1, 1 / kappa, rank or min(m, n)), seed)


def error(value, wanted):
    value, wanted = np.asarray(value, dtype=np.float64), np.asarray(wanted, dtype=np.float64)
    assert value.shape == wanted.shape
    peak = np.abs(wanted).max(initial=0) or 1.0
    return np.linalg.norm((value - wanted) / peak) / (np.linalg.norm(wanted / peak) or 1.0)


def penrose(a, x):
    ax, xa = mul(a, x), mul(x, a)
    return error(mul(ax, a), a), error(mul(xa, x), x), error(adj(ax), ax), error(adj(xa), xa)
