"""The principal square root and logarithm of matrices on the host, with their checks."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from quatreg.algebra.qmatrix import QMatrix, hstack, vstack
from quatreg.algebra.reshaping import flatten, restack
from quatreg.algebra.sampling import perturbed
from quatreg.algebra.scaling import moderated
from quatreg.api.exponential import exponential
from quatreg.backend import Array
from quatreg.errors import NoPrincipalValueError
from quatreg.factor import checked, triangular_functions
from quatreg.factor.balancing import Scaling
from quatreg.factor.schur import block_norms, diagonal_values, schur
from quatreg.factor.triangular import inverse_triangle
from quatreg.factor.triangular_functions import safe_norm, with_diagonal

ROUNDING = 30
"""The Schur form moves a well-conditioned eigenvalue by less than this many eps ||A||_F."""
MOST_CHANGE = 0.01
"""An answer that rounding errors in the input change by more than this share is refused."""
# The rank cutoffs that are tried for a singular matrix, in eps times its largest singular value.
_CUTOFFS = (16, 400, 10_000)


class _Schur(NamedTuple):
    """``a = 2**exponent Z T Z^H`` for one matrix."""

    t: QMatrix
    z: QMatrix
    exponent: int
    rounding: Array
    """How far rounding may have moved each eigenvalue of T."""

    @staticmethod
    def of(a: QMatrix) -> "_Schur":
        a, exponent = moderated(a)
        return _Schur(*schur(a), int(exponent or 0), ROUNDING * a.eps * block_norms(a))

    def refuse_the_cut(self, what: str, among: Any = True) -> None:
        values = diagonal_values(self.t)
        if (is_on_it := among & (_distance_to_the_cut(values) <= self.rounding)).any():
            value = np.where(np.abs(values) > self.rounding, values.real, 0.0)[is_on_it][0]
            raise NoPrincipalValueError(
                f"a has the eigenvalue {named(value, self.exponent)}, and so no principal {what}."
            )


def square_root(a: QMatrix) -> tuple[QMatrix, float]:
    """Also an estimate of the relative error, where that is more than rounding."""

    def of_one(a: QMatrix) -> tuple[QMatrix, float]:
        try:
            return _checked(a, _square_root, _squared, "square root")
        except NoPrincipalValueError:
            if (root := _of_singular(a)) is None:
                raise
            return root, 0.0

    return _for_each(a, of_one)


def logarithm(a: QMatrix) -> tuple[QMatrix, float]:
    """Likewise."""
    return _for_each(a, lambda a: _checked(a, _logarithm, _exponential, "logarithm"))


def named(value: Any, exponent: Any) -> str:
    """The eigenvalue ``value * 2**exponent``, for a message."""
    real, imaginary = (np.ldexp(float(x), int(exponent)) + 0 for x in (value.real, value.imag))
    return f"{real:.4g}" if abs(imaginary) <= 1e-6 * abs(real) else f"{real:.4g}+{imaginary:.4g}i"


def _for_each(
    a: QMatrix, of_one: Callable[[QMatrix], tuple[QMatrix, float]]
) -> tuple[QMatrix, float]:
    if 0 in a.shape:
        return a, 0.0
    if len(a.shape) == 2:
        return of_one(a)
    flat = flatten(a)
    found, errors = zip(*(of_one(flat[i]) for i in range(len(flat))), strict=True)
    return restack(a.like(np.stack([x.to_array() for x in found])), a.shape[:-2]), max(errors)


def _checked(
    a: QMatrix,
    function: Callable[[QMatrix], QMatrix],
    inverse: Callable[[QMatrix], QMatrix],
    what: str,
) -> tuple[QMatrix, float]:
    """``function(a)``, judged against `a` itself and not its Schur form.

    Rounding moves a defective eigenvalue off the cut. The triangle then has a true but huge root.
    """
    if scaling := Scaling.of(a):
        with suppress(NoPrincipalValueError):
            x = function(even := scaling.apply(a))
            if _matches(inverse(x), even) and _matches(scaling.undo(inverse(x)), a):
                return scaling.undo(x), 0.0
    x = function(a)
    if np.isfinite(safe_norm(x)):
        if _matches(inverse(x), a):
            return x, 0.0
        # Far from normal, the way back is ill-conditioned even where the function is not.
        if (change := safe_norm(function(perturbed(a)) - x) / safe_norm(x)) <= MOST_CHANGE:
            return x, change
    form = _Schur.of(a)
    values = diagonal_values(form.t)
    nearest = named(values[_distance_to_the_cut(values).argmin()], form.exponent)
    raise NoPrincipalValueError(
        f"a is too near to a matrix with no principal {what}. Of its eigenvalues, {nearest} is "
        "nearest to the negative real axis."
    )


def _matches(again: QMatrix, a: QMatrix) -> bool:
    allowed = max(a.eps ** (2 / 3), ROUNDING * a.shape[-1] ** 0.5 * a.eps)
    shrinking = 1 / max(float(np.abs(a.to_array()).max()), 1.0)  # the norm itself may overflow
    return bool(safe_norm((again - a) * shrinking) <= allowed * safe_norm(a * shrinking))


def _squared(root: QMatrix) -> QMatrix:
    return root @ root


def _exponential(log: QMatrix) -> QMatrix:
    return exponential(log)[0] if np.isfinite(safe_norm(log)) else log


def _square_root(a: QMatrix) -> QMatrix:
    t, z, exponent, rounding = form = _Schur.of(a)
    values = diagonal_values(t)
    is_zero = np.abs(values) <= rounding
    form.refuse_the_cut("square root", among=~is_zero)
    only_diagonal = with_diagonal(t.zeros(*t.shape), values)
    is_normal = (t - only_diagonal).norm() <= rounding.max() * len(values) ** 0.5
    if is_zero.sum() > 1 and not is_normal:
        raise NoPrincipalValueError(
            "a has the eigenvalue 0 with too few eigenvectors, and so no principal square root."
        )
    cleared = np.where(is_zero, np.maximum(values.real, 0), values)
    triangle = with_diagonal(only_diagonal if is_normal and is_zero.any() else t.copy(), cleared)
    return (z @ triangular_functions.square_root(triangle) @ z.H).scale(2.0 ** (exponent / 2))


def _of_singular(a: QMatrix) -> QMatrix | None:
    """The square root where the eigenvalue 0 repeats with a full set of eigenvectors, or None.

    In a basis that starts with its range, A is [[B, C], [0, 0]] with a nonsingular B. With R the
    root of B, that of A is [[R, R^-1 C], [0, 0]].
    """
    moderate, exponent = moderated(a)
    (u, s, _), n = checked.svd(moderate), a.shape[-1]
    ranks = {int(np.sum(s > cutoff * a.eps * s[0])) for cutoff in _CUTOFFS}
    for rank in sorted(ranks - {0, n}, reverse=True):
        rows = u[:, :rank].H @ moderate @ u
        t, z = schur(rows[:, :rank])
        if _distance_to_the_cut(diagonal_values(t)).min() <= a.eps * s[0]:
            continue
        r = triangular_functions.square_root(t)
        top = z @ hstack([r @ z.H, inverse_triangle(r) @ (z.H @ rows[:, rank:])])
        root = u @ vstack([top, a.zeros(n - rank, n)]) @ u.H
        # A huge root belongs to a defective eigenvalue 0 that rounding has moved.
        if _matches(root @ root, moderate) and root.norm() ** 2 < a.eps**-0.5 * s.sum():
            return root.scale(2.0 ** (int(exponent or 0) / 2))
    return None


def _logarithm(a: QMatrix) -> QMatrix:
    form = _Schur.of(a)
    form.refuse_the_cut("logarithm")
    return form.z @ triangular_functions.logarithm(form.t, form.exponent) @ form.z.H


def _distance_to_the_cut(values: Array) -> Array:
    return np.where(values.real < 0, values.imag, np.abs(values))
