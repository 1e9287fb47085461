"""Products, norms and factorisations of a caller's arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.arrays import host_array, named_order
from quatreg.algebra.given import (
    Given,
    admit,
    check_finite,
    check_real_beside_quaternions,
    together,
)
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, hstack
from quatreg.algebra.sampling import ratio
from quatreg.algebra.scaling import balance, check_representable, shift, shift_real
from quatreg.api.doorway import reachable
from quatreg.api.kinds import Host, Kind
from quatreg.backend import Array, choose_backend, computing_on
from quatreg.checks import check_number
from quatreg.errors import ConvergenceError, InputError, QuatregError
from quatreg.factor.rank_rule import default_rtol
from quatreg.factor.thin_qr import qr as factor_qr
from quatreg.factor.thin_qr import qr_triangle
from quatreg.factor.thin_svd import numerical_rank, singular_values
from quatreg.factor.thin_svd import svd as factor_svd

# Factors whose norms multiply to less than this are finite, and their product fits in float32.
_SAFE_PRODUCT = 1e30


@overload
def matmul(a: Host | Operator, b: Host) -> NDArray[Any]: ...
@overload
def matmul(a: Kind | Host | Operator, b: Kind | Host) -> Kind: ...
def matmul(a: Any, b: Any) -> Any:
    """The matrix product. `a` may be an `Operator`, `b` one vector ``(n, 4)``; stacks broadcast.

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.matmul([[i]], [[j]])  # i j = k
    array([[[0., 0., 0., 1.]]])
    """
    right = admit(b, "b", vector=True)
    if isinstance(a, Operator):
        check_finite(right.matrix, "b")
        if right.matrix.shape[:-1] != (a.shape[1],):
            raise InputError(f"Cannot multiply shapes {a.shape} and {right.matrix.shape}.")
        with computing_on(right.matrix.backend):
            product = reachable(a, right, right.matrix.backend) @ right.matrix
            check_finite(product, "The operator's product")
            return right.restore(product, right.is_vector)
    if right.is_vector:
        check_real_beside_quaternions(a, b)
    left = admit(a, "a")
    first, second = together(left.on(choose_backend(None)), right)
    with computing_on(first.backend):
        product = first @ second
        if not _total_norm(first) * _total_norm(second) < _SAFE_PRODUCT:
            check_finite(second, "b")
            check_finite(first, "a")
            check_representable(product)
        return left.restore(product, right.is_vector)


@overload
def adjoint(a: Host) -> NDArray[Any]: ...
@overload
def adjoint(a: Kind) -> Kind: ...
def adjoint(a: Any) -> Any:
    """The conjugate transpose.

    >>> quatreg.adjoint([[[1, 2, 3, 4]]])
    array([[[ 1., -2., -3., -4.]]])
    """
    if isinstance(a, Operator):
        return a.H
    given = admit(a, "a")
    with computing_on(given.matrix.backend):
        check_finite(given.matrix, "a")
        return given.restore(given.matrix.H)


def norm(a: Any, ord: str | float = "fro") -> Array:
    """The norm of each matrix: ``"fro"``, ``2``, ``"nuc"``, ``1`` or ``inf``, as in NumPy.

    A vector ``(m, 4)`` counts as one column.

    >>> print(quatreg.norm([[[1, 1, 1, 1]]]))
    2.0
    """
    if ord not in ("fro", 2, "nuc", 1, math.inf):
        raise InputError(f"Unknown norm {ord!r}. Valid: 'fro', 2, 'nuc', 1, and numpy.inf.")
    with _scaled(a, vector=True) as (given, matrix, back):
        xp = matrix.xp
        if ord == "fro" or 0 in matrix.shape:
            size = matrix.norm()
        elif ord in (2, "nuc"):
            size = (xp.max if ord == 2 else xp.sum)(singular_values(matrix), axis=-1)
        else:
            moduli = xp.linalg.vector_norm(matrix.to_array(), axis=-1)
            size = xp.max(xp.sum(moduli, axis=-2 if ord == 1 else -1), axis=-1)
        return given.restore_real(shift_real(matrix, size, back), matrix.backend)


@overload
def svd(a: Host) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
@overload
def svd(a: Kind) -> tuple[Kind, Array, Kind]: ...
def svd(a: Any) -> tuple[Any, Array, Any]:
    """The thin SVD ``(u, s, vh)``, with s real and descending.

    With ``k = min(m, n)``, the shapes are ``(..., m, k, 4)``, ``(..., k)`` and ``(..., k, n, 4)``.

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> u, s, vh = quatreg.svd(a)
    >>> np.allclose(quatreg.matmul(u * s[:, None], vh), a)
    True
    """
    with _scaled(a) as (given, matrix, back):
        if 0 in matrix.shape:
            u, vh = _empty_factors(matrix)
            s = u.column_norms()
        else:
            u, s, vh = factor_svd(matrix)
        s = shift_real(matrix, s, None if back is None else back[..., None])
        return given.restore(u), given.restore_real(s, matrix.backend), given.restore(vh)


@overload
def qr(a: Host) -> tuple[NDArray[Any], NDArray[Any]]: ...
@overload
def qr(a: Kind) -> tuple[Kind, Kind]: ...
def qr(a: Any) -> tuple[Any, Any]:
    """The thin QR factorisation ``(q, r)``, at any rank. r has a real diagonal, not negative.

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> q, r = quatreg.qr(a)
    >>> q.shape, r.shape
    ((5, 3, 4), (3, 3, 4))
    """
    with _scaled(a) as (given, matrix, back):
        q, r = _empty_factors(matrix) if 0 in matrix.shape else factor_qr(matrix)
        if back is not None:
            r = check_representable(shift(r, back))
        return given.restore(q), given.restore(r)


def matrix_rank(a: Any, *, rtol: float | None = None) -> Array:
    """The number of singular values above `rtol` times the largest, with the default of `pinv`.

    >>> print(quatreg.matrix_rank(np.ones((5, 3, 4))))
    1
    """
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    with _scaled(a) as (given, matrix, _):
        if 0 in matrix.shape:
            rank = matrix.xp.astype(matrix.norm(), matrix.xp.int64)
        else:
            cutoff = default_rtol(matrix.shape, matrix.eps) if rtol is None else float(rtol)
            rank = numerical_rank(matrix, cutoff)
        return given.restore_real(rank, matrix.backend)


def cond(a: Any) -> Array:
    """The largest singular value over the smallest; infinite where that is zero."""
    with _scaled(a) as (given, matrix, _):
        if 0 in matrix.shape[-2:]:
            raise InputError("An empty matrix has no condition number.")
        s, xp = singular_values(matrix), matrix.xp
        kappa = xp.where(s[..., -1] == 0, xp.inf, ratio(xp, s[..., 0], s[..., -1]))
        return given.restore_real(kappa, matrix.backend)


def penrose_residuals(a: Any, x: Any) -> tuple[Array, Array, Array, Array]:
    """How far x is from the pseudoinverse of a, in the Frobenius norm.

    :returns: ``||AXA - A|| / ||A||``, ``||XAX - X|| / ||X||``, ``||(AX)^H - AX|| / ||AX||`` and
        ``||(XA)^H - XA|| / ||XA||``. Nothing larger than a few copies of `a` is formed.
    """
    with _scaled(a) as (given, matrix, back):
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


def _total_norm(a: QMatrix) -> float:
    norms = a.norm()
    return float(a.xp.sum(norms) if norms.ndim else norms)


def _rolled(a: Any, by: int) -> Array:
    from array_api_compat import array_namespace, is_array_api_obj

    if isinstance(a, QMatrix):
        a = a.to_array()
    array = a if is_array_api_obj(a) and not isinstance(a, np.ndarray) else host_array(a, "a")
    if order := named_order(a):  # the names say more than the call does
        return array[:, order if by == 1 else np.roll(order, -1)]
    if getattr(array.dtype, "name", "") == "quaternion":
        array = np.ascontiguousarray(array)[..., None].view(np.float64)
    if array.shape[-1:] != (4,):
        raise InputError(f"Expected four components on the last axis, not shape {array.shape}.")
    return array_namespace(array).roll(array, by, axis=-1)


@contextmanager
def _scaled(a: Any, vector: bool = False) -> Iterator[tuple[Given, QMatrix, Array | None]]:
    """The matrix on the configured backend at a moderate norm, and the exponent to scale back."""
    given = admit(a, "a", vector)
    matrix = given.on(choose_backend(None))
    with computing_on(matrix.backend):
        scaled, exponent, _ = balance(matrix, "a")
        try:
            yield given, scaled, None if exponent is None else -exponent
        except np.linalg.LinAlgError as error:
            if isinstance(error, QuatregError):
                raise
            raise ConvergenceError(
                f"The factorisation failed: {error}. Try backend 'numpy'."
            ) from error


def _empty_factors(a: QMatrix) -> tuple[QMatrix, QMatrix]:
    m, n = a.shape[-2:]
    return a.zeros(m, min(m, n)), a.zeros(min(m, n), n)


def _asymmetry(square: QMatrix) -> Array:
    return ratio(square.xp, (square.H - square).norm(), square.norm())


def _small_equivalent(a: QMatrix, x: QMatrix) -> QMatrix:
    """``a @ x`` for a tall a, or where that is large, the same in a basis of its range."""
    m, n = a.shape[-2:]
    if m <= max(4 * n, 64) or 0 in a.shape:
        return a @ x
    r = qr_triangle(hstack([a, x.H]))
    return r[..., :, :n] @ r[..., :, n:].H
