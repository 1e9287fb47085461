"""The triangles and the diagonal of a caller's matrix."""

from collections.abc import Callable
from typing import Any, overload

from numpy.typing import NDArray

from quatreg.algebra.checked_entries import finite
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.admission import (
    Placed,
    entries,
    matrix_sides,
)
from quatreg.api.array_types import Host, Kind
from quatreg.api.gradients.traced import adjoint, followed
from quatreg.api.of_dask import by_blocks, lazily
from quatreg.api.public import RunsOn, public
from quatreg.backend import Array, Backend
from quatreg.checks import check_choice, check_integer


def _of_dask(function: Callable[..., Any], a: Any, k: int) -> Any:
    matrix_sides(a)
    return by_blocks("(m,n,q)->(m,n,q)")(function, a, k)


@public(a=entries, dask=_of_dask, gradient=followed, runs_on=RunsOn.HOME)
def triu(a: Placed, k: int = 0) -> Placed:
    """The entries on and above a diagonal, and zeros elsewhere.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param k: which diagonal. 0 is the main one, and a positive k is above it.
    :returns: a matrix of the shape of `a`.
    :raises InputError: if `a` has another shape.

    .. seealso:: `tril`, `diagonal`

    >>> quatreg.triu(np.ones((2, 2, 4)))[..., 0]
    array([[1., 1.],
           [0., 1.]])
    """
    return _where(a, _distance_above(a, k) >= 0)


@public(a=entries, dask=_of_dask, gradient=followed, runs_on=RunsOn.HOME)
def tril(a: Placed, k: int = 0) -> Placed:
    """The entries on and below a diagonal, and zeros elsewhere.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param k: which diagonal. 0 is the main one, and a positive k is above it.
    :returns: a matrix of the shape of `a`.
    :raises InputError: if `a` has another shape.

    .. seealso:: `triu`, `diagonal`

    >>> quatreg.tril(np.ones((2, 2, 4)))[..., 0]
    array([[1., 0.],
           [1., 1.]])
    """
    return _where(a, _distance_above(a, k) <= 0)


@overload
def diagonal(a: Host | QMatrix) -> NDArray[Any]: ...
@overload
def diagonal(a: Kind) -> Kind: ...
@public(
    a=lambda value, name: entries(value.to_array() if isinstance(value, QMatrix) else value, name),
    dask=lambda diagonal, a: lazily(diagonal, "(m,n,q)->(k,q)", a, k=min(matrix_sides(a))),
    gradient=followed,
    runs_on=RunsOn.HOME,
    infers_type=False,
)
def diagonal(a: Placed) -> object:
    """A copy of the main diagonal.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :returns: a vector ``(..., min(m, n), 4)``.
    :raises InputError: if `a` has another shape.

    .. seealso:: `diag`, `triu`

    >>> quatreg.diagonal(quatreg.diag([3, 2]))
    array([[3., 0., 0., 0.],
           [2., 0., 0., 0.]])
    """
    matrix_sides(a.data)
    parts = [a.backend.xp.linalg.diagonal(a.data[..., c]) for c in range(4)]
    return a.like(finite(a.backend.xp.stack(parts, axis=-1), "a"))


def hermitian_from(data: Array, backend: Backend, uplo: str) -> Array:
    """The Hermitian matrix that one triangle stands for, with the real part of its diagonal."""
    check_choice("UPLO", uplo.upper() if isinstance(uplo, str) else uplo, ("L", "U"))
    xp, above = backend.xp, _distance_above(Placed(data, backend), 0)
    if data.shape[-3] != data.shape[-2]:
        return data  # for the caller to refuse
    kept = xp.where(above > 0 if uplo in "Uu" else above < 0, data, 0.0)
    is_real_part = xp.arange(4, device=backend.device) == 0
    return kept + adjoint(kept) + xp.where((above == 0) & is_real_part, data, 0.0)


def _where(a: Placed, is_kept: Array) -> Placed:
    return a.like(finite(a.backend.xp.where(is_kept, a.data, 0.0), "a"))


def _distance_above(a: Placed, k: int) -> Array:
    """How far each entry lies above diagonal k."""
    check_integer("k", k, -(2**62))
    xp, device = a.backend.xp, a.backend.device
    rows, columns = (xp.arange(side, device=device) for side in matrix_sides(a.data))
    return (columns - rows[:, None] - int(k))[..., None]
