"""The general eigenproblem. It runs on the host, whatever the backend."""

from typing import Any, cast, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.conversion import check_finite
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.scaling import moderated, unscaled
from quatreg.api.admission import check_square, matrix
from quatreg.api.array_types import Host, Kind, Values
from quatreg.api.public import RunsOn, public
from quatreg.api.results import EigResult, rescaled
from quatreg.backend import Array
from quatreg.checks import warn
from quatreg.factor import eigenvectors
from quatreg.factor import schur as forms

# eig warns where ||V^-1|| exceeds this. A Jordan block of order 2 gives about 1 / sqrt(eps).
_DEPENDENT = 1e6
# The same for float32.
_DEPENDENT_IN_FLOAT32 = 600
# From this order on the limit grows in proportion, as ||V^-1|| of a random matrix does.
_LIMIT_GROWS_FROM = 30


@public(a=matrix, runs_on=RunsOn.HOST)
def hessenberg(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    """The Hessenberg form ``a = Q H Q^H``.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: ``(H, Q)``. Q is unitary, and H is zero below its subdiagonal, which is real.
    :raises InputError: if `a` is not square, or holds NaN or infinity.

    .. seealso:: `schur`

    >>> a = np.random.default_rng(0).standard_normal((3, 3, 4))
    >>> h, q = map(quatreg.QMatrix, quatreg.hessenberg(a))
    >>> np.allclose(q @ h @ q.H, a)
    True
    """
    check_square(a, "hessenberg")
    a, exponent = moderated(a)
    h, q = forms.hessenberg(a)
    return unscaled(h, exponent), q


@public(a=matrix, runs_on=RunsOn.HOST)
def schur(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    """The Schur form ``a = Z T Z^H``.

    The diagonal of T holds the eigenvalues as ``w + x i``, with x not negative.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: ``(T, Z)``, each ``(..., n, n, 4)``. Z is unitary and T upper triangular.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises ConvergenceError: if the iteration does not converge, or fails its check.

    .. seealso:: `eig`, `hessenberg`

    >>> t, z = quatreg.schur(quatreg.from_real([[0, 1], [-1, 0]]))
    >>> quatreg.diagonal(t).round(12) + 0
    array([[0., 1., 0., 0.],
           [0., 1., 0., 0.]])
    """
    check_square(a, "schur")
    a, exponent = moderated(a)
    t, z = forms.schur(a)
    return unscaled(t, exponent), z


@overload
def eig(a: Host) -> EigResult[NDArray[Any], NDArray[Any]]: ...
@overload
def eig(a: Kind) -> EigResult[Array, Kind]: ...
@public(a=matrix, runs_on=RunsOn.HOST, infers_type=False)
def eig(a: QMatrix) -> object:
    """The right eigenvalues and unit eigenvectors, with ``A V = V diag(w)``.

    Each residual is checked to be at most ``(30 + 10 sqrt(n)) eps ||A||_F``. It warns where the
    vectors are nearly dependent, as those of a Jordan block are.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: an `EigResult`. The eigenvalues w are complex ``(..., n)``, in no order and with no
        negative imaginary part. The eigenvectors are the columns of V, ``(..., n, n, 4)``.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises ConvergenceError: if the iteration does not converge, or fails its check.

    .. seealso:: `eigvals`, `eigh`, `schur`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.eig([[one + 2 * k]]).eigenvalues
    array([1.+2.j])
    """
    check_square(a, "eig")
    check_finite(a, "a")
    if 0 in a.shape:
        return EigResult(forms.diagonal_values(a), a)
    w, exponent, v = eigenvectors.eig(a)
    limit = _DEPENDENT if a.dtype == np.float64 else _DEPENDENT_IN_FLOAT32
    if (size := eigenvectors.inverse_norm(v)) > limit * max(1, w.shape[-1] / _LIMIT_GROWS_FROM):
        warn(
            f"The eigenvectors are nearly dependent: their inverse has norm {size:.0e}, and "
            "rounding may move the eigenvalues that many times as far. schur is always stable."
        )
    return EigResult(_unscaled_values(a, w, exponent), v)


@public(a=matrix, runs_on=RunsOn.HOST)
def eigvals(a: QMatrix) -> Values:
    """The right eigenvalues of a square matrix.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: complex numbers ``(..., n)``, in no order and with no negative imaginary part.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises ConvergenceError: if the iteration does not converge, or fails its check.

    .. seealso:: `eig`, `eigvalsh`

    >>> quatreg.eigvals([[[1, 0, 3, 4]]])
    array([1.+5.j])
    """
    check_square(a, "eigvals")
    check_finite(a, "a")
    w, exponent = (forms.diagonal_values(a), None) if 0 in a.shape else eigenvectors.eigenvalues(a)
    return cast(Values, _unscaled_values(a, w, exponent))


def _unscaled_values(like: QMatrix, w: Array, exponent: Array | None) -> Array:
    """The caller's eigenvalues, from those of the matrix times ``2**exponent``."""
    return rescaled(like, w, None if exponent is None else -exponent)
