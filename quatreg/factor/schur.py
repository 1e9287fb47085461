"""The Hessenberg and Schur forms of matrices on the host, tested with a probe."""

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.backend import Array
from quatreg.errors import ConvergenceError
from quatreg.factor import plain_schur
from quatreg.factor.checked import expect_similar, expect_trace
from quatreg.factor.compiled import kernels_for


def hessenberg(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    h, q = _reduced(a, vectors=True, is_triangular=False)
    expect_similar("hessenberg", a, h, q)
    return h, q


def schur(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    t, z = _reduced(a, vectors=True, is_triangular=True)
    expect_similar("schur", a, t, z)
    return t, z


def eigenvalues(a: QMatrix) -> Array:
    values = diagonal_values(_reduced(a, vectors=False, is_triangular=True)[0])
    expect_trace("schur", a, values.real)
    return values


def diagonal_values(t: QMatrix) -> Array:
    """The diagonal of a Schur form, as complex numbers."""
    return t.backend.to_complex(np.diagonal(t.to_array(), 0, -3, -2).mT[..., :2].copy())


def _reduced(a: QMatrix, vectors: bool, is_triangular: bool) -> tuple[QMatrix, QMatrix]:
    if 0 in a.shape:
        return a, a
    kernels = kernels_for(a)
    found = kernels.schur(stored(a), vectors, is_triangular) if kernels else None
    try:  # it is the slower way, and also the one that no shift can stall
        found = found or plain_schur.reduce_each(a, is_triangular)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"The Schur form did not converge. LAPACK says: {error}") from error
    return a.like(found[0]), a.like(found[1])
