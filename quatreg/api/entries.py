"""Functions of each entry alone. They take any array ``(..., 4)``, and Dask arrays stay lazy."""

from functools import partial
from numbers import Real
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg._moved import names_moved_to
from quatreg.algebra import entrywise
from quatreg.algebra.arrays import as_real_array, is_dask, unchanged
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.admission import admit_entries, finite, lazily, traced_entries
from quatreg.api.array_types import Host, Kind
from quatreg.api.gradients.entries import EntrywiseProduct, Length, Linear
from quatreg.api.gradients.traced import conjugate, refuse, tracing
from quatreg.api.public import public
from quatreg.backend import BACKENDS, Array, Backend, backend_of, computing_on, move
from quatreg.errors import InputError

__getattr__ = names_moved_to("api.conversions")
# Whole powers up to this are products, which keep exact zeros and have a derivative everywhere.
_MOST_FACTORS = 64


@overload
def conj(a: Host) -> NDArray[Any]: ...
@overload
def conj(a: Kind) -> Kind: ...
@public
def conj(a: Any) -> Any:
    """The conjugate of each entry of ``(..., 4)``. `adjoint` transposes too.

    >>> quatreg.conj([1, 2, 3, 4])
    array([ 1., -2., -3., -4.])
    """
    return Linear(conj, conjugate, conjugate)(a) if tracing(a) else _of_each("conj", a)


@overload
def modulus(a: Host | QMatrix) -> NDArray[Any]: ...
@overload
def modulus(a: Kind) -> Kind: ...
@public
def modulus(a: Any) -> Any:
    """The real length of each entry of ``(..., 4)``.

    >>> print(quatreg.modulus([1, 1, 1, 1]))
    2.0
    """
    return Length(modulus, axes=1)(a) if tracing(a) else _of_each("modulus", a)


@overload
def unit(a: Host) -> NDArray[Any]: ...
@overload
def unit(a: Kind) -> Kind: ...
@public
def unit(a: Any) -> Any:
    """Each entry over its modulus. Zero stays zero, as in `numpy.sign`.

    >>> quatreg.unit([0, 3e200, 0, 4e200])
    array([0. , 0.6, 0. , 0.8])
    """
    return _of_each("unit", a)


@overload
def exp(a: Host) -> NDArray[Any]: ...
@overload
def exp(a: Kind) -> Kind: ...
@public
def exp(a: Any) -> Any:
    """``e**w (cos |v| + v sin |v| / |v|)`` for each entry ``w + v``. `expm` is that of a matrix.

    >>> quatreg.exp([0, 0, np.pi / 2, 0]).round(12)
    array([0., 0., 1., 0.])
    """
    return _of_each("exp", a)


@overload
def log(a: Host) -> NDArray[Any]: ...
@overload
def log(a: Kind) -> Kind: ...
@public
def log(a: Any) -> Any:
    """The principal logarithm of each entry, whose vector part is at most pi long.

    A negative real number has no axis of its own, and takes i. Zero is an `InputError`.

    >>> quatreg.log([-1, 0, 0, 0]).round(4)
    array([0.    , 3.1416, 0.    , 0.    ])
    """
    return _of_each("log", a)


@overload
def power(a: Host, p: Any) -> NDArray[Any]: ...
@overload
def power(a: Kind, p: Any) -> Kind: ...
@public
def power(a: Any, p: Any) -> Any:
    """``exp(p log a)`` for each entry. p is real: a number, or an array that broadcasts over them.

    Zero to the power 0 is 1, and to a negative power an `InputError`.

    >>> quatreg.power([-4, 0, 0, 0], 0.5).round(12)
    array([0., 2., 0., 0.])
    """
    if is_dask(a):
        exponents = p if is_dask(p) else as_real_array(p, "p")[0]
        return lazily(power, "(q),()->(q)", a, exponents, dtype=conj(a).dtype)
    home = tracing(a, p)
    if home and home.owns(a):
        q, restore = traced_entries(a, "a"), unchanged
    else:
        q, source, restore = admit_entries(a, "a")
        q, restore = (move(q, source, home), unchanged) if home else (q, restore)
    with computing_on(home := backend_of(finite(q, "a"))):
        if isinstance(p, Real) and float(p).is_integer() and abs(float(p)) <= _MOST_FACTORS:
            return restore(_whole_power(home.xp, q, int(float(p))))
        exponents = p if tracing(p) else move(*as_real_array(p, "p"), home)
        _check_broadcast(q.shape, (*exponents.shape, 4))
        return restore(
            finite(_real_power(home.xp, q, home.xp.astype(exponents, q.dtype)[..., None]))
        )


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


