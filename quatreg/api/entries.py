"""Functions of each entry alone. They take any array ``(..., 4)``, and Dask arrays stay lazy."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg._moved import names_moved_to
from quatreg.algebra import checked_entries
from quatreg.algebra.checked_entries import finite, of_each
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.admission import (
    GivenArray,
    Placed,
    entries,
    reals,
)
from quatreg.api.array_types import Host, Kind
from quatreg.api.gradients.entries import EntrywiseProduct, Length, linear
from quatreg.api.gradients.traced import conjugate, followed, tracing_library
from quatreg.api.of_dask import as_operand, by_blocks, lazily
from quatreg.api.public import public
from quatreg.backend import BACKENDS, Array, Backend, backend_of
from quatreg.backend.derivatives import refuse, tracing
from quatreg.errors import InputError

__getattr__ = names_moved_to("api.conversions")
# Whole powers up to this are products, which keep exact zeros and have a derivative everywhere.
_MOST_FACTORS = 64


@public(a=entries, dask=by_blocks(), gradient=linear(conjugate, conjugate))
def conj(a: Placed) -> Placed:
    """The conjugate of each entry.

    :param a: quaternions ``(..., 4)``.
    :returns: ``w - x i - y j - z k``, in the shape of `a`.
    :raises InputError: if the last axis does not have length 4.

    .. seealso:: `adjoint`, `modulus`

    >>> quatreg.conj([1, 2, 3, 4])
    array([ 1., -2., -3., -4.])
    """
    return a.like(of_each(a.backend, "conj", a.data))


@overload
def modulus(a: Host | QMatrix) -> NDArray[Any]: ...
@overload
def modulus(a: Kind) -> Kind: ...
@public(
    a=entries,
    dask=by_blocks("(q)->()"),
    gradient=lambda f, a: Length(f, axes=1)(a),
    infers_type=False,
)
def modulus(a: Placed) -> object:
    """The length ``sqrt(w**2 + x**2 + y**2 + z**2)`` of each entry.

    :param a: quaternions ``(..., 4)``.
    :returns: real numbers ``(...)``.
    :raises InputError: if the last axis does not have length 4.

    .. seealso:: `unit`, `norm`

    >>> print(quatreg.modulus([1, 1, 1, 1]))
    2.0
    """
    return of_each(a.backend, "modulus", a.data)


@public(a=entries, dask=by_blocks(), gradient=followed)
def unit(a: Placed) -> Placed:
    """Each entry over its modulus. Zero stays zero, as in `numpy.sign`.

    :param a: quaternions ``(..., 4)``.
    :returns: unit quaternions, in the shape of `a`.
    :raises InputError: if the last axis does not have length 4.

    .. seealso:: `modulus`

    >>> quatreg.unit([0, 3e200, 0, 4e200])
    array([0. , 0.6, 0. , 0.8])
    """
    return a.like(of_each(a.backend, "unit", a.data))


@public(a=entries, dask=by_blocks(), gradient=followed)
def exp(a: Placed) -> Placed:
    """The exponential of each entry.

    For ``w + v``, with the vector part v, it is ``e**w (cos |v| + v sin |v| / |v|)``.

    :param a: quaternions ``(..., 4)``.
    :returns: an array of the shape of `a`.
    :raises InputError: if the last axis does not have length 4.

    .. seealso:: `log`, `power`, `expm`

    >>> quatreg.exp([0, 0, np.pi / 2, 0]).round(12)
    array([0., 0., 1., 0.])
    """
    return a.like(of_each(a.backend, "exp", a.data))


@public(a=entries, dask=by_blocks(), gradient=followed)
def log(a: Placed) -> Placed:
    """The principal logarithm of each entry, whose vector part is at most pi long.

    A negative real number has no axis of its own, and takes i.

    :param a: quaternions ``(..., 4)``.
    :returns: an array of the shape of `a`.
    :raises InputError: if an entry is zero.

    .. seealso:: `exp`, `power`, `logm`

    >>> quatreg.log([-1, 0, 0, 0]).round(4)
    array([0.    , 3.1416, 0.    , 0.    ])
    """
    return a.like(of_each(a.backend, "log", a.data))


def _power_of_dask(function: Callable[..., Any], a: Any, p: Any) -> Any:
    exponents = as_operand(p, lambda p: reals(p, "p").data)
    return lazily(function, "(q),()->(q)", a, exponents, dtype=conj(a).dtype)


def _traced_power(function: Any, a: Any, p: Any) -> Array:
    home = tracing_library(a, p)
    return followed(function, a if home.owns(a) else entries(a, "a").on(home).data, p)


@public(a=entries, dask=_power_of_dask, gradient=_traced_power, also_traced=("p",))
def power(a: Placed, p: Any) -> Placed:
    """Each entry to a real power: ``exp(p log a)``.

    :param a: quaternions ``(..., 4)``.
    :param p: a number, or a real array that broadcasts over the entries.
    :returns: an array of the shape of `a`. Zero to the power 0 is 1.
    :raises InputError: if zero is raised to a negative power.

    .. seealso:: `exp`, `log`, `sqrtm`

    >>> quatreg.power([-4, 0, 0, 0], 0.5).round(12)
    array([0., 2., 0., 0.])
    """
    q, xp = finite(a.data, "a"), a.backend.xp
    if isinstance(p, Real) and float(p).is_integer() and abs(float(p)) <= _MOST_FACTORS:
        return a.like(_whole_power(xp, q, int(float(p))))
    exponents = p if tracing(p) else reals(p, "p").on(a.backend).data
    _check_broadcast(q.shape, (*exponents.shape, 4))
    return a.like(finite(_real_power(xp, q, xp.astype(exponents, q.dtype)[..., None])))


def _whole_power(xp: Any, q: Array, p: int) -> Array:
    if p < 0:
        size = modulus(q)[..., None]
        refuse(size == 0, "a has a zero entry, which has no negative power.")
        q = finite(conj(q) / size / size)
    if abs(p) <= 1:
        return q * abs(p) if p else exp(q * 0)
    half = _whole_power(xp, q, abs(p) // 2)
    return multiply(multiply(half, half), q) if p % 2 else multiply(half, half)


def _real_power(xp: Any, q: Array, p: Array) -> Array:
    """The modulus is raised apart: through its logarithm it would lose digits."""
    peak = xp.max(xp.abs(q), axis=-1, keepdims=True)
    refuse((peak == 0) & (p < 0), "a has a zero entry, which has no negative power.")
    q = xp.where(peak == 0, exp(q * 0), q)
    angles = log(q)[..., 1:] * p
    turn = exp(xp.concat([xp.zeros_like(angles[..., :1]), angles], axis=-1))
    may_overflow = peak > xp.finfo(q.dtype).max / 2  # the modulus itself
    shrinking = xp.where(may_overflow, 0.5, xp.ones_like(peak))
    size = modulus(q * shrinking)[..., None] ** p * shrinking**-p
    return xp.where((peak == 0) & (p > 0), 0.0, turn * size)


def _factor(value: Any, name: str) -> GivenArray:
    return entries([float(value), 0, 0, 0] if isinstance(value, Real) else value, name)


def _leading_factor(a: GivenArray, b: GivenArray) -> int:
    """A list has no type of its own, and a single entry does not decide the type."""
    return int(a.is_untyped or a.data.ndim == 1 < b.data.ndim)


def _beside(value: Any, name: str, home: Backend, dtype: Any) -> Array:
    """A factor in memory as an array of `home`. A list takes the `dtype` of the other factor."""
    factor = _factor(value, name).on(home)
    return home.xp.astype(factor.data, dtype) if factor.is_untyped else factor.data


def _product_of_dask(function: Callable[..., Any], a: Any, b: Any) -> Any:
    def beside(value: Any, other: Any) -> Array:
        return _beside(value, "The factor", backend_of(value), conj(other).dtype)

    factors = as_operand(a, partial(beside, other=b)), as_operand(b, partial(beside, other=a))
    return lazily(function, "(q),(q)->(q)", *factors)


def _traced_product(function: Callable[..., Any], a: Any, b: Any) -> Array:
    home = tracing_library(a, b)
    p = a if home.owns(a) else _beside(a, "a", home, b.dtype)
    return EntrywiseProduct(function)(p, b if home.owns(b) else _beside(b, "b", home, a.dtype))


def _product_by_the_kernel(a: Array, b: Array) -> Array | None:
    """An adaptive filter calls `multiply` for each sample."""
    kernels = BACKENDS.offered["numpy"].kernels
    return kernels.multiply(a, b) if kernels and a.dtype.kind == b.dtype.kind == "f" else None


@overload
def multiply(a: Host | float, b: Host | float) -> NDArray[Any]: ...
@overload
def multiply(a: Kind | Host | float, b: Kind | Host | float) -> Kind: ...
@public(
    a=_factor,
    b=_factor,
    answers_like=_leading_factor,
    dask=_product_of_dask,
    gradient=_traced_product,
    short_way=_product_by_the_kernel,
    infers_type=False,
)
def multiply(a: Placed, b: Placed, **unknown: Any) -> object:
    """The entrywise product of two arrays ``(..., 4)``, which broadcast. The order matters.

    With one quaternion ``(4,)``, or a real number, it scales a matrix from that side.

    :param a: the left factors, ``(..., 4)``.
    :param b: the right factors, ``(..., 4)``.
    :returns: ``(..., 4)``, of the broadcast shape.
    :raises InputError: if the shapes do not broadcast.

    .. seealso:: `matmul`, `conj`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.multiply([i, j], j) + 0  # i j and j j
    array([[ 0.,  0.,  0.,  1.],
           [-1.,  0.,  0.,  0.]])
    """
    _check_broadcast(a.data.shape, b.data.shape)
    xp, typed = a.backend.xp, [each.data for each in (a, b) if not each.is_untyped]
    dtype = xp.result_type(*(each.dtype for each in typed or [a.data]))
    p, q = (xp.astype(each.data, dtype, copy=False) for each in (a, b))
    return a.like(checked_entries.multiply(a.backend, p, q))


def _check_broadcast(first: tuple[int, ...], second: tuple[int, ...]) -> None:
    try:
        np.broadcast_shapes(first, second)
    except ValueError:
        raise InputError(f"Shapes {tuple(first)} and {tuple(second)} do not broadcast.") from None
