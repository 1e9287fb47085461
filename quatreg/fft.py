"""The quaternion Fourier transform about the axis `mu`.

With a unit pure ``nu`` at right angles to `mu`, an entry is ``c1 + c2 nu`` for two numbers in the
plane of 1 and `mu`, and the left transform is the complex one of each. Likewise ``c1 + nu c2`` for
the right transform. Axes count the entries alone: -1 is the last before the components.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra import entrywise
from quatreg.algebra.arrays import as_real_array, is_dask, unchanged
from quatreg.api.admission import admit_entries, finite, traced_entries
from quatreg.api.array_types import Host, Kind
from quatreg.api.gradients.traced import tracing
from quatreg.api.public import public
from quatreg.backend import Array, Backend, computing_on, move
from quatreg.checks import check_choice, check_integer
from quatreg.errors import InputError

__all__ = ["fft", "fft2", "ifft", "ifft2"]

_GREY = (1, 1, 1)


@overload
def fft(
    a: Host,
    mu: Any = ...,
    side: str = ...,
    *,
    n: int | None = ...,
    axis: int = ...,
    norm: str | None = ...,
) -> NDArray[Any]: ...
@overload
def fft(
    a: Kind,
    mu: Any = ...,
    side: str = ...,
    *,
    n: int | None = ...,
    axis: int = ...,
    norm: str | None = ...,
) -> Kind: ...
@public
def fft(
    a: Any,
    mu: Any = _GREY,
    side: str = "left",
    *,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = None,
) -> Any:
    """``sum(exp(-2 pi mu k t / n) a[t])`` along one axis of entries.

    :param mu: three numbers, or a pure quaternion, of any length. The default is the grey axis.
    :param side: ``"left"`` or ``"right"``: where the exponential stands.
    :param n: as in NumPy, and likewise `axis` and `norm`.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.fft.fft([0 * one, j, 0 * one, 0 * one], mu=(1, 0, 0))[1] + 0  # -i j
    array([ 0.,  0.,  0., -1.])
    """
    return _transform(a, _basis(mu, side), None if n is None else [n], [axis], norm, inverse=False)


@overload
def ifft(
    a: Host,
    mu: Any = ...,
    side: str = ...,
    *,
    n: int | None = ...,
    axis: int = ...,
    norm: str | None = ...,
) -> NDArray[Any]: ...
@overload
def ifft(
    a: Kind,
    mu: Any = ...,
    side: str = ...,
    *,
    n: int | None = ...,
    axis: int = ...,
    norm: str | None = ...,
) -> Kind: ...
@public
def ifft(
    a: Any,
    mu: Any = _GREY,
    side: str = "left",
    *,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = None,
) -> Any:
    """The inverse of `fft`."""
    return _transform(a, _basis(mu, side), None if n is None else [n], [axis], norm, inverse=True)


@overload
def fft2(
    a: Host,
    mu: Any = ...,
    side: str = ...,
    *,
    s: Sequence[int] | None = ...,
    axes: Sequence[int] = ...,
    norm: str | None = ...,
) -> NDArray[Any]: ...
@overload
def fft2(
    a: Kind,
    mu: Any = ...,
    side: str = ...,
    *,
    s: Sequence[int] | None = ...,
    axes: Sequence[int] = ...,
    norm: str | None = ...,
) -> Kind: ...
@public
def fft2(
    a: Any,
    mu: Any = _GREY,
    side: str = "left",
    *,
    s: Sequence[int] | None = None,
    axes: Sequence[int] = (-2, -1),
    norm: str | None = None,
) -> Any:
    """`fft` along two axes: by default the rows and columns of a picture ``(..., H, W, 4)``."""
    return _transform(a, _basis(mu, side), s, axes, norm, inverse=False)


@overload
def ifft2(
    a: Host,
    mu: Any = ...,
    side: str = ...,
    *,
    s: Sequence[int] | None = ...,
    axes: Sequence[int] = ...,
    norm: str | None = ...,
) -> NDArray[Any]: ...
@overload
def ifft2(
    a: Kind,
    mu: Any = ...,
    side: str = ...,
    *,
    s: Sequence[int] | None = ...,
    axes: Sequence[int] = ...,
    norm: str | None = ...,
) -> Kind: ...
@public
def ifft2(
    a: Any,
    mu: Any = _GREY,
    side: str = "left",
    *,
    s: Sequence[int] | None = None,
    axes: Sequence[int] = (-2, -1),
    norm: str | None = None,
) -> Any:
    """The inverse of `fft2`."""
    return _transform(a, _basis(mu, side), s, axes, norm, inverse=True)


def _basis(mu: Any, side: str) -> Array:
    """Its rows are 1, mu, nu, and the product of those two in the order that `side` needs."""
    check_choice("side", side, ("left", "right"))
    if getattr(getattr(mu, "dtype", None), "name", "") == "quaternion" or hasattr(mu, "components"):
        mu = admit_entries(mu, "mu")[0]
    values, home = as_real_array(mu, "mu")
    axis = home.to_numpy(values).astype(float)
    if axis.shape == (4,) and axis[0] == 0:
        axis = axis[1:]
    if axis.shape != (3,) or not axis.any():
        raise InputError(f"mu must be three numbers or a pure quaternion, and not zero: {mu!r}.")
    axis = entrywise.unit(np, axis)
    nu = entrywise.unit(np, np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))]))
    basis = np.eye(4)
    basis[1:, 1:] = axis, nu, np.cross(axis, nu) if side == "left" else np.cross(nu, axis)
    return basis


def _transform(
    a: Any, basis: Array, sizes: Any, axes: Sequence[int], norm: str | None, inverse: bool
) -> Any:
    check_choice("norm", norm, (None, "backward", "ortho", "forward"))
    if is_dask(a):
        return _on_blocks(a, basis, sizes, axes, norm, inverse)
    if home := tracing(a):
        q, restore = traced_entries(a, "a"), unchanged
    else:
        q, home, restore = admit_entries(a, "a")
    sizes, axes = _sizes_and_axes(q.shape, sizes, axes)
    where = home if tracing(a) else home.stand_in or home
    with computing_on(where):
        q = q if where is home else move(q, home, where)
        pairs = _in_basis(where, q, basis.T, "a")
        values = where.to_complex(where.xp.reshape(pairs, (*q.shape[:-1], 2, 2)))
        pairs = where.to_pairs(where.fft(values, sizes, axes, norm or "backward", inverse))
        result = _in_basis(where, where.xp.reshape(pairs, (*pairs.shape[:-2], 4)), basis, None)
    return restore(result if where is home else move(result, where, home))


def _in_basis(where: Backend, q: Array, matrix: Array, name: str | None) -> Array:
    placed, kernels = where.asarray(matrix, q.dtype), None if tracing(q) else where.kernels
    if kernels and (result := kernels.change_basis(q, placed)) is not None:
        return result
    flat = where.xp.reshape(finite(q, name), (-1, 4))
    return finite(where.xp.reshape(flat @ placed, q.shape))


def _sizes_and_axes(shape: tuple[int, ...], sizes: Any, axes: Any) -> tuple[Any, tuple[int, ...]]:
    count = len(shape) - 1
    for axis in axes:
        check_integer("Each axis", axis, -(2**62))
    if not all(-count <= axis < count for axis in axes) or len({x % count for x in axes}) < len(
        axes
    ):
        raise InputError(
            f"a has {count} axes of entries, {tuple(shape[:-1])}, so it cannot be transformed "
            f"along {tuple(axes)}. The last axis, of components, does not count."
        )
    axes = tuple(int(axis) % count for axis in axes)
    sizes = tuple(shape[axis] for axis in axes) if sizes is None else tuple(sizes)
    if len(sizes) != len(axes):
        raise InputError(f"s has {len(sizes)} lengths for {len(axes)} axes.")
    for size in sizes:
        check_integer("The length of a transform", size, 1)
    return sizes, axes


def _on_blocks(a: Any, basis: Array, sizes: Any, axes: Any, norm: Any, inverse: bool) -> Any:
    sizes, axes = _sizes_and_axes(a.shape, sizes, axes)
    dtype = admit_entries(np.zeros(a.shape[-1], a.dtype), "a")[0].dtype
    a = a.rechunk(dict.fromkeys((*axes, a.ndim - 1), -1))
    chunks = [(sizes[axes.index(i)],) if i in axes else each for i, each in enumerate(a.chunks)]
    work = partial(_transform, basis=basis, sizes=sizes, axes=axes, norm=norm, inverse=inverse)
    return a.map_blocks(work, chunks=chunks, meta=a._meta.astype(dtype))
