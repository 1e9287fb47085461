"""Products and norms of a caller's arrays."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.arrays import as_real_array, host_array, is_dask, is_ready, named_order
from quatreg.algebra.conversion import (
    admit,
    check_finite,
    together,
)
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, hstack
from quatreg.algebra.sampling import ratio
from quatreg.algebra.scaling import shift, shift_real
from quatreg.api import of_dask
from quatreg.api.admission import finite, lazily
from quatreg.api.array_types import Host, Kind
from quatreg.api.dispatch import scaled
from quatreg.api.entries import modulus
from quatreg.api.gradients import inverses as gradients
from quatreg.api.gradients import traced
from quatreg.api.gradients.entries import Length, Linear
from quatreg.api.public import public
from quatreg.api.singular import svd, svdvals
from quatreg.backend import Array, backend_of, computing_on, move
from quatreg.checks import check_number
from quatreg.errors import ConfigError, InputError
from quatreg.factor.checked import numerical_rank, qr_triangle, singular_values
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.rank_rule import default_rtol

# Squares of this size have neither overflowed nor vanished, in float32 too.
_SAFE_NORMS = (1e-10, 1e18)


@overload
def matmul(a: Host | Operator, b: Host) -> NDArray[Any]: ...
@overload
def matmul(a: Kind | Host | Operator, b: Kind | Host) -> Kind: ...
@public
def matmul(a: Any, b: Any) -> Any:
    """The matrix product. `a` may be an `Operator`, `b` one vector ``(n, 4)``; stacks broadcast.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.matmul([[i]], [[j]])  # i j = k
    array([[[0., 0., 0., 1.]]])
    """
    if is_dask(a) or is_dask(b):
        return of_dask.matmul(a, b)
    return gradients.matmul(a, b)


@overload
def adjoint(a: Host) -> NDArray[Any]: ...
@overload
def adjoint(a: Kind) -> Kind: ...
@public
def adjoint(a: Any) -> Any:
    """The conjugate transpose.

    >>> quatreg.adjoint([[[1, 2, 3, 4]]])
    array([[[ 1., -2., -3., -4.]]])
    """
    if isinstance(a, Operator):
        return a.H
    if is_dask(a):
        return of_dask.adjoint(a)
    if traced.tracing(a):
        return Linear(adjoint, traced.adjoint, traced.adjoint)(a)
    given = admit(a, "a")
    with computing_on(given.matrix.backend):
        check_finite(given.matrix, "a")
        return given.restore(given.matrix.H.copy())


@public
def norm(a: Any, ord: str | float | None = "fro") -> Array:
    """The norm of each matrix: ``"fro"``, ``2``, ``"nuc"``, ``1`` or ``inf``, as in NumPy.

    A vector ``(m, 4)`` counts as one column.

    >>> print(quatreg.norm([[[1, 1, 1, 1]]]))
    2.0
    """
    ord = "fro" if ord is None else ord
    if ord not in ("fro", 2, "nuc", 1, math.inf):
        raise InputError(f"Unknown norm {ord!r}. Valid: 'fro', 2, 'nuc', 1, and numpy.inf.")
    if is_dask(a):
        return of_dask.norm(norm, svdvals, modulus, a, ord)
    if home := traced.tracing(a):
        return finite(_traced_norm(home.xp, a[:, None, :] if a.ndim == 2 else a, ord))
    if ord == "fro" and is_ready(a, vector=True) and a.ndim <= 3:  # one pass, unless squares fail
        size = QMatrix.wrap(a if a.ndim == 3 else a[None], backend_of(a)).norm()
        if _SAFE_NORMS[0] < size < _SAFE_NORMS[1]:
            return size
    with scaled(a, vector=True) as (given, matrix, back):
        xp = matrix.xp
        if ord == "fro" or 0 in matrix.shape:
            size = matrix.norm()
        elif ord in (2, "nuc"):
            size = (xp.max if ord == 2 else xp.sum)(singular_values(matrix), axis=-1)
        else:
            moduli = xp.linalg.vector_norm(matrix.to_array(), axis=-1)
            size = xp.max(xp.sum(moduli, axis=-2 if ord == 1 else -1), axis=-1)
        return given.restore_real(finite(shift_real(matrix, size, back)), matrix.backend)


def _traced_norm(xp: Any, a: Array, ord: str | float) -> Array:
    if ord == "fro" or 0 in a.shape:
        return Length(norm, axes=3)(a)
    if ord in (2, "nuc"):
        return svdvals(a)[..., 0] if ord == 2 else xp.sum(svdvals(a), axis=-1)
    # A copy, since `max` keeps its result for the gradient and the caller may change ours.
    return 1 * xp.max(xp.sum(modulus(a), axis=-2 if ord == 1 else -1), axis=-1)


@public
def matrix_rank(
    a: Any, tol: Any = None, hermitian: bool = False, *, rtol: float | None = None
) -> Array:
    """The number of singular values above `rtol` times the largest, with the default of `pinv`.

    :param tol: an absolute cutoff in its place: a number, or one for each matrix.
    :param hermitian: as for `svd`.

    >>> print(quatreg.matrix_rank(np.ones((5, 3, 4))))
    1
    """
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    if tol is not None:
        if rtol is not None:
            raise ConfigError("Give tol or rtol, not both.")
        return _count_above(svd(a, compute_uv=False, hermitian=hermitian), tol)
    with scaled(a) as (given, matrix, _):
        if hermitian:
            matrix = hermitian_part(as_quaternion(matrix), "a")
        if 0 in matrix.shape:
            rank = matrix.xp.astype(matrix.norm(), matrix.xp.int64)
        else:
            cutoff = default_rtol(matrix.shape, matrix.eps) if rtol is None else float(rtol)
            rank = numerical_rank(matrix, cutoff)
        return given.restore_real(rank, matrix.backend)


def _count_above(s: Array, tol: Any) -> Array:
    cutoffs, home = move(*as_real_array(tol, "tol"), backend_of(s)), backend_of(s)
    with computing_on(home):
        if home.xp.any(cutoffs < 0) or cutoffs.shape not in ((), s.shape[:-1]):
            raise InputError("tol must be a number, or one for each matrix, and not negative.")
        return home.xp.count_nonzero(s > home.xp.astype(cutoffs, s.dtype)[..., None], axis=-1)


@public
def cond(a: Any) -> Array:
    """The largest singular value over the smallest; infinite where that is zero."""
    with scaled(a) as (given, matrix, _):
        if 0 in matrix.shape[-2:]:
            raise InputError("An empty matrix has no condition number.")
        s, xp = singular_values(matrix), matrix.xp
        kappa = xp.where(s[..., -1] == 0, xp.inf, ratio(xp, s[..., 0], s[..., -1]))
        return given.restore_real(kappa, matrix.backend)


@public
def penrose_residuals(a: Any, x: Any) -> tuple[Array, Array, Array, Array]:
    """How far x is from the pseudoinverse of a, in the Frobenius norm.

    :returns: ``||AXA - A|| / ||A||``, ``||XAX - X|| / ||X||``, ``||(AX)^H - AX|| / ||AX||`` and
        ``||(XA)^H - XA|| / ||XA||``. Nothing larger than a few copies of `a` is formed.
    """
    with scaled(a) as (given, matrix, back):
        matrix, inverse = together(matrix, admit(x, "x"))
        if inverse.shape[-2:] != matrix.H.shape[-2:]:
            raise InputError(
                f"x must have shape {(*matrix.H.shape, 4)}, not {(*inverse.shape, 4)}."
            )
        check_finite(inverse, "x")
        inverse = shift(inverse, back)
        if is_wide := matrix.shape[-2] < matrix.shape[-1]:
            matrix, inverse = matrix.H, inverse.H
        xp, near = matrix.xp, inverse @ matrix
        sides = [_asymmetry(_small_equivalent(matrix, inverse)), _asymmetry(near)]
        first, second, third, fourth = (
            given.restore_real(value, matrix.backend)
            for value in (
                ratio(xp, (matrix @ near - matrix).norm(), matrix.norm()),
                ratio(xp, (near @ inverse - inverse).norm(), inverse.norm()),
                *(reversed(sides) if is_wide else sides),
            )
        )
        return first, second, third, fourth


def from_xyzw(a: Any) -> Array:
    """Reorder the last axis from SciPy's x, y, z, w to w, x, y, z."""
    return _rolled(a, 1)


