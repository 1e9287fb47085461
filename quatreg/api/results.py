"""What the factorisations return: tuples whose fields have NumPy's names."""

from typing import Generic, NamedTuple, TypeVar

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.scaling import shift_real
from quatreg.backend import Array
from quatreg.errors import InputError

Matrix = TypeVar("Matrix")
Values = TypeVar("Values")


class SVDResult(NamedTuple, Generic[Matrix, Values]):
    U: Matrix
    S: Values
    Vh: Matrix


class QRResult(NamedTuple, Generic[Matrix]):
    Q: Matrix
    R: Matrix


class EighResult(NamedTuple, Generic[Values, Matrix]):
    eigenvalues: Values
    eigenvectors: Matrix


class EigResult(NamedTuple, Generic[Values, Matrix]):
    eigenvalues: Values
    eigenvectors: Matrix


class SlogdetResult(NamedTuple, Generic[Values]):
    sign: Values
    logabsdet: Values


def rescaled(like: QMatrix, values: Array, exponent: Array | None) -> Array:
    """Singular values or eigenvalues, on the caller's scale."""
    if exponent is None:
        return values
    values = shift_real(like, values, exponent[..., None])
    if not like.xp.all(like.xp.isfinite(values)):
        raise InputError(f"The result overflows {like.dtype}. Rescale the input, or use float64.")
    return values


def empty_factors(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    m, n = a.shape[-2:]
    return a.zeros(m, min(m, n)), a.zeros(min(m, n), n)
