"""The ways to make a matrix, and to turn one into something else. Dask arrays stay lazy."""

from typing import Any

import numpy as np

from quatreg.algebra.arrays import as_real_array, host_array, is_dask
from quatreg.api.admission import admit_entries, finite, lazily, traced_entries
from quatreg.api.gradients.entries import Linear
from quatreg.api.gradients.traced import real_diagonal, refuse, tracing
from quatreg.api.public import public
from quatreg.backend import Array, backend_of, computing_on
from quatreg.checks import check_integer, warn
from quatreg.errors import InputError

_NOT_AN_ADJOINT = (
    "c is far from a complex adjoint [[P, Q], [-conj Q, conj P]]. The factors and eigenvectors of "
    "an adjoint seldom are one: factor the quaternion matrix itself."
)


def eye(n: int, m: int | None = None, *, dtype: Any = float) -> Array:
    """The NumPy array ``(n, m, 4)`` with ones on its diagonal; square by default."""
    check_integer("n", n, 0)
    check_integer("m", n if m is None else m, 0)
    return from_real(np.eye(n, m, dtype=dtype))


def diag(s: Any) -> Array:
    """The diagonal matrices ``(..., n, n, 4)`` of real values ``(..., n)``, such as `svd`'s.

    >>> quatreg.diag([3, 2])[..., 0]
    array([[3., 0.],
           [0., 2.]])
    """
    if is_dask(s):
        return lazily(diag, "(n)->(n,n2,c)", s, n2=s.shape[-1], c=4)
    if tracing(s):
        return Linear(diag, _on_diagonal, real_diagonal)(s)
    values, home = as_real_array(s, "s")
    if values.ndim == 0:
        raise InputError("s must have shape (..., n), not be one number.")
    with computing_on(home):
        return _on_diagonal(values)


def _on_diagonal(values: Array) -> Array:
    home = backend_of(values)
    is_diagonal = home.xp.eye(values.shape[-1], dtype=home.xp.bool, device=home.device)
    return _as_real_part(home.xp.where(is_diagonal, values[..., None], 0.0))


def from_real(a: Any) -> Array:
    """Real numbers ``(...)`` as quaternions ``(..., 4)``."""
    if is_dask(a):
        return lazily(from_real, "()->(c)", a, c=4)
    if tracing(a):
        return Linear(from_real, _as_real_part, lambda g: g[..., 0])(a)
    values, home = as_real_array(a, "a")
    with computing_on(home):
        return _as_real_part(values)


def _as_real_part(values: Array) -> Array:
    xp = backend_of(values).xp
    return xp.stack([values, *[xp.zeros_like(values)] * 3], axis=-1)


def from_rgb(image: Any) -> Array:
    """A picture ``(..., H, W, 3)`` as the matrix ``R i + G j + B k``.

    Floats stay as they are. Integers are scaled to [0, 1]: those of 16 bits by their type's range,
    and any others from 0 to 255.

    >>> quatreg.from_rgb(np.array([[[255, 51, 0]]], np.uint8))
    array([[[0. , 1. , 0.2, 0. ]]])
    """
    home = backend_of(image)
    if home.name == "numpy" and not is_dask(image):
        image = host_array(image, "image")
    if tuple(image.shape[-1:]) != (3,):
        raise InputError(
            f"image has shape {tuple(image.shape)}; expected (H, W, 3). Drop any alpha with "
            "image[..., :3], or move channels that come first to the end."
        )
    if is_dask(image):
        return lazily(from_rgb, "(rgb)->(c)", image, c=4)
    if tracing(image):
        return Linear(from_rgb, _as_vector_part, _vector_part)(image)
    is_plain = type(image) is np.ndarray and image.dtype in (np.float32, np.float64)
    if is_plain and (kernels := home.kernels) and (pure := kernels.as_pure(image)) is not None:
        return pure
    (colours, _), xp = as_real_array(image, "image"), home.xp
    with computing_on(home):
        if xp.isdtype(image.dtype, "integral"):
            white = xp.iinfo(image.dtype).max if xp.iinfo(image.dtype).bits == 16 else 255
            if xp.any((colours < 0) | (colours > white)):
                raise InputError(f"image has integers outside 0 to {white}. Scale it to floats.")
            colours = colours / white
        return _as_vector_part(colours)


