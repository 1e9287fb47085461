"""Dieudonne's determinant: the product of the singular values, and so of the pivots' moduli."""

from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra import entrywise
from quatreg.algebra.conversion import check_finite
from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.admission import (
    check_square,
    matrix,
)
from quatreg.api.array_types import Host, Kind, Values
from quatreg.api.public import RunsOn, public
from quatreg.api.results import SlogdetResult
from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.factor import checked, pivoted_lu
from quatreg.factor.balancing import ZERO_EXPONENT, entry_sizes, exponents_of

# With entries near 1, a pivot this many times the order shows growth, and QR takes over.
_GROWTH = 16
# The product of this many fractions from 1/2 to 1 cannot vanish.
_FACTORS_AT_ONCE = 512


@public(a=matrix, runs_on=RunsOn.HOST)
def det(a: QMatrix) -> Values:
    """The determinant in Dieudonne's sense: the product of the singular values.

    A quaternion determinant has no sign: a real matrix gets the modulus of its usual one.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: a real number for each matrix: never negative, and zero only if it is singular.
    :raises InputError: if the answer overflows. `slogdet` never does.

    .. seealso:: `slogdet`, `eigvals`

    >>> print(quatreg.det(quatreg.from_real([[0, 2], [3, 0]])))
    6.0
    """
    check_square(a, "det")
    value = np.ldexp(*_in_parts(a)).astype(a.dtype)
    if not np.all(np.isfinite(value)):
        raise InputError(f"The determinant overflows {value.dtype}. Use slogdet.")
    return np.asarray(value)


@overload
def slogdet(a: Host) -> SlogdetResult[NDArray[Any]]: ...
@overload
def slogdet(a: Kind) -> SlogdetResult[Array]: ...
@public(a=matrix, runs_on=RunsOn.HOST, infers_type=False)
def slogdet(a: QMatrix) -> object:
    """The logarithm of `det`, which cannot overflow.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :returns: a `SlogdetResult`: 1 and the logarithm, or for a singular matrix 0 and -inf.
    :raises InputError: if `a` is not square, or holds NaN or infinity.

    .. seealso:: `det`

    >>> print(quatreg.slogdet(quatreg.diag([1e200, 1e200])).logabsdet.round(2))
    921.03
    """
    check_square(a, "slogdet")
    fraction, exponent = _in_parts(a)
    both = np.sign(fraction), np.log(2 * fraction) + (exponent - 1) * np.log(2)
    return SlogdetResult(*(np.asarray(each, a.dtype) for each in both))


def _in_parts(a: QMatrix) -> tuple[Array, Array]:
    """The determinant as ``fraction * 2**exponent``."""
    fraction = np.ones(a.shape[:-2])
    if 0 in a.shape:
        return fraction, np.zeros(fraction.shape, int)
    check_finite(a, "a")
    sizes = exponents_of(entry_sizes(a))
    pivots, exponent = _pivots(a, *_largest_near_one(sizes))
    # A tiny pivot may come of the scaling alone, which then costs digits or underflows.
    for index in map(tuple, np.argwhere(pivots.min(axis=-1) < a.eps**0.5)):
        if scaling := _matching_near_one(sizes[index]):
            pivots[index], exponent[index] = _pivots(a[*index, :, :], *scaling)
        else:
            pivots[index] = 0
    fractions, exponents = np.frexp(pivots)
    for first in range(0, a.shape[-1], _FACTORS_AT_ONCE):
        fraction, carry = np.frexp(
            fraction * fractions[..., first : first + _FACTORS_AT_ONCE].prod(axis=-1)
        )
        exponent = exponent + carry
    return fraction, exponent + exponents.sum(axis=-1)


def _pivots(a: QMatrix, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The moduli of the pivots of ``a[i, j] / 2**(rows[i] + columns[j])``, and the exponent of the
    determinant that this scaling takes out."""
    a = a.like(np.ldexp(a.to_array(), -(rows[..., :, None] + columns[..., None, :])[..., None]))
    pivots = _moduli_of_the_diagonal(pivoted_lu.separate_lu(a)[2])
    if not np.all(pivots < _GROWTH * a.shape[-1]):
        pivots = _moduli_of_the_diagonal(checked.qr_triangle(a))
    return pivots, np.asarray((rows + columns).sum(axis=-1, dtype=np.int64))


def _largest_near_one(exponents: Array) -> tuple[Array, Array]:
    """The scaling that brings the largest entry of each row and column near 1."""
    rows = exponents.max(axis=-1)
    return rows, (exponents - rows[..., None]).max(axis=-2)


def _matching_near_one(exponents: Array) -> tuple[Array, Array] | None:
    """The scaling that brings the entries of the determinant's largest term near 1, and leaves none
    above that (Olschowka and Neumaier, 1996). None if every term has a factor zero."""
    from scipy.optimize import linear_sum_assignment

    weights = np.where(exponents > ZERO_EXPONENT, exponents, -np.inf)
    try:
        rows, partners = linear_sum_assignment(weights, maximize=True)
    except ValueError:
        return None
    matched, columns = weights[rows, partners], np.zeros(len(rows))
    # Bellman-Ford. It ends within n passes, since no other term is larger.
    while True:
        of_rows = matched - columns[partners]
        if np.array_equal(raised := (weights - of_rows[:, None]).max(axis=0), columns):
            return of_rows.astype(np.intc), columns.astype(np.intc)
        columns = raised


def _moduli_of_the_diagonal(triangle: QMatrix) -> Array:
    return entrywise.modulus(np, np.diagonal(triangle.to_array(), 0, -3, -2).mT.astype(float))
