"""What the factorisations return: tuples whose fields have NumPy's names."""

from typing import Generic, NamedTuple, TypeVar

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.scaling import shift_real
from quatreg.backend import Array
from quatreg.errors import InputError

Matrix = TypeVar("Matrix")
Values = TypeVar("Values")


class SVDResult(NamedTuple, Generic[Matrix, Values]):
    """What `svd` returns: ``a = U diag(S) Vh``."""

    U: Matrix
    """The left singular vectors, as columns."""
    S: Values
    """The singular values, real and descending."""
    Vh: Matrix
    """The adjoint of the right singular vectors."""


class QRResult(NamedTuple, Generic[Matrix]):
    """What `qr` returns: ``a = Q R``."""

    Q: Matrix
    """It has orthonormal columns."""
    R: Matrix
    """It is upper triangular."""


class EighResult(NamedTuple, Generic[Values, Matrix]):
    """What `eigh` and `eigsh` return."""

    eigenvalues: Values
    """Real and ascending."""
    eigenvectors: Matrix
    """One column for each eigenvalue."""


class EigResult(NamedTuple, Generic[Values, Matrix]):
    """What `eig` returns."""

    eigenvalues: Values
    """Complex, with no negative imaginary part."""
    eigenvectors: Matrix
    """One column of norm 1 for each eigenvalue."""


class SlogdetResult(NamedTuple, Generic[Values]):
    """What `slogdet` returns."""

    sign: Values
    """1, or 0 for a singular matrix."""
    logabsdet: Values
    """The natural logarithm of `det`."""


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
