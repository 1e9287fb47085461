"""What the driver hands to a solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from quatreg.algebra.operators import Operator
from quatreg.algebra.probing import is_hermitian
from quatreg.algebra.qmatrix import QMatrix, members_of
from quatreg.algebra.sampling import ratio, spectral_norm
from quatreg.algebra.sparse import Rows, rows_of
from quatreg.backend import Array
from quatreg.errors import CapabilityError
from quatreg.factor.sparse_lu import SparseInverse, seconds_for_lu, sparse_lu

Result = TypeVar("Result")
# What rounding leaves of r, in eps ||a|| ||x||.
_RESIDUAL_ROUNDING = 4
# What it leaves of a^H r, in eps ||a||**2 ||x||.
_GRADIENT_ROUNDING = 10
# Factors that are kept are expected to serve this many solves.
_SOLVES_OF_KEPT_FACTORS = 100


@dataclass(frozen=True)
class Problem:
    """A pseudoinverse to compute.

    .. seealso:: `Solver`, `System`
    """

    a: QMatrix
    """Finite, not zero, of moderate norm, and tall or square: a wide matrix comes as its adjoint.
    A ridge is already stacked under it. Never write to it."""
    rtol: float
    """The rank cutoff, relative to the largest singular value."""
    generator: Callable[[], np.random.Generator]
    """Returns the random generator of this call, seeded by `seed`."""
    scale: float | Array = 1.0
    """`a` is the caller's matrix times this power of two."""
    tol: float = 0.0
    """The residual at which the driver stops."""

    def shared(self, factorise: Callable[[QMatrix], Result]) -> Result:
        """``factorise(a)``, computed once for all the solvers that try this problem."""
        if factorise not in self._factorisations:
            self._factorisations[factorise] = factorise(self.a)
        result: Result = self._factorisations[factorise]
        return result

    @cached_property
    def _factorisations(self) -> dict[object, Any]:
        return {}

    def select(self, members: Any) -> Problem:
        """Some matrices of a stack.

        :meta private:
        """
        scale = self.scale if isinstance(self.scale, float) else self.scale[members]
        return replace(self, a=members_of(self.a, members), scale=scale)


@dataclass(frozen=True)
class System:
    """The minimum-norm least-squares solution of ``a @ x = b`` to compute.

    .. seealso:: `Solver`, `Problem`
    """

    a: QMatrix | Operator
    """Of any shape and of moderate norm, with any ridge included."""
    b: QMatrix
    """The right-hand sides, each scaled to a moderate norm or zero."""
    generator: Callable[[], np.random.Generator]
    """Returns the random generator of this call, seeded by `seed`."""
    exact: bool
    """True for `solve`, where only a small residual will do."""
    tol: float = 0.0
    """The value of `residual` at which the driver stops."""
    gradient_tol: float = 0.0
    """The backward error that will do where b cannot be fitted."""
    _factors: list[SparseInverse] | None = field(default=None, kw_only=True, repr=False)
    """Collects what `sparse_lu` makes, where many more solves are to come."""
    _norm: float | None = field(default=None, kw_only=True, repr=False)
    """``||a||_2``, where it is known already."""
    _has_ridge: bool = field(default=False, kw_only=True, repr=False)
    """True for what `routes` is shown, if a ridge is still to be added."""

    @property
    def _is_sparse_and_square(self) -> bool:
        is_square = self.a.shape[0] == self.a.shape[1]
        return rows_of(self.a) is not None and is_square and not self._has_ridge

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """An estimate of ``||a||_2``, and the length of each column of b."""
        return self._norm or spectral_norm(self.a, self.b), self.b.column_norms()

    @property
    def is_hermitian(self) -> bool:
        """Whether `a` is, but for rounding."""
        return is_hermitian(self.a, self.b, self.b.eps ** (2 / 3))

    def diagonal(self) -> QMatrix | None:
        """The main diagonal of `a`, as a row. None where `a` is known by its products alone."""
        if isinstance(a := self.a, QMatrix):
            parts = [a.xp.linalg.diagonal(a.to_array()[..., c]) for c in range(4)]
            return a.like(a.xp.stack(parts, axis=-1)[None, ...])
        if (rows := rows_of(a)) is None:
            return None
        return self.b.like(self.b.backend.asarray(rows.diagonal[None], self.b.dtype))

    def sparse_lu(self, threshold: float = 1.0) -> Callable[[QMatrix], QMatrix]:
        """Factor a square `a`, and give the function that takes v to ``a^-1 v``.

        :param threshold: a diagonal entry this many times the largest may stay the pivot.
        """
        if isinstance(self.a, QMatrix):
            return sparse_lu(Rows.of_parts(list(np.moveaxis(np.asarray(self.a), -1, 0))), threshold)
        if (rows := rows_of(self.a)) is None:
            raise CapabilityError(
                "A sparse LU needs the entries of a matrix from from_sparse, with no ridge. "
                "For any other operator use solver='auto'."
            )
        inverse = sparse_lu(rows, threshold)
        if self._factors is not None:
            self._factors[:] = [inverse]
        return inverse

    def seconds_for_lu(self, closely: bool = False) -> float:
        """A forecast for `sparse_lu`, infinite where that cannot be done. For `factorize` it is
        one solve's share of the time.

        :param closely: work out the fill in LU's own order, which takes about as long as 1,000
            products. The quick forecast may be thousands of times too long.
        """
        if (rows := rows_of(self.a)) is None or not self._is_sparse_and_square:
            return math.inf
        seconds = seconds_for_lu(rows, rows is rows_of(self.a.H), closely)
        return seconds if self._factors is None else seconds / _SOLVES_OF_KEPT_FACTORS

    def residual(self, x: QMatrix, r: QMatrix, gradient: QMatrix | None = None) -> Array:
        """The figure to yield for x, given ``r = b - a x`` and, if at hand, ``a^H r``.

        It is at most `tol` when each column of r is small beside b, or orthogonal to `a` as far as
        rounding shows. The driver then checks x more closely.
        """
        slope = None
        if not self.exact:
            slope = (self.a.H @ r if gradient is None else gradient).column_norms()
        return r.xp.max(
            self.estimate(x.column_norms(), r.column_norms(), slope, _GRADIENT_ROUNDING)
        )

    def estimate(
        self, x_size: Array, r_size: Array, slope: Array | None, rounding: float = 0.0
    ) -> Array:
        """`residual` for each column, from the lengths of x, r and ``a^H r``.

        Lengths from a recurrence go on falling where true ones stop, so they need no allowance for
        `rounding`.
        """
        xp, eps, (a_size, b_size) = self.b.xp, self.b.eps, self._sizes
        tol, fitted_size = self.tol or eps, a_size * x_size
        residual = ratio(
            xp, r_size, b_size + min(1.0, _RESIDUAL_ROUNDING * eps / tol) * fitted_size
        )
        if slope is None or self.exact:
            return residual
        allowed = a_size * (self.gradient_tol * r_size + rounding * eps * (b_size + fitted_size))
        return xp.minimum(
            residual, tol * ratio(xp, slope, allowed + xp.finfo(slope.dtype).smallest_normal)
        )
