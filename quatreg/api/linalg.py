"""Products and norms of a caller's arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, overload

from numpy.typing import NDArray

from quatreg._moved import names_moved_to
from quatreg.algebra.arrays import is_ready
from quatreg.algebra.checked_entries import finite
from quatreg.algebra.conversion import (
    check_finite,
)
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, hstack
from quatreg.algebra.sampling import ratio
from quatreg.algebra.scaling import moderated, shift, shift_real
from quatreg.api import of_dask
from quatreg.api.admission import (
    matrix,
    matrix_or_vector,
    reals,
)
from quatreg.api.array_types import Host, Kind
from quatreg.api.entries import modulus
from quatreg.api.gradients import inverses as gradients
from quatreg.api.gradients import traced
from quatreg.api.gradients.entries import Length, linear
from quatreg.api.products import run_matmul
from quatreg.api.public import public
from quatreg.api.singular import svd, svdvals
from quatreg.backend import Array, Backend, backend_of
from quatreg.checks import check_number
from quatreg.errors import ConfigError, InputError
from quatreg.factor.checked import eigenvalues, numerical_rank, qr_triangle, singular_values
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.rank_rule import default_rtol

__getattr__ = names_moved_to("api.conversions")
# Squares of this size have neither overflowed nor vanished, in float32 too.
_SAFE_NORMS = (1e-10, 1e18)


@overload
def matmul(a: Host | Operator, b: Host) -> NDArray[Any]: ...
@overload
def matmul(a: Kind | Host | Operator, b: Kind | Host) -> Kind: ...
@public(
    a=None, b=None, dask=of_dask.matmul, gradient=gradients.matmul, operator=True, infers_type=False
)
def matmul(a: Any, b: Any) -> object:
    """The quaternion matrix product. Stacks broadcast.

    :param a: a quaternion matrix ``(..., m, n, 4)``, or an `Operator`.
    :param b: ``(..., n, k, 4)``, or one vector ``(n, 4)``.
    :returns: ``(..., m, k, 4)``, or ``(..., m, 4)`` for a vector.
    :raises InputError: if the shapes do not fit.

    .. seealso:: `multiply`, `adjoint`, `QMatrix`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.matmul([[i]], [[j]])  # i j = k
    array([[[0., 0., 0., 1.]]])
    """
    return run_matmul(a, b)


@public(
    a=matrix,
    dask=of_dask.adjoint,
    gradient=linear(traced.adjoint, traced.adjoint),
    operator=lambda _, a: a.H,
)
def adjoint(a: QMatrix) -> QMatrix:
    """The conjugate transpose, ``A^H``.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :returns: ``(..., n, m, 4)``.
    :raises InputError: if `a` has another shape.

    .. seealso:: `conj`, `matmul`

    >>> quatreg.adjoint([[[1, 2, 3, 4]]])
    array([[[ 1., -2., -3., -4.]]])
    """
    check_finite(a, "a")
    return a.H.copy()


def _known_norm(ord: str | float | None) -> str | float:
    if ord is not None and ord not in ("fro", 2, "nuc", 1, math.inf):
        raise InputError(f"Unknown norm {ord!r}. Valid: 'fro', 2, 'nuc', 1, and numpy.inf.")
    return "fro" if ord is None else ord


def _traced_norm(norm: Callable[..., Any], a: Array, ord: str | float | None) -> Array:
    xp, ord, a = backend_of(a).xp, _known_norm(ord), a[:, None, :] if a.ndim == 2 else a
    if ord == "fro" or 0 in a.shape:
        return Length(norm, axes=3)(a)
    if ord in (2, "nuc"):
        return finite(svdvals(a)[..., 0] if ord == 2 else xp.sum(svdvals(a), axis=-1))
    # A copy, since `max` keeps its result for the gradient and the caller may change ours.
    return finite(1 * xp.max(xp.sum(modulus(a), axis=-2 if ord == 1 else -1), axis=-1))


def _norm_in_one_pass(a: Array) -> Array | None:
    """None where a square may have overflowed or vanished."""
    if not is_ready(a, vector=True) or a.ndim > 3:
        return None
    size = QMatrix.wrap(a if a.ndim == 3 else a[None], backend_of(a)).norm()
    return size if _SAFE_NORMS[0] < size < _SAFE_NORMS[1] else None


@public(
    a=matrix_or_vector,
    dask=lambda norm, a, ord: of_dask.norm(norm, svdvals, modulus, a, _known_norm(ord)),
    gradient=_traced_norm,
    short_way=_norm_in_one_pass,
    infers_type=False,
)
def norm(a: QMatrix, ord: str | float | None = "fro") -> object:
    """The norm of each matrix.

    :param a: a quaternion matrix ``(..., m, n, 4)``. A vector ``(m, 4)`` counts as one column.
    :param ord: ``"fro"``, ``2``, ``"nuc"``, ``1`` or ``inf``, as in NumPy.
    :returns: a real number for each matrix of the stack.
    :raises InputError: if `a` has another shape.

    .. seealso:: `modulus`, `svdvals`, `cond`

    >>> print(quatreg.norm([[[1, 1, 1, 1]]]))
    2.0
    """
    xp, ord, (a, exponent) = a.xp, _known_norm(ord), moderated(a)
    if ord == "fro" or 0 in a.shape:
        size = a.norm()
    elif ord == 2:
        # Quicker than the singular values, and closer where the largest lie in a cluster.
        gram = (a.H if a.shape[-2] < a.shape[-1] else a).gram()
        size = xp.sqrt(eigenvalues(as_quaternion(gram))[..., -1])
    elif ord == "nuc":
        size = xp.sum(singular_values(a), axis=-1)
    else:
        moduli = xp.linalg.vector_norm(a.to_array(), axis=-1)
        size = xp.max(xp.sum(moduli, axis=-2 if ord == 1 else -1), axis=-1)
    return size if exponent is None else finite(shift_real(a, size, exponent))


@public(a=matrix, infers_type=False)
def matrix_rank(
    a: QMatrix, tol: Any = None, hermitian: bool = False, *, rtol: float | None = None
) -> object:
    """The number of singular values above a cutoff.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param tol: an absolute cutoff, in place of `rtol`: a number, or one for each matrix.
    :param hermitian: as for `svd`.
    :param rtol: the cutoff, relative to the largest singular value. The default is that of `pinv`.
    :returns: an integer for each matrix of the stack.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `svdvals`, `null_space`, `pinv`

    >>> print(quatreg.matrix_rank(np.ones((5, 3, 4))))
    1
    """
    if rtol is not None:
        check_number("rtol", rtol, 0, 1)
    if tol is not None:
        if rtol is not None:
            raise ConfigError("Give tol or rtol, not both.")
        return _count_above(svd(a, compute_uv=False, hermitian=hermitian), tol, a.backend)
    a, _ = moderated(a)
    if hermitian:
        a = hermitian_part(as_quaternion(a), "a")
    if 0 in a.shape:
        return a.xp.astype(a.norm(), a.xp.int64)
    return numerical_rank(a, default_rtol(a.shape, a.eps) if rtol is None else float(rtol))


def _count_above(s: Array, tol: Any, backend: Backend) -> Array:
    xp, cutoffs = backend.xp, reals(tol, "tol").on(backend).data
    if xp.any(cutoffs < 0) or cutoffs.shape not in ((), s.shape[:-1]):
        raise InputError("tol must be a number, or one for each matrix, and not negative.")
    return xp.count_nonzero(s > xp.astype(cutoffs, s.dtype)[..., None], axis=-1)


@public(a=matrix, infers_type=False)
def cond(a: QMatrix) -> object:
    """The condition number: the largest singular value over the smallest.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :returns: a real number for each matrix. It is infinite where the smallest value is zero.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `svdvals`, `matrix_rank`

    >>> print(quatreg.cond(quatreg.diag([8, 2])))
    4.0
    """
    if 0 in a.shape[-2:]:
        raise InputError("An empty matrix has no condition number.")
    s, xp = singular_values(moderated(a)[0]), a.xp
    return xp.where(s[..., -1] == 0, xp.inf, ratio(xp, s[..., 0], s[..., -1]))


@public(a=matrix, x=matrix, infers_type=False)
def penrose_residuals(a: QMatrix, x: QMatrix) -> object:
    """How far x is from the pseudoinverse of a, in the Frobenius norm.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param x: a candidate for its pseudoinverse, ``(..., n, m, 4)``.
    :returns: ``||AXA - A|| / ||A||``, ``||XAX - X|| / ||X||``, ``||(AX)^H - AX|| / ||AX||`` and
        ``||(XA)^H - XA|| / ||XA||``. Nothing larger than a few copies of `a` is formed.
    :raises InputError: if the shapes do not fit.

    .. seealso:: `pinv`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> print(max(quatreg.penrose_residuals(a, quatreg.pinv(a))) < 1e-14)
    True
    """
    a, exponent = moderated(a)
    if x.shape[-2:] != a.H.shape[-2:]:
        raise InputError(f"x must have shape {(*a.H.shape, 4)}, not {(*x.shape, 4)}.")
    check_finite(x, "x")
    x = shift(x, exponent)
    if is_wide := a.shape[-2] < a.shape[-1]:
        a, x = a.H, x.H
    xa = x @ a
    sides = [_asymmetry(_small_equivalent(a, x)), _asymmetry(xa)]
    return (
        ratio(a.xp, (a @ xa - a).norm(), a.norm()),
        ratio(a.xp, (xa @ x - x).norm(), x.norm()),
        *(reversed(sides) if is_wide else sides),
    )


def _asymmetry(square: QMatrix) -> Array:
    return ratio(square.xp, (square.H - square).norm(), square.norm())


def _small_equivalent(a: QMatrix, x: QMatrix) -> QMatrix:
    """``a @ x`` for a tall a, or where that is large, the same in a basis of its range."""
    m, n = a.shape[-2:]
    if m <= max(4 * n, 64) or 0 in a.shape:
        return a @ x
    r = qr_triangle(hstack([a, x.H]))
    return r[..., :, :n] @ r[..., :, n:].H