def to_xyzw(a: Any) -> Array:
    """Reorder the last axis from w, x, y, z to SciPy's x, y, z, w."""
    return _rolled(a, -1)


def _rolled(a: Any, by: int) -> Array:
    from array_api_compat import array_namespace, is_array_api_obj

    if isinstance(a, QMatrix):
        a = a.to_array()
    array = a if is_array_api_obj(a) and not isinstance(a, np.ndarray) else host_array(a, "a")
    if order := named_order(a):  # the names say more than the call does
        return finite(array[:, order if by == 1 else np.roll(order, -1)], "a")
    if getattr(array.dtype, "name", "") == "quaternion":
        array = np.ascontiguousarray(array)[..., None].view(np.float64)
    if isinstance(array, np.ndarray) and array.dtype.kind not in "biuf":
        raise InputError(f"a has type {array.dtype}; expected real numbers.")
    if array.shape[-1:] != (4,):
        raise InputError(f"Expected four components on the last axis, not shape {array.shape}.")
    if is_dask(array):
        return lazily(partial(_rolled, by=by), "(q)->(q)", array)
    with computing_on(backend_of(array)):
        return array_namespace(array).roll(finite(array, "a"), by, axis=-1)


def _asymmetry(square: QMatrix) -> Array:
    return ratio(square.xp, (square.H - square).norm(), square.norm())


def _small_equivalent(a: QMatrix, x: QMatrix) -> QMatrix:
    """``a @ x`` for a tall a, or where that is large, the same in a basis of its range."""
    m, n = a.shape[-2:]
    if m <= max(4 * n, 64) or 0 in a.shape:
        return a @ x
    r = qr_triangle(hstack([a, x.H]))
    return r[..., :, :n] @ r[..., :, n:].H
