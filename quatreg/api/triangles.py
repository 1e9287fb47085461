"""The triangles and the diagonal of a caller's matrix."""

from functools import partial
from typing import Any, overload

from numpy.typing import NDArray

from quatreg.algebra.arrays import is_dask, unchanged
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.admission import admit_entries, finite, lazily
from quatreg.api.array_types import Host, Kind
from quatreg.api.conversions import matrix_sides
from quatreg.api.gradients.traced import adjoint, tracing
from quatreg.api.public import public
from quatreg.backend import Array, backend_of, computing_on
from quatreg.checks import check_choice, check_integer


@overload
def triu(a: Host, k: int = ...) -> NDArray[Any]: ...
@overload
def triu(a: Kind, k: int = ...) -> Kind: ...
@public
def triu(a: Any, k: int = 0) -> Any:
    """The entries on and above diagonal k, and zeros below. Positive k is above the main one."""
    return _triangle(a, k, is_upper=True)


@overload
def tril(a: Host, k: int = ...) -> NDArray[Any]: ...
@overload
def tril(a: Kind, k: int = ...) -> Kind: ...
@public
def tril(a: Any, k: int = 0) -> Any:
    """The entries on and below diagonal k, and zeros above."""
    return _triangle(a, k, is_upper=False)


@overload
def diagonal(a: Host | QMatrix) -> NDArray[Any]: ...
@overload
def diagonal(a: Kind) -> Kind: ...
@public
def diagonal(a: Any) -> Any:
    """A copy of the main diagonal, as a vector ``(..., min(m, n), 4)``.

    >>> quatreg.diagonal(quatreg.diag([3, 2]))
    array([[3., 0., 0., 0.],
           [2., 0., 0., 0.]])
    """
    if is_dask(a):
        return lazily(diagonal, "(m,n,q)->(k,q)", a, k=min(matrix_sides(a)))
    data, restore = _opened(a.to_array() if isinstance(a, QMatrix) else a)
    with computing_on(home := backend_of(data)):
        parts = [home.xp.linalg.diagonal(data[..., c]) for c in range(4)]
        return restore(finite(home.xp.stack(parts, axis=-1), "a"))


def hermitian_from(a: Any, uplo: str) -> Any:
    """The Hermitian matrix that one triangle stands for, with the real part of its diagonal."""
    check_choice("UPLO", uplo.upper() if isinstance(uplo, str) else uplo, ("L", "U"))
    data, restore = _opened(a)
    if data.shape[-3] != data.shape[-2]:
        return a  # for the caller to refuse
    with computing_on(home := backend_of(data)):
        xp, above = home.xp, _distance_above(data)
        kept = xp.where(above > 0 if uplo in "Uu" else above < 0, data, 0.0)
        is_real_part = xp.arange(4, device=home.device) == 0
        return restore(kept + adjoint(kept) + xp.where((above == 0) & is_real_part, data, 0.0))


def _triangle(a: Any, k: int, is_upper: bool) -> Any:
    check_integer("k", k, -(2**62))
    if is_dask(a):
        matrix_sides(a)
        return lazily(partial(_triangle, k=k, is_upper=is_upper), "(m,n,q)->(m,n,q)", a)
    data, restore = _opened(a)
    with computing_on(home := backend_of(data)):
        above = _distance_above(data)
        return restore(
            finite(home.xp.where(above >= k if is_upper else above <= k, data, 0.0), "a")
        )


def _opened(a: Any) -> tuple[Array, Any]:
    data, _, restore = (a, None, unchanged) if tracing(a) else admit_entries(a, "a")
    matrix_sides(data)
    return data, restore


def _distance_above(data: Array) -> Array:
    home = backend_of(data)
    rows, columns = (home.xp.arange(side, device=home.device) for side in data.shape[-3:-1])
    return (columns - rows[:, None])[..., None]
