"""Sylvester's equation, the square root and the logarithm, for one Schur form on the host."""

from itertools import product

import numpy as np

from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.qmatrix import QMatrix, hstack, vstack
from quatreg.backend import Array
from quatreg.factor.schur import diagonal_values
from quatreg.factor.triangular import inverse_triangle

# Blocks up to this order go to LAPACK. With a complex diagonal, their adjoints are triangular.
_LEAF = 16
# The degree of the Pade approximant of log(I + X).
_DEGREE = 8
# It is exact to rounding while ||X|| is below this.
_RADIUS = 0.3


def sylvester(s: QMatrix, t: QMatrix, c: QMatrix) -> QMatrix:
    """The X of ``S X + X T = C``, by halving the longer side."""
    from scipy.linalg import get_lapack_funcs

    m, n = c.shape
    if max(m, n) <= _LEAF:
        adjoints = embed(s), embed(t), embed(c)
        x, scale, has_perturbed = get_lapack_funcs("trsyl", adjoints)(*adjoints)
        return unembed(_by_substitution(*adjoints) if has_perturbed else x / scale, c)
    if m >= n:
        h = m // 2
        lower = sylvester(s[h:, h:], t, c[h:, :])
        return vstack([sylvester(s[:h, :h], t, c[:h, :] - s[:h, h:] @ lower), lower])
    h = n // 2
    left = sylvester(s, t[:h, :h], c[:, :h])
    return hstack([left, sylvester(s, t[h:, h:], c[:, h:] - left @ t[:h, h:])])


def _by_substitution(s: Array, t: Array, c: Array) -> Array:
    """For complex triangles. LAPACK replaces a divisor that is small beside the largest entry,
    which is wrong for a triangle that is only far from normal. Here 0 / 0 is 0."""
    x = np.zeros_like(c)
    for i, j in product(reversed(range(len(s))), range(len(t))):
        if rest := c[i, j] - s[i, i + 1 :] @ x[i + 1 :, j] - x[i, :j] @ t[:j, j]:
            x[i, j] = rest / (s[i, i] + t[j, j])
    return x


def square_root(t: QMatrix) -> QMatrix:
    """``R11 R12 + R12 R22 = T12`` joins the roots of the two halves."""
    r = with_diagonal(t.zeros(*t.shape), np.sqrt(diagonal_values(t)))

    def join(first: int, end: int) -> None:
        if (middle := (first + end) // 2) > first:
            join(first, middle)
            join(middle, end)
            top, bottom = slice(first, middle), slice(middle, end)
            r[top, bottom] = sylvester(r[top, top], r[bottom, bottom], t[top, bottom])

    if np.triu(t.to_array().any(axis=-1), 1).any():
        join(0, t.shape[-1])
    return r


def logarithm(t: QMatrix, exponent: int) -> QMatrix:
    """Of ``T 2**exponent``. Square roots bring T near I, where ``log(I + X)`` is an integral of
    ``X (I + s X)^-1``."""
    values, roots = diagonal_values(t).astype(complex), 0
    while _RADIUS < safe_norm(x := t.affine(1.0, -1.0)) < np.inf:
        t, roots = square_root(t), roots + 1
    nodes, weights = np.polynomial.legendre.leggauss(_DEGREE)
    mean = x.zeros(*x.shape)
    for node, weight in zip(nodes, weights, strict=True):
        mean = mean.add_scaled(inverse_triangle(x.affine((node + 1) / 2, 1.0)), weight / 2)
    # The roots have cost the diagonal digits. Its powers of two are added up before any rounding.
    powers = np.round(np.log2(np.abs(values)))
    logs = np.log(values / 2.0**powers) + (powers + exponent) * np.log(2)
    return with_diagonal(x @ mean * 2.0 ** (roots // 2) * 2.0 ** (roots - roots // 2), logs)


def safe_norm(a: QMatrix) -> float:
    """The Frobenius norm, by a BLAS routine whose squares do not overflow."""
    from scipy.linalg import norm

    return float(norm(a.to_array().ravel(), check_finite=False))


def with_diagonal(fresh: QMatrix, values: Array) -> QMatrix:
    data, k = fresh.to_array(), np.arange(len(values))
    data[k, k, :2], data[k, k, 2:] = np.stack([values.real, np.abs(values.imag)], axis=-1), 0
    return fresh.like(data)
