"""Tests of a factorisation with one probe, each of which raises `ConvergenceError` if it fails.

Factors from quatreg's own CPU code are tested where that takes about a twentieth of the time, and
all others always. docs/checking.md says what the tests prove.
"""

import math

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import probes, ratio
from quatreg.backend import Array
from quatreg.errors import ConvergenceError

# The error that rounding may leave at any size, in eps.
_ROUNDING = 200
# And for each sqrt(m n). Sums of equal terms, as in a flat picture, come nearest to it.
_ROUNDING_BY_SIZE = 20
# A relative error above this never passes.
_CEILING = 0.01
# The shorter side from which a test takes about a twentieth of the factorisation's time.
_CHEAP_FROM = {"svd": 104, "values": 72, "eigh": 128, "qr": 176, "lu": 896, "cholesky": 1152}


def is_due(routine: str, a: QMatrix) -> bool:
    return not a.backend._is_trusted or min(a.shape[-2:]) >= _CHEAP_FROM[routine]


def expect_similar(name: str, a: QMatrix, t: QMatrix, z: QMatrix) -> None:
    """That ``A = Z T Z^H``."""
    if 0 not in a.shape:
        p = probe(a)
        expect(name, a, (a @ (z @ p) - z @ (t @ p)).norm(), a.norm())
        expect_orthonormal(name, z)


def expect_trace(name: str, a: QMatrix, real_parts: Array) -> None:
    expect(name, a, a.xp.abs(a.xp.sum(real_parts, axis=-1) - a.trace()), a.norm())


def probe(a: QMatrix) -> QMatrix:
    return probes(a, a.shape[-1], 1)


def expect_product(name: str, a: QMatrix, left: QMatrix, right: QMatrix) -> None:
    p = probe(a)
    expect(name, a, (a @ p - left @ (right @ p)).norm(), a.norm())


def expect_spectral(name: str, a: QMatrix, u: QMatrix, s: Array, vh: QMatrix) -> None:
    p = probe(a)
    expect(name, a, (a @ p - u @ (vh @ p).H.scale_columns(s).H).norm(), a.norm())
    expect_orthonormal(name, u)


def expect_orthonormal(name: str, q: QMatrix) -> None:
    p = probe(q)
    expect(name, q, (q.H @ (q @ p) - p).norm(), p.norm())


def expect_values(name: str, a: QMatrix, values: Array) -> None:
    """With no vectors to probe, what is left is that their squares add up to those of A."""
    size = a.norm()
    expect(name, a, a.xp.abs(a.xp.linalg.vector_norm(values, axis=-1) - size), size)


def allowed_error(a: QMatrix) -> float:
    rounding = _ROUNDING + _ROUNDING_BY_SIZE * math.sqrt(math.prod(a.shape[-2:]))
    return min(rounding * a.eps, _CEILING)


def expect(name: str, a: QMatrix, miss: Array, size: Array) -> None:
    if not a.xp.all(miss <= allowed_error(a) * size):
        error = float(a.xp.max(ratio(a.xp, miss, size)))
        remedy = "float64" if a.backend.name == "numpy" else "backend 'numpy'"
        raise ConvergenceError(
            f"The factors of {name} on backend {a.backend.name!r} are off by {error:.1e}. Try "
            f"{remedy}. quatreg.testing.check_backend finds a faulty backend's fault."
        )