@overload
def multiply(a: Host | float, b: Host | float) -> NDArray[Any]: ...
@overload
def multiply(a: Kind | Host | float, b: Kind | Host | float) -> Kind: ...
def multiply(a: Any, b: Any, **unknown: Any) -> Any:
    """The entrywise product of two arrays ``(..., 4)``, which broadcast. The order matters.

    With one quaternion ``(4,)``, or a real number, it scales a matrix from that side.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.multiply([i, j], j) + 0  # i j and j j
    array([[ 0.,  0.,  0.,  1.],
           [-1.,  0.,  0.,  0.]])
    """
    # Filters call this for each sample, so the usual case goes straight to the kernel.
    if type(a) is type(b) is np.ndarray and a.dtype.kind == b.dtype.kind == "f" and not unknown:
        kernels = BACKENDS.offered["numpy"].kernels
        if kernels and (product := kernels.multiply(a, b)) is not None:
            return product
    return _multiply(a, b, **unknown)


@public
def _multiply(a: Any, b: Any) -> Any:
    a, b = ([float(each), 0, 0, 0] if isinstance(each, Real) else each for each in (a, b))
    if is_dask(a) or is_dask(b):
        return lazily(multiply, "(q),(q)->(q)", _beside_dask(a, b), _beside_dask(b, a))
    if home := tracing(a, b):
        return EntrywiseProduct(multiply)(_beside(a, "a", b, home), _beside(b, "b", a, home))
    (p, p_home, p_restore), (q, q_home, q_restore) = admit_entries(a, "a"), admit_entries(b, "b")
    _check_broadcast(p.shape, q.shape)
    # A list has no kind or precision of its own, and a single factor does not decide the kind.
    follows_b = isinstance(a, list | tuple) or p.ndim == 1 < q.ndim
    home, restore = (q_home, q_restore) if follows_b else (p_home, p_restore)
    with computing_on(home):
        xp, p, q = home.xp, move(p, p_home, home), move(q, q_home, home)
        dtype = xp.result_type(p.dtype, q.dtype)
        if isinstance(a, list | tuple) != isinstance(b, list | tuple):
            dtype = (q if isinstance(a, list | tuple) else p).dtype
        p, q = (xp.astype(each, dtype, copy=False) for each in (p, q))
        product = None
        if kernels := home.kernels:
            spread = (p, q) if 1 in (p.ndim, q.ndim) else xp.broadcast_arrays(p, q)
            product = kernels.multiply(*map(home.asarray, spread))
        if product is None:
            product = entrywise.hamilton(xp, finite(p, "a"), finite(q, "b"))
            if not xp.all(xp.isfinite(product)):  # a partial sum may be twice the answer
                product = finite(entrywise.hamilton(xp, p / 4, q) * 4)
        return restore(product)


def _beside_dask(value: Any, other: Any) -> Any:
    """A factor of `multiply`, one of which is a Dask array. A list takes the other's precision."""
    if is_dask(value):
        return value
    array = admit_entries(value, "The factor")[0]
    return array.astype(conj(other).dtype) if isinstance(value, list | tuple) else array


def _beside(value: Any, name: str, other: Array, home: Backend) -> Array:
    """A factor of `multiply` as an array of the library that traces the `other`."""
    if home.owns(value):
        return value
    array = move(*admit_entries(value, name)[:2], home)
    return home.xp.astype(array, other.dtype) if isinstance(value, list | tuple) else array


def _of_each(name: str, a: Any) -> Any:
    """By the kernel of that name, or else by its twin, which also says what was not finite."""
    if is_dask(a):
        return lazily(partial(_of_each, name), "(q)->()" if name == "modulus" else "(q)->(q)", a)
    if home := tracing(a):
        q, restore, result = traced_entries(a, "a"), unchanged, None
    else:
        q, home, restore = admit_entries(a, "a")
        result = kernels.of_each(name, q) if (kernels := home.kernels) else None
    if result is None:
        with computing_on(home):
            finite(q, "a")
            if name == "log":
                _check_logarithm(home, q)
            result = finite(getattr(entrywise, name)(home.xp, q))
    return result if name == "modulus" else restore(result)


def _check_logarithm(home: Backend, q: Array) -> None:
    is_real = home.xp.all(q[..., 1:] == 0, axis=-1)
    refuse(is_real & (q[..., 0] == 0), "a has a zero entry, which has no logarithm.")
    if home.is_differentiated(q):
        refuse(
            is_real & (q[..., 0] < 0), "log and power have no derivative at a negative real number."
        )


def _check_broadcast(first: tuple[int, ...], second: tuple[int, ...]) -> None:
    try:
        np.broadcast_shapes(first, second)
    except ValueError:
        raise InputError(f"Shapes {tuple(first)} and {tuple(second)} do not broadcast.") from None
