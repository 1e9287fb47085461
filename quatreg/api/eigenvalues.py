"""The general eigenproblem. It runs on the host, whatever the backend."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.conversion import Given, admit, check_finite, moved
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.algebra.scaling import check_representable, moderated, shift
from quatreg.api.array_types import Host, Kind
from quatreg.api.public import public
from quatreg.api.results import EigResult, rescaled
from quatreg.backend import BACKENDS, Array, computing_on
from quatreg.checks import warn
from quatreg.errors import InputError
from quatreg.factor import eigenvectors
from quatreg.factor import schur as forms

# Rounding splits a Jordan block of order 2 into vectors with ||V^-1|| near 1 / sqrt(eps). These
# limits, for float64 and float32, are safely below that. A random matrix has about its order.
_DEPENDENT, _DEPENDENT_IN_FLOAT32, _ORDERS_A_LIMIT = 1e6, 600, 30


@overload
def hessenberg(a: Host) -> tuple[NDArray[Any], NDArray[Any]]: ...
@overload
def hessenberg(a: Kind) -> tuple[Kind, Kind]: ...
@public
def hessenberg(a: Any) -> Any:
    """``(H, Q)`` with ``a = Q H Q^H``, Q unitary, and H zero below its real subdiagonal."""
    with square_on_the_host(a, "hessenberg") as (given, matrix):
        matrix, back = moderated(matrix)
        h, q = forms.hessenberg(matrix)
        return given.restore(check_representable(shift(h, back))), given.restore(q)


@overload
def schur(a: Host) -> tuple[NDArray[Any], NDArray[Any]]: ...
@overload
def schur(a: Kind) -> tuple[Kind, Kind]: ...
@public
def schur(a: Any) -> Any:
    """``(T, Z)`` with ``a = Z T Z^H``, Z unitary and T upper triangular, to a few ``n eps``.

    The diagonal of T holds the eigenvalues as ``w + x i``, with x not negative.

    :raises ConvergenceError: if the iteration does not converge, or fails its check.

    >>> t, z = quatreg.schur(quatreg.from_real([[0, 1], [-1, 0]]))
    >>> quatreg.diagonal(t).round(12) + 0
    array([[0., 1., 0., 0.],
           [0., 1., 0., 0.]])
    """
    with square_on_the_host(a, "schur") as (given, matrix):
        matrix, back = moderated(matrix)
        t, z = forms.schur(matrix)
        return given.restore(check_representable(shift(t, back))), given.restore(z)


@overload
def eig(a: Host) -> EigResult[NDArray[Any], NDArray[Any]]: ...
@overload
def eig(a: Kind) -> EigResult[Array, Kind]: ...
@public
def eig(a: Any) -> Any:
    """The right ``eigenvalues`` w and unit ``eigenvectors`` V, with ``A V = V diag(w)``.

    w is complex ``(..., n)``, in no order and with no negative imaginary part. Each residual is
    checked to be at most ``(30 + 10 sqrt(n)) eps ||A||_F``. It warns where the vectors are nearly
    dependent, as those of a Jordan block are.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.eig([[one + 2 * k]]).eigenvalues
    array([1.+2.j])
    """
    with square_on_the_host(a, "eig") as (given, matrix):
        if 0 in matrix.shape:
            return EigResult(
                _restored(given, matrix, forms.diagonal_values(matrix), None), given.restore(matrix)
            )
        w, exponent, v = eigenvectors.eig(matrix)
        limit = _DEPENDENT if matrix.dtype == np.float64 else _DEPENDENT_IN_FLOAT32
        if (size := eigenvectors.inverse_norm(v)) > limit * max(1, w.shape[-1] / _ORDERS_A_LIMIT):
            warn(
                f"The eigenvectors are nearly dependent: their inverse has norm {size:.0e}, and "
                "rounding may move the eigenvalues that many times as far. schur is always stable."
            )
        return EigResult(_restored(given, matrix, w, exponent), given.restore(v))


@overload
def eigvals(a: Host) -> NDArray[Any]: ...
@overload
def eigvals(a: Kind) -> Array: ...
@public
def eigvals(a: Any) -> Any:
    """The eigenvalues of `eig` alone."""
    with square_on_the_host(a, "eigvals") as (given, matrix):
        if 0 in matrix.shape:
            return _restored(given, matrix, forms.diagonal_values(matrix), None)
        return _restored(given, matrix, *eigenvectors.eigenvalues(matrix))


def _restored(given: Given, like: QMatrix, w: Array, exponent: Array | None) -> Array:
    """The caller's eigenvalues, from those of the matrix times ``2**exponent``."""
    return given.restore_real(
        rescaled(like, w, None if exponent is None else -exponent), like.backend
    )


def on_the_host(a: Any, name: str) -> tuple[Given, QMatrix]:
    given = admit(a, name)
    return given, as_quaternion(moved(given.matrix, BACKENDS.find("numpy")))


def check_square(a: QMatrix, function: str) -> None:
    if a.shape[-2] != a.shape[-1]:
        raise InputError(f"{function} needs a square matrix, not {a.shape[-2]} x {a.shape[-1]}.")


@contextmanager
def square_on_the_host(a: Any, function: str) -> Iterator[tuple[Given, QMatrix]]:
    given, matrix = on_the_host(a, "a")
    check_square(matrix, function)
    with computing_on(matrix.backend):
        check_finite(matrix, "a")
        yield given, matrix
