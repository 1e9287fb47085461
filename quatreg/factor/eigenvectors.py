"""Right eigenvalues and eigenvectors of matrices on the host, from the Schur form."""

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import spectral_norm
from quatreg.algebra.scaling import balance, shift_real
from quatreg.backend import Array
from quatreg.errors import ConvergenceError
from quatreg.factor import schur
from quatreg.factor.balancing import Scaling, diagonal_blocks
from quatreg.factor.thin_qr import qr_triangle
from quatreg.factor.triangular import inverse_triangle

# What rounding may leave of A v - v w at any order, in eps ||A||_F.
_ROUNDING = 30
# And this much more for each sqrt(n).
_ROUNDING_BY_ORDER = 10
# A difference or a coupling below this many eps ||A||_F is rounding.
_NOISE = 4
_BLOCK = 32


def eigenvalues(a: QMatrix) -> tuple[Array, Array | None]:
    """For a matrix of any norm: the eigenvalues of ``a * 2**exponent``, and the exponent."""
    a = diagonal_blocks(a)
    scaling = Scaling.of(a)
    moderate, exponent, _ = balance(scaling.apply(a) if scaling else a, "a")
    return schur.eigenvalues(moderate), exponent


def eig(a: QMatrix) -> tuple[Array, Array | None, QMatrix]:
    """As `eigenvalues`, and the vectors.

    Scaling rows and columns sharpens the values of a graded matrix, unless it spoils a residual.
    """
    moderate, exponent, _ = balance(a, "a")
    if scaling := Scaling.of(a):
        even, even_exponent, _ = balance(scaling.apply(a), "a")
        w, v = _eigenpairs(even)
        v = _unit_columns(scaling.undo_vectors(v))
        up, down = (np.zeros((), a.dtype) if e is None else e for e in (exponent, even_exponent))
        if _fits(moderate, np.asarray(shift_real(a, w, (up - down)[..., None])), v):
            return w, even_exponent, v
    w, v = _eigenpairs(moderate)
    if not _fits(moderate, w, v):
        raise ConvergenceError("The eigenvectors have not passed the check of their residuals.")
    return w, exponent, v


def inverse_norm(v: QMatrix) -> float:
    """An estimate of the largest ``||V^-1||``. It is infinite where V is singular."""
    r = qr_triangle(v)
    if np.abs(schur.diagonal_values(r)).min() < v.eps:
        return np.inf
    return float(np.nan_to_num(np.max(spectral_norm(inverse_triangle(r), r)), nan=np.inf))


def _eigenpairs(a: QMatrix) -> tuple[Array, QMatrix]:
    t, z = schur.schur(a)
    w = schur.diagonal_values(t)
    return w, _unit_columns(z @ _of_triangle(t, w))


def _of_triangle(t: QMatrix, w: Array) -> QMatrix:
    """Back substitution for all columns at once. Each entry solves ``t_ii x - x w = -g``."""
    n, x = t.shape[-1], t.identity(t.shape[-1])
    pairs = x.to_array().view(w.dtype)
    both, limits = np.stack([w, w.conj()], axis=-1), np.finfo(t.dtype)
    noise = np.maximum(_NOISE * t.eps * t.norm(), limits.tiny**0.5)[..., None, None]
    sizes = np.ones((*w.shape, 1), t.dtype)
    for i in reversed(range(n - 1)):
        later, end = slice(i + 1, n), min(i - i % _BLOCK + _BLOCK, n)
        if i + 1 == end:  # one product gives a block of rows all that they owe to the rows below
            x[..., end - _BLOCK : end, end:] = t[..., end - _BLOCK : end, end:] @ x[..., end:, end:]
        near = t[..., i : i + 1, i + 1 : end] @ x[..., i + 1 : end, later]
        g = pairs[..., i, later, :] + near.to_array()[..., 0, :, :].view(w.dtype)
        gaps = both[..., later, :] - w[..., i, None, None]
        is_tie = np.abs(gaps) <= noise
        # Equal values that only rounding couples keep their own vectors.
        is_free = is_tie & (np.abs(g) <= noise * sizes[..., later, :])
        row = pairs[..., i, later, :] = np.where(is_free, 0, g) / np.where(
            is_tie, noise / _NOISE, gaps
        )
        sizes[..., later, :] = np.maximum(
            sizes[..., later, :], np.abs(row).max(axis=-1, keepdims=True)
        )
        if sizes.max() > limits.max**0.25:  # the vectors of a Jordan block grow by 1 / eps a row
            pairs /= sizes[..., None, :, :]
            sizes[...] = 1
    return x


def _unit_columns(v: QMatrix) -> QMatrix:
    lengths = v.column_norms()
    if lengths.min() < v.eps:  # their squares may have vanished
        v = v.scale_columns(1 / np.abs(v.to_array()).max(axis=(-3, -1)))
        lengths = v.column_norms()
    return v.scale_columns(1 / lengths)


def _fits(a: QMatrix, w: Array, v: QMatrix) -> bool:
    times_w = (
        np.ascontiguousarray(v.to_array()).view(w.dtype)
        * np.stack([w, w.conj()], -1)[..., None, :, :]
    )
    misses = (a @ v - a.like(times_w.view(a.dtype))).column_norms()
    allowed = (_ROUNDING + _ROUNDING_BY_ORDER * a.shape[-1] ** 0.5) * a.eps * a.norm()
    return bool(np.all(misses <= allowed[..., None]))
