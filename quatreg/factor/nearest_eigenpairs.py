"""The eigenpairs of a Hermitian matrix nearest to a shift, by shift and invert.

A block Krylov space of ``(A - sigma I)^-1`` holds them after a few steps. The Ritz pairs are taken
with A itself, so they stay accurate where sigma is nearly an eigenvalue and the solves are not.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, hstack, vstack
from quatreg.algebra.sampling import gaussian
from quatreg.algebra.sparse import Rows
from quatreg.backend import Array
from quatreg.errors import SingularMatrixError
from quatreg.factor.checked import eigh, qr
from quatreg.factor.extreme_eigenpairs import ROUNDING, Goal, not_converged, projection, rounds_left
from quatreg.factor.sparse_lu import SparseInverse, sparse_lu
from quatreg.factor.truncated_svd import orthonormal

Inverse = Callable[[QMatrix], QMatrix]

# The basis grows to this many blocks of k vectors.
_MOST_BLOCKS = 8
# And to this many vectors more.
_SPARE_VECTORS = 24
# How many shifts between a safe one and the lowest Ritz value are tried at a restart.
_SHIFTS_TRIED = 4
# A better shift is looked for if more rounds than this seem to remain.
_ROUNDS_OF_AN_LU = 15


def nearest_eigenpairs(
    a: QMatrix | Operator,
    like: QMatrix,
    goal: Goal,
    inverse: Inverse,
    sigma: float | None,
) -> tuple[Array, QMatrix]:
    """`inverse` is that of A minus nearly `sigma`. With None it is a `BelowSpectrum`."""
    to_host, n, k = like.backend.to_numpy, a.shape[-1], goal.k
    room = min(_MOST_BLOCKS * k + _SPARE_VECTORS, n - k)
    basis = images = like.zeros(n, 0)
    projected, excesses = like.zeros(0, 0), list[float]()
    block, has_passed = gaussian(like, (n, k), goal.rng), False
    for _ in range(goal.rounds):
        block = inverse(block)
        block = orthonormal(block - basis @ (basis.H @ block), basis)
        basis, images = hstack([basis, block]), hstack([images, image := a @ block])
        projected = _bordered(projected, basis.H @ image)
        values, turn = eigh(projected)
        w = to_host(values)
        if sigma is not None:
            # A Ritz value may be near sigma by chance, but ||(A - sigma) v|| is never too small.
            distances = to_host((images.add_scaled(basis, -sigma) @ turn).column_norms())
            order = np.argsort(distances, kind="stable")
            w, turn = w[order], turn[:, order]
        v = basis @ turn[:, :k]
        residuals = (images @ turn[:, :k]).add_scaled_columns(v, like.backend.asarray(-w[:k]))
        misses, allowed = to_host(residuals.column_norms()), goal.allowed(w[:k], n)
        # One more step follows the first that passes, since a residual of eps ||A|| may still be
        # large beside a small eigenvalue.
        if has_passed and np.all(misses <= allowed / 2):
            v = qr(v)[0]
            values, turn = eigh(projection(v, av := a @ v))
            misses = to_host((av @ turn).add_scaled_columns(v @ turn, -values).column_norms())
            if np.all(misses <= goal.allowed(to_host(values), n)):
                return values, v @ _orthonormalising(turn, v)
            basis = images = like.zeros(n, 0)
            projected, block, has_passed = like.zeros(0, 0), v, False
            continue
        has_passed = bool(np.all(misses <= allowed / 2))
        excesses.append(min([max(float(np.max(misses / allowed)), 1.0), *excesses[-1:]]))
        if basis.shape[-1] + k > room:
            kept = _orthonormalising(turn[:, : room // 2], basis)
            basis, images, block = basis @ kept, images @ kept, residuals
            projected = projection(basis, images)
            if isinstance(inverse, BelowSpectrum) and rounds_left(excesses) > _ROUNDS_OF_AN_LU:
                inverse.approach(float(w[0] - misses[0]))
                excesses = []
    raise not_converged(goal.rounds, misses / allowed)


def _orthonormalising(turn: QMatrix, basis: QMatrix) -> QMatrix:
    """`turn` after a Newton step that takes the rounding out of ``basis @ turn``."""
    return turn @ (basis @ turn).gram().affine(-0.5, 1.5)


def _bordered(hermitian: QMatrix, columns: QMatrix) -> QMatrix:
    """With these further columns, and the rows that go with them."""
    old = hermitian.shape[-1]
    beside, corner = columns[:old, :], columns[old:, :]
    return vstack([hstack([hermitian, beside]), hstack([beside.H, (corner + corner.H) / 2])])


def shifted(rows: Rows, sigma: float) -> Rows:
    """``A - sigma I``, in float64."""
    from scipy.sparse import csr_array, eye

    is_diagonal = rows.places == rows.row_indices
    if np.count_nonzero(is_diagonal) == rows.shape[0]:  # then the structure stays
        entries = rows.entries.astype(float)
        entries[is_diagonal, 0] -= sigma
        if entries[is_diagonal, 0].all():
            return replace(rows, entries=entries)
    empty, shift = csr_array(rows.shape), sigma * eye(rows.shape[0])
    others = (rows.part(c) if c < rows.components else empty for c in (1, 2, 3))
    return Rows.of_parts([rows.part(0).astype(float) - shift, *others])


class BelowSpectrum:
    """The inverse of ``A - sigma I``, for a sigma that is known to lie below all eigenvalues."""

    def __init__(self, rows: Rows, size: float) -> None:
        self.rows, self.margin = rows, ROUNDING * np.finfo(rows.entries.dtype).eps * size
        moduli = np.linalg.norm(rows.entries.astype(float), axis=-1)
        diagonal = rows.diagonal[:, 0]
        radii = np.bincount(rows.row_indices, moduli, rows.shape[0]) - np.abs(diagonal)
        self.sigma = float(np.min(diagonal - radii)) - self.margin  # by Gershgorin's theorem
        may_be_semidefinite = self.sigma < -2 * self.margin and diagonal.min() >= 0
        if not (may_be_semidefinite and self._moves_to(-self.margin)):
            self.inverse: SparseInverse = sparse_lu(shifted(rows, self.sigma), 0.0)

    def __call__(self, v: QMatrix) -> QMatrix:
        return self.inverse(v)

    def approach(self, estimate: float) -> None:
        """Move most of the way to an estimate of the lowest eigenvalue, if that proves safe."""
        for tried in range(_SHIFTS_TRIED):
            sigma = estimate - max((estimate - self.sigma) / 2 ** (7 - 2 * tried), self.margin)
            if sigma <= self.sigma + self.margin or self._moves_to(sigma):
                return

    def _moves_to(self, sigma: float) -> bool:
        with suppress(SingularMatrixError):
            if (inverse := sparse_lu(shifted(self.rows, sigma), 0.0)).is_positive_definite():
                self.sigma, self.inverse = sigma, inverse
        return bool(self.sigma == sigma)
