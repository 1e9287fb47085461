"""The ways to make a matrix, and to turn one into something else. Dask arrays stay lazy."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from quatreg.algebra.arrays import (
    is_quaternion_typed,
    named_order,
)
from quatreg.algebra.checked_entries import as_pure, finite
from quatreg.api.admission import (
    GivenArray,
    Placed,
    any_array,
    entries,
    matrix_sides,
    reals,
)
from quatreg.api.gradients.entries import linear
from quatreg.api.gradients.traced import followed, followed_as_given, real_diagonal
from quatreg.api.of_dask import by_blocks, lazily
from quatreg.api.public import RunsOn, public
from quatreg.backend import Array, backend_of
from quatreg.backend.derivatives import refuse
from quatreg.checks import check_integer, warn
from quatreg.errors import InputError

_NOT_AN_ADJOINT = (
    "c is far from a complex adjoint [[P, Q], [-conj Q, conj P]]. The factors and eigenvectors of "
    "an adjoint seldom are one: factor the quaternion matrix itself."
)
_converting = partial(public, runs_on=RunsOn.HOME)


def _on_diagonal(values: Array) -> Array:
    home = backend_of(values)
    is_diagonal = home.xp.eye(values.shape[-1], dtype=home.xp.bool, device=home.device)
    return _as_real_part(home.xp.where(is_diagonal, values[..., None], 0.0))


def _as_real_part(values: Array) -> Array:
    xp = backend_of(values).xp
    return xp.stack([values, *[xp.zeros_like(values)] * 3], axis=-1)


def _as_vector_part(colours: Array) -> Array:
    xp = backend_of(colours).xp
    return xp.concat([xp.zeros_like(colours[..., :1]), colours], axis=-1)


def _vector_part(q: Array) -> Array:
    return q[..., 1:]


def eye(n: int, m: int | None = None, *, dtype: Any = float) -> Array:
    """The identity matrix.

    :param n: the number of rows.
    :param m: the number of columns; by default n.
    :param dtype: float64 or float32.
    :returns: a NumPy array ``(n, m, 4)``.
    :raises ConfigError: if a size is not a whole number, or is negative.

    .. seealso:: `diag`

    >>> quatreg.eye(2, 3)[..., 0]
    array([[1., 0., 0.],
           [0., 1., 0.]])
    """
    check_integer("n", n, 0)
    check_integer("m", n if m is None else m, 0)
    return from_real(np.eye(n, m, dtype=dtype))


@_converting(
    s=reals,
    dask=lambda diag, s: lazily(diag, "(n)->(n,n2,c)", s, n2=s.shape[-1], c=4),
    gradient=linear(_on_diagonal, real_diagonal),
)
def diag(s: Placed) -> object:
    """The diagonal matrix of real values, such as singular values.

    :param s: real numbers ``(..., n)``.
    :returns: ``(..., n, n, 4)``.
    :raises InputError: if `s` is not real.

    .. seealso:: `diagonal`, `eye`

    >>> quatreg.diag([3, 2])[..., 0]
    array([[3., 0.],
           [0., 2.]])
    """
    if s.data.ndim == 0:
        raise InputError("s must have shape (..., n), not be one number.")
    return _on_diagonal(s.data)


@_converting(
    a=reals, dask=by_blocks("()->(c)", c=4), gradient=linear(_as_real_part, lambda g: g[..., 0])
)
def from_real(a: Placed) -> object:
    """Real numbers as quaternions.

    :param a: a real array of any shape.
    :returns: ``(..., 4)``, with x, y and z zero.
    :raises InputError: if `a` is not real.

    .. seealso:: `diag`, `from_complex`

    >>> quatreg.from_real([2, 3])
    array([[2., 0., 0., 0.],
           [3., 0., 0., 0.]])
    """
    return _as_real_part(a.data)


@_converting(
    image=any_array,
    dask=by_blocks("(rgb)->(c)", c=4),
    gradient=linear(_as_vector_part, _vector_part),
)
def from_rgb(image: Placed) -> object:
    """A picture ``(..., H, W, 3)`` as the matrix ``R i + G j + B k``.

    Floats stay as they are. Integers are scaled to [0, 1]: those of 16 bits by their type's range,
    and any others from 0 to 255.

    :param image: the colours, ``(..., H, W, 3)``.
    :returns: ``(..., H, W, 4)``, with w zero.
    :raises InputError: if `image` has another shape.

    .. seealso:: `to_rgb`, `quatreg.io.read_image`

    >>> quatreg.from_rgb(np.array([[[255, 51, 0]]], np.uint8))
    array([[[0. , 1. , 0.2, 0. ]]])
    """
    pixels, xp = image.data, image.backend.xp
    if tuple(pixels.shape[-1:]) != (3,):
        raise InputError(
            f"image has shape {tuple(pixels.shape)}; expected (H, W, 3). Drop any alpha with "
            "image[..., :3], or move channels that come first to the end."
        )
    if type(pixels) is np.ndarray and pixels.dtype in (np.float32, np.float64):
        return as_pure(image.backend, pixels)
    colours = reals(pixels, "image").data
    if xp.isdtype(pixels.dtype, "integral"):
        white = xp.iinfo(pixels.dtype).max if xp.iinfo(pixels.dtype).bits == 16 else 255
        if xp.any((colours < 0) | (colours > white)):
            raise InputError(f"image has integers outside 0 to {white}. Scale it to floats.")
        colours = colours / white
    return as_pure(image.backend, colours)


@_converting(
    a=entries, dask=by_blocks("(q)->(rgb)", rgb=3), gradient=linear(_vector_part, _as_vector_part)
)
def to_rgb(a: Placed) -> object:
    """The picture of a matrix: its components x, y and z.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :returns: floats ``(..., H, W, 3)``. They are not clipped to [0, 1].
    :raises InputError: if the last axis does not have length 4.

    .. seealso:: `from_rgb`, `quatreg.io.write_image`

    >>> quatreg.to_rgb([[[9, 1, 0.5, 0]]])
    array([[[1. , 0.5, 0. ]]])
    """
    return a.backend.xp.asarray(_vector_part(finite(a.data, "a")), copy=True)


def _complex_of_dask(function: Callable[..., Any], a: Any) -> Any:
    m, n = matrix_sides(a)
    return lazily(function, "(m,n,q)->(m2,n2)", a, m2=2 * m, n2=2 * n)


@_converting(a=entries, dask=_complex_of_dask, gradient=followed)
def to_complex(a: Placed) -> object:
    """The complex adjoint ``[[P, Q], [-conj Q, conj P]]`` of ``A = P + Q j``.

    It keeps sums, products, adjoints and inverses, and has each singular value twice.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :returns: a complex matrix ``(..., 2m, 2n)``.
    :raises InputError: if `a` has another shape.

    .. seealso:: `from_complex`

    >>> quatreg.to_complex([[[1, 2, 3, 4]]])
    array([[ 1.+2.j,  3.+4.j],
           [-3.+4.j,  1.-2.j]])
    """
    matrix_sides(data := finite(a.data, "a"))
    xp, p, q = (
        a.backend.xp,
        a.backend.to_complex(data[..., :2]),
        a.backend.to_complex(data[..., 2:]),
    )
    top, bottom = xp.concat([p, q], axis=-1), xp.concat([-xp.conj(q), xp.conj(p)], axis=-1)
    return xp.concat([top, bottom], axis=-2)


def _halved_sides(c: Array) -> tuple[int, int, bool]:
    """m and n of a complex adjoint, and whether it is in single precision."""
    xp = backend_of(c).xp
    if c.ndim < 2 or c.shape[-2] % 2 or c.shape[-1] % 2 or not xp.isdtype(c.dtype, "numeric"):
        raise InputError(f"c is {c.dtype} {tuple(c.shape)}; expected complex (..., 2m, 2n).")
    return c.shape[-2] // 2, c.shape[-1] // 2, c.dtype in (xp.complex64, xp.float32)


def _quaternion_of_dask(function: Callable[..., Any], c: Any) -> Any:
    m, n, is_single = _halved_sides(c)
    dtype = np.dtype("f4" if is_single else "f8")
    return lazily(function, "(m2,n2)->(m,n,q)", c, m=m, n=n, q=4, dtype=dtype)


@_converting(c=any_array, dask=_quaternion_of_dask, gradient=followed_as_given)
def from_complex(c: Placed) -> object:
    """The quaternion matrix of a complex adjoint, as the mean of its two copies of each entry.

    :param c: a complex adjoint ``(..., 2m, 2n)``.
    :returns: ``(..., m, n, 4)``.
    :raises InputError: if the copies agree in fewer than a third of the digits of the largest
        entry. It warns if they differ that much in a small entry alone.

    .. seealso:: `to_complex`

    >>> quatreg.from_complex([[1 + 2j, 3 + 4j], [-3 + 4j, 1 - 2j]])
    array([[[1., 2., 3., 4.]]])
    """
    xp, (m, n, is_single) = c.backend.xp, _halved_sides(c.data)
    z = finite(xp.astype(c.data, xp.complex64 if is_single else xp.complex128), "c")
    first = xp.stack([z[..., :m, :n], z[..., :m, n:]], axis=-1) / 2
    second = xp.conj(xp.stack([z[..., m:, n:], -z[..., m:, :n]], axis=-1)) / 2
    mean = first + second
    if 0 not in z.shape:
        _compare_copies(*(xp.max(xp.abs(each), axis=-1) for each in (first - second, mean)))
    parts = xp.stack([xp.real(mean), xp.imag(mean)], axis=-1)
    return xp.reshape(parts, (*z.shape[:-2], m, n, 4))


def _compare_copies(miss: Array, size: Array) -> None:
    """From how far the two copies of each entry are apart, and how large it is."""
    home = backend_of(size)
    xp, eps = home.xp, home.xp.finfo(size.dtype).eps
    rows, columns, peak = (xp.max(size, axis=axis, keepdims=True) for axis in (-1, -2, (-2, -1)))
    refuse(miss > eps ** (1 / 3) * peak, _NOT_AN_ADJOINT)
    # Rounding spreads along rows and columns, and seldom takes half of the digits.
    stands_out = (miss > eps ** (1 / 3) * xp.maximum(rows, columns)) & (miss > 100 * eps * peak)
    is_split = (miss > 0.01 * size) & (miss > eps**0.5 * peak)
    if not home.is_differentiated(size) and xp.any(stands_out | is_split):
        warn(
            "In some small entries c is not a complex adjoint [[P, Q], [-conj Q, conj P]]. "
            "The two copies of each were averaged."
        )


def _components(value: Any, name: str, order: str) -> GivenArray:
    """Four real components of any dtype. Named columns of a data frame are put in this `order`."""
    given = any_array(value, name)
    if columns := named_order(value):
        given.data = given.data[:, [columns["wxyz".index(axis)] for axis in order]]
    if is_quaternion_typed(given.data):
        given.data = np.ascontiguousarray(given.data)[..., None].view(np.float64)
    if isinstance(given.data, np.ndarray) and given.data.dtype.kind not in "biuf":
        raise InputError(f"a has type {given.data.dtype}; expected real numbers.")
    return given


@_converting(
    a=partial(_components, order="xyzw"), dask=by_blocks(), gradient=followed_as_given, wraps=False
)
def from_xyzw(a: Placed) -> object:
    """Reorder the last axis from SciPy's x, y, z, w to w, x, y, z.

    :param a: quaternions ``(..., 4)``, as x, y, z, w.
    :returns: the same quaternions as w, x, y, z.
    :raises InputError: if the last axis does not have length 4.

    .. seealso:: `to_xyzw`

    >>> quatreg.from_xyzw([1, 2, 3, 4])
    array([4, 1, 2, 3])
    """
    return _rolled(a, 1)


@_converting(
    a=partial(_components, order="wxyz"), dask=by_blocks(), gradient=followed_as_given, wraps=False
)
def to_xyzw(a: Placed) -> object:
    """Reorder the last axis from w, x, y, z to SciPy's x, y, z, w.

    :param a: quaternions ``(..., 4)``.
    :returns: the same quaternions as x, y, z, w.
    :raises InputError: if the last axis does not have length 4.

    .. seealso:: `from_xyzw`

    >>> quatreg.to_xyzw([4, 1, 2, 3])
    array([1, 2, 3, 4])
    """
    return _rolled(a, -1)


def _rolled(a: Placed, by: int) -> Array:
    if tuple(a.data.shape[-1:]) != (4,):
        raise InputError(f"Expected four components on the last axis, not shape {a.data.shape}.")
    return a.backend.xp.roll(finite(a.data, "a"), by, axis=-1)
