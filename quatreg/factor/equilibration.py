"""Powers of two for the rows and columns of a sparse matrix that make its entries alike in size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quatreg.algebra.sparse import Rows
from quatreg.backend import Array

# A matrix is left alone if the largest entries of all rows and columns are within 2**this.
_WELL_SCALED = 6
# Each sweep halves the spread of their exponents, so these many span the range of floats.
_MOST_SWEEPS = 14
# The most steps of LSQR on the exponents.
_MOST_STEPS = 200


class Equilibration(NamedTuple):
    """Entry (i, j) is multiplied by ``2 ** (rows[i] + columns[j])``."""

    rows: Array
    columns: Array

    def of(self, a: Rows) -> Rows:
        return a.scaled((self.rows[a.row_indices] + self.columns[a.places])[:, None])


def equilibrations(a: Rows) -> Iterator[Equilibration | None]:
    """Those to try in turn, while the scaled matrix looks singular. None is no scaling."""
    sizes, zeros = np.log2(np.abs(a.entries).max(axis=-1).astype(float)), np.zeros(a.shape[0])
    peaks = np.r_[_largest(a, sizes)]
    if np.ptp(peaks) <= _WELL_SCALED or not len(sizes):
        yield None
    else:
        yield _by_largest_entries(a, sizes, zeros, zeros)
    # That cannot undo every scaling. This does, but negligible entries mislead it.
    if len(sizes) and np.ptp(sizes) > _WELL_SCALED:
        yield _by_largest_entries(a, sizes, *_by_least_squares(a, sizes))


def _largest(a: Rows, sizes: Array) -> tuple[Array, Array]:
    """In each row and in each column, and 0 where it is empty."""
    in_rows, in_columns = np.full((2, a.shape[0]), -np.inf)
    np.maximum.at(in_rows, a.row_indices, sizes)
    np.maximum.at(in_columns, a.places, sizes)
    return np.nan_to_num(in_rows, neginf=0), np.nan_to_num(in_columns, neginf=0)


def _by_largest_entries(a: Rows, sizes: Array, rows: Array, columns: Array) -> Equilibration:
    """Ruiz (2001), from a given start. It keeps a Hermitian matrix Hermitian."""
    for _ in range(_MOST_SWEEPS):
        in_rows, in_columns = _largest(a, sizes + rows[a.row_indices] + columns[a.places])
        if np.abs(np.r_[in_rows, in_columns]).max() < 1:
            break
        rows, columns = rows - in_rows / 2, columns - in_columns / 2
    return Equilibration(np.rint(rows).astype(int), np.rint(columns).astype(int))


def _by_least_squares(a: Rows, sizes: Array) -> tuple[Array, Array]:
    """Curtis and Reid (1972): the least sum of squares of the exponents of all entries."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    n, entries = a.shape[0], np.tile(np.arange(len(sizes)), 2)
    sums = csr_array(
        (np.ones(len(entries)), (entries, np.r_[a.row_indices, n + a.places])), (len(sizes), 2 * n)
    )
    exponents = lsqr(sums, -sizes, iter_lim=_MOST_STEPS)[0]
    return exponents[:n], exponents[n:]