@public
def to_rgb(a: Any) -> Array:
    """The float picture ``(..., H, W, 3)`` of a matrix. It drops w, and does not clip to [0, 1]."""
    if is_dask(a):
        return lazily(to_rgb, "(q)->(rgb)", a, rgb=3)
    if tracing(a):
        return Linear(to_rgb, _vector_part, _as_vector_part)(a)
    q, home, _ = admit_entries(a, "a")
    with computing_on(home):
        return home.xp.asarray(_vector_part(finite(q, "a")), copy=True)


def _as_vector_part(colours: Array) -> Array:
    xp = backend_of(colours).xp
    return xp.concat([xp.zeros_like(colours[..., :1]), colours], axis=-1)


def _vector_part(q: Array) -> Array:
    return q[..., 1:]


@public
def to_complex(a: Any) -> Array:
    """The complex adjoint ``[[P, Q], [-conj Q, conj P]]`` of ``A = P + Q j``: ``(..., 2m, 2n)``.

    It keeps sums, products, adjoints and inverses, and has each singular value twice.

    >>> quatreg.to_complex([[[1, 2, 3, 4]]])
    array([[ 1.+2.j,  3.+4.j],
           [-3.+4.j,  1.-2.j]])
    """
    if is_dask(a):
        m, n = matrix_sides(a)
        return lazily(to_complex, "(m,n,q)->(m2,n2)", a, m2=2 * m, n2=2 * n)
    data = traced_entries(a, "a") if tracing(a) else finite(admit_entries(a, "a")[0], "a")
    matrix_sides(data)
    with computing_on(home := backend_of(data)):
        xp, p, q = home.xp, home.to_complex(data[..., :2]), home.to_complex(data[..., 2:])
        top, bottom = xp.concat([p, q], axis=-1), xp.concat([-xp.conj(q), xp.conj(p)], axis=-1)
        return xp.concat([top, bottom], axis=-2)


@public
def from_complex(c: Any) -> Array:
    """The quaternion matrix of a complex adjoint, as the mean of its two copies of each entry.

    :raises InputError: if the copies agree in fewer than a third of the digits of the largest
        entry. It warns if they differ that much in a small entry alone.

    >>> quatreg.from_complex([[1 + 2j, 3 + 4j], [-3 + 4j, 1 - 2j]])
    array([[[1., 2., 3., 4.]]])
    """
    home = backend_of(c)
    if home.name == "numpy" and not is_dask(c):
        c = host_array(c, "c")
    if c.ndim < 2 or c.shape[-2] % 2 or c.shape[-1] % 2 or not home.xp.isdtype(c.dtype, "numeric"):
        raise InputError(f"c is {c.dtype} {tuple(c.shape)}; expected complex (..., 2m, 2n).")
    xp, m, n = home.xp, c.shape[-2] // 2, c.shape[-1] // 2
    is_single = c.dtype in (xp.complex64, xp.float32)
    if is_dask(c):
        dtype = np.dtype("f4" if is_single else "f8")
        return lazily(from_complex, "(m2,n2)->(m,n,q)", c, m=m, n=n, q=4, dtype=dtype)
    with computing_on(home):
        c = finite(xp.astype(c, xp.complex64 if is_single else xp.complex128), "c")
        first = xp.stack([c[..., :m, :n], c[..., :m, n:]], axis=-1) / 2
        second = xp.conj(xp.stack([c[..., m:, n:], -c[..., m:, :n]], axis=-1)) / 2
        mean = first + second
        if 0 not in c.shape:
            _compare_copies(*(xp.max(xp.abs(each), axis=-1) for each in (first - second, mean)))
        parts = xp.stack([xp.real(mean), xp.imag(mean)], axis=-1)
        return xp.reshape(parts, (*c.shape[:-2], m, n, 4))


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


def matrix_sides(a: Array) -> tuple[int, int]:
    if a.ndim < 3 or a.shape[-1] != 4:
        raise InputError(f"a has shape {tuple(a.shape)}; expected (..., m, n, 4).")
    return a.shape[-3], a.shape[-2]
