"""Functions of each entry alone, and the ways to make a matrix. Dask arrays stay lazy."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from quatreg.algebra import tables
from quatreg.algebra.arrays import as_float_entries, as_real_array, host_array, is_dask
from quatreg.algebra.entrywise import hamilton
from quatreg.algebra.qmatrix import QMatrix, as_quaternion
from quatreg.algebra.tables import table
from quatreg.api.gradients.entries import EntrywiseProduct, Length, Linear
from quatreg.api.gradients.traced import conjugate, real_diagonal, tracing
from quatreg.backend import Array, Backend, backend_of, computing_on, move
from quatreg.checks import check_integer
from quatreg.errors import InputError


def conj(a: Any) -> Any:
    """The conjugate of each entry of ``(..., 4)``. `adjoint` transposes too.

    >>> quatreg.conj([1, 2, 3, 4])
    array([ 1., -2., -3., -4.])
    """
    if is_dask(a):
        return _lazily(conj, "(q)->(q)", a)
    if tracing(a):
        return Linear(conj, conjugate, conjugate)(a)
    q, home, restore = _admit(a, "a")
    with computing_on(home):
        return restore(q * table(tables.signs, home, q.dtype))


def modulus(a: Any) -> Array:
    """The real length of each entry of ``(..., 4)``.

    >>> print(quatreg.modulus([1, 1, 1, 1]))
    2.0
    """
    if is_dask(a):
        return _lazily(modulus, "(q)->()", a)
    if tracing(a):
        return Length(modulus, axes=1)(a)
    q, home, _ = _admit(a, "a")
    with computing_on(home):
        hypot = home.xp.hypot
        return _finite(hypot(hypot(q[..., 0], q[..., 1]), hypot(q[..., 2], q[..., 3])), home)


def multiply(a: Any, b: Any) -> Any:
    """The entrywise product of two arrays ``(..., 4)``, which broadcast. The order matters.

    With one quaternion ``(4,)``, or a real number, it scales a matrix from that side.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.multiply([i, j], j) + 0  # i j and j j
    array([[ 0.,  0.,  0.,  1.],
           [-1.,  0.,  0.,  0.]])
    """
    a, b = ([float(each), 0, 0, 0] if isinstance(each, Real) else each for each in (a, b))
    if is_dask(a) or is_dask(b):
        lazy = (each if is_dask(each) else _admit(each, "The factor")[0] for each in (a, b))
        return _lazily(multiply, "(q),(q)->(q)", *lazy)
    if home := tracing(a, b):
        return EntrywiseProduct(multiply)(_beside(a, "a", b, home), _beside(b, "b", a, home))
    (p, p_home, p_restore), (q, q_home, q_restore) = _admit(a, "a"), _admit(b, "b")
    try:
        np.broadcast_shapes(p.shape, q.shape)
    except ValueError:
        raise InputError(
            f"Shapes {tuple(p.shape)} and {tuple(q.shape)} do not broadcast."
        ) from None
    # A list has no kind or precision of its own, and a single factor does not decide the kind.
    follows_b = isinstance(a, list | tuple) or p.ndim == 1 < q.ndim
    home, restore = (q_home, q_restore) if follows_b else (p_home, p_restore)
    with computing_on(home):
        xp, p, q = home.xp, move(p, p_home, home), move(q, q_home, home)
        if isinstance(a, list | tuple) != isinstance(b, list | tuple):
            p, q = (xp.astype(each, (q if follows_b else p).dtype) for each in (p, q))
        return restore(_finite(hamilton(xp, p, q), home))


def _beside(value: Any, name: str, other: Array, home: Backend) -> Array:
    """A factor of `multiply` as an array of the library that traces the `other`."""
    if home.owns(value):
        return value
    array = move(*_admit(value, name)[:2], home)
    return home.xp.astype(array, other.dtype) if isinstance(value, list | tuple) else array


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
        return _lazily(diag, "(n)->(n,n2,c)", s, n2=s.shape[-1], c=4)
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
        return _lazily(from_real, "()->(c)", a, c=4)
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
        return _lazily(from_rgb, "(rgb)->(c)", image, c=4)
    if tracing(image):
        return Linear(from_rgb, _as_vector_part, _vector_part)(image)
    (colours, _), xp = as_real_array(image, "image"), home.xp
    with computing_on(home):
        if xp.isdtype(image.dtype, "integral"):
            white = xp.iinfo(image.dtype).max if xp.iinfo(image.dtype).bits == 16 else 255
            if xp.any((colours < 0) | (colours > white)):
                raise InputError(f"image has integers outside 0 to {white}. Scale it to floats.")
            colours = colours / white
        return _as_vector_part(colours)


def to_rgb(a: Any) -> Array:
    """The float picture ``(..., H, W, 3)`` of a matrix. It drops w, and does not clip to [0, 1]."""
    if is_dask(a):
        return _lazily(to_rgb, "(q)->(rgb)", a, rgb=3)
    if tracing(a):
        return Linear(to_rgb, _vector_part, _as_vector_part)(a)
    q, home, _ = _admit(a, "a")
    with computing_on(home):
        return home.xp.asarray(_vector_part(q), copy=True)


def _as_vector_part(colours: Array) -> Array:
    xp = backend_of(colours).xp
    return xp.concat([xp.zeros_like(colours[..., :1]), colours], axis=-1)


def _vector_part(q: Array) -> Array:
    return q[..., 1:]


def _admit(value: Any, name: str) -> tuple[Array, Backend, Callable[[Array], Any]]:
    restore: Callable[[Array], Any]
    if isinstance(value, QMatrix):
        array, home = as_quaternion(value).to_array(), value.backend
        restore = partial(QMatrix.wrap, backend=home)
    else:
        array, home, restore = as_float_entries(value, name)
    with computing_on(home):
        if not home.xp.all(home.xp.isfinite(array)):
            raise InputError(f"{name} holds NaN or infinity. Remove or fill those entries first.")
    return array, home, restore


def _finite(result: Array, home: Backend) -> Array:
    if not home.xp.all(home.xp.isfinite(result)):
        raise InputError(f"The result overflows {result.dtype}. Rescale the input, or use float64.")
    return result


def _lazily(function: Callable[..., Array], signature: str, *arrays: Any, **sizes: int) -> Any:
    from dask.array import apply_gufunc

    # One entry of zeros shows any mistake of shape or type now, and the type of the result.
    samples = (np.zeros((1, *each.shape[-1:]), each.dtype) for each in arrays)
    dtype = function(*samples).dtype
    try:
        return apply_gufunc(
            function,
            signature,
            *arrays,
            output_dtypes=dtype,
            output_sizes=sizes,
            allow_rechunk=True,
        )
    except ValueError as error:
        raise InputError(f"The Dask arrays do not fit together: {error}") from error
