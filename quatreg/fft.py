"""The quaternion Fourier transform about the axis `mu`.

With a unit pure ``nu`` at right angles to `mu`, an entry is ``c1 + c2 nu`` for two numbers in the
plane of 1 and `mu`, and the left transform is the complex one of each. Likewise ``c1 + nu c2`` for
the right transform. Axes count the entries alone: -1 is the last before the components.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from quatreg.algebra import entrywise
from quatreg.algebra.arrays import as_real_array
from quatreg.algebra.checked_entries import change_basis
from quatreg.api.admission import (
    Placed,
    entries,
)
from quatreg.api.gradients.traced import followed
from quatreg.api.public import public
from quatreg.backend import Array
from quatreg.checks import check_choice, check_integer
from quatreg.errors import InputError

__all__ = ["fft", "fft2", "ifft", "ifft2"]

_GREY = (1, 1, 1)


def _of_dask(function: Callable[..., Any], a: Any, mu: Any, side: str, **keywords: Any) -> Any:
    """Each block holds the whole of the axes that are transformed."""
    work = partial(function, mu=mu, side=side, **keywords)
    sizes, axes = keywords.get("s"), keywords.get("axes") or [keywords["axis"]]
    sizes, axes = _sizes_and_axes(a.shape, [keywords["n"]] if keywords.get("n") else sizes, axes)
    # One entry shows any mistake in the other arguments now, and the dtype of the result.
    dtype = work(np.zeros((*[1] * (a.ndim - 1), a.shape[-1]), a.dtype)).dtype
    a = a.rechunk(dict.fromkeys((*axes, a.ndim - 1), -1))
    chunks = [(sizes[axes.index(i)],) if i in axes else each for i, each in enumerate(a.chunks)]
    return a.map_blocks(work, chunks=chunks, meta=a._meta.astype(dtype))


_transforming = public(a=entries, dask=_of_dask, gradient=followed)


@_transforming
def fft(
    a: Placed,
    mu: Any = _GREY,
    side: str = "left",
    *,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = None,
) -> Placed:
    """The quaternion Fourier transform along one axis: ``sum(exp(-2 pi mu k t / n) a[t])``.

    :param a: quaternions ``(..., 4)``.
    :param mu: the axis of the transform: three numbers, or a pure quaternion, of any length. The
        default is the grey axis.
    :param side: ``"left"`` or ``"right"``: where the exponential stands.
    :param n: the length to pad or cut to.
    :param axis: counted without the axis of the components.
    :param norm: ``"backward"``, ``"ortho"`` or ``"forward"``, as in NumPy.
    :returns: quaternions of the shape of `a`, or of the length that is asked for.
    :raises InputError: if `mu` is zero, or `a` does not have such an axis.

    .. seealso:: `ifft`, `fft2`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.fft.fft([0 * one, j, 0 * one, 0 * one], mu=(1, 0, 0))[1] + 0  # -i j
    array([ 0.,  0.,  0., -1.])
    """
    return _transform(a, _basis(mu, side), None if n is None else [n], [axis], norm, inverse=False)


@_transforming
def ifft(
    a: Placed,
    mu: Any = _GREY,
    side: str = "left",
    *,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = None,
) -> Placed:
    """The inverse of `fft`.

    :param a: quaternions ``(..., 4)``.
    :param mu: the axis of the transform: three numbers, or a pure quaternion, of any length. The
        default is the grey axis.
    :param side: ``"left"`` or ``"right"``: where the exponential stands.
    :param n: the length to pad or cut to.
    :param axis: counted without the axis of the components.
    :param norm: ``"backward"``, ``"ortho"`` or ``"forward"``, as in NumPy.
    :returns: quaternions of the shape of `a`, or of the length that is asked for.
    :raises InputError: if `mu` is zero, or `a` does not have such an axis.

    .. seealso:: `fft`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> np.allclose(quatreg.fft.ifft(quatreg.fft.fft(a)), a)
    True
    """
    return _transform(a, _basis(mu, side), None if n is None else [n], [axis], norm, inverse=True)


@_transforming
def fft2(
    a: Placed,
    mu: Any = _GREY,
    side: str = "left",
    *,
    s: Sequence[int] | None = None,
    axes: Sequence[int] = (-2, -1),
    norm: str | None = None,
) -> Placed:
    """`fft` along two axes: by default the rows and columns of a picture ``(..., H, W, 4)``.

    :param a: quaternions ``(..., 4)``.
    :param mu: the axis of the transform: three numbers, or a pure quaternion, of any length. The
        default is the grey axis.
    :param side: ``"left"`` or ``"right"``: where the exponential stands.
    :param s: the lengths to pad or cut to.
    :param axes: counted without the axis of the components.
    :param norm: ``"backward"``, ``"ortho"`` or ``"forward"``, as in NumPy.
    :returns: quaternions of the shape of `a`, or of the length that is asked for.
    :raises InputError: if `mu` is zero, or `a` does not have such an axis.

    .. seealso:: `ifft2`, `fft`

    >>> quatreg.fft.fft2(np.ones((2, 3, 4)))[0, 0].round(12)
    array([6., 6., 6., 6.])
    """
    return _transform(a, _basis(mu, side), s, axes, norm, inverse=False)


@_transforming
def ifft2(
    a: Placed,
    mu: Any = _GREY,
    side: str = "left",
    *,
    s: Sequence[int] | None = None,
    axes: Sequence[int] = (-2, -1),
    norm: str | None = None,
) -> Placed:
    """The inverse of `fft2`.

    :param a: quaternions ``(..., 4)``.
    :param mu: the axis of the transform: three numbers, or a pure quaternion, of any length. The
        default is the grey axis.
    :param side: ``"left"`` or ``"right"``: where the exponential stands.
    :param s: the lengths to pad or cut to.
    :param axes: counted without the axis of the components.
    :param norm: ``"backward"``, ``"ortho"`` or ``"forward"``, as in NumPy.
    :returns: quaternions of the shape of `a`, or of the length that is asked for.
    :raises InputError: if `mu` is zero, or `a` does not have such an axis.

    .. seealso:: `fft2`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> np.allclose(quatreg.fft.ifft2(quatreg.fft.fft2(a)), a)
    True
    """
    return _transform(a, _basis(mu, side), s, axes, norm, inverse=True)


def _basis(mu: Any, side: str) -> Array:
    """Its rows are 1, mu, nu, and the product of those two in the order that `side` needs."""
    check_choice("side", side, ("left", "right"))
    if getattr(getattr(mu, "dtype", None), "name", "") == "quaternion" or hasattr(mu, "components"):
        mu = entries(mu, "mu").data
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
    a: Placed, basis: Array, sizes: Any, axes: Sequence[int], norm: str | None, inverse: bool
) -> Placed:
    check_choice("norm", norm, (None, "backward", "ortho", "forward"))
    backend, q, reshape = a.backend, a.data, a.backend.xp.reshape
    sizes, axes = _sizes_and_axes(q.shape, sizes, axes)
    there, back = (backend.asarray(each, q.dtype) for each in (basis.T, basis))
    pairs = change_basis(backend, q, there, "a")
    values = backend.to_complex(reshape(pairs, (*q.shape[:-1], 2, 2)))
    pairs = backend.to_pairs(backend.fft(values, sizes, axes, norm or "backward", inverse))
    return a.like(change_basis(backend, reshape(pairs, (*pairs.shape[:-2], 4)), back, None))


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
