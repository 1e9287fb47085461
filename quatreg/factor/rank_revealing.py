"""QR with column pivoting, whose triangle shows the rank."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from quatreg.algebra.conversion import moved
from quatreg.algebra.factored import Factored, dense
from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.backend import Array
from quatreg.backend.kernels import Kernels
from quatreg.factor.compiled import kernels_for, on_host
from quatreg.factor.householder import (
    PANEL,
    apply_blocks,
    combine,
    real_entry,
    reflector,
)


class PivotedQR(NamedTuple):
    """``a[:, columns] = q(k) @ r``, for the k rows of r."""

    q: Callable[[int], QMatrix | Factored]
    """Gives that many first columns of Q."""
    r: QMatrix
    """Upper triangular. No entry of its real diagonal is much smaller than a column after it."""
    columns: Array


def pivoted_qr(a: QMatrix) -> PivotedQR:
    """The rank-revealing QR factorisation of one matrix."""
    xp, (m, n), k = a.xp, a.shape, min(a.shape)
    if kernels := kernels_for(a):
        reflectors, factors, triangle, columns = kernels.pivoted_qr(stored(a))

        def q(count: int) -> Factored:
            return _Reflections(kernels, a.like(reflectors[:, :count]), factors[:count])

        return PivotedQR(q, a.like(triangle), columns)
    if (copy := on_host(a)) is not None:
        found, device = pivoted_qr(copy), a.backend
        return PivotedQR(
            lambda count: moved(dense(found.q(count)), device),
            moved(found.r, device),
            device.asarray(found.columns),
        )
    rest, r, singles = a, a.zeros(k, n), []
    columns = xp.arange(n, device=a.backend.device)
    for j in range(k):
        longest_first = xp.argsort(-rest.column_norms())
        columns = xp.concat([columns[:j], xp.take(columns[j:], longest_first)])
        rest, r[:j, j:] = rest[:, longest_first], r[:j, j:][:, longest_first]
        u, beta = reflector(rest[:, :1])
        rest = u.H @ rest
        r[j, j:] = rest[:1, :]
        r[j, j] = real_entry(r, beta)
        singles.append(u)
        if j + 1 < k:
            rest = rest[1:, 1:]
    blocks = [combine(singles[start : start + PANEL]) for start in range(0, k, PANEL)]
    whole_q = apply_blocks(blocks, a.identity(m, k), triangular=True)
    return PivotedQR(lambda count: whole_q[:, :count], r, columns)


@dataclass(frozen=True)
class _Reflections(Factored):
    """The first columns of Q, applied by the kernels without being formed."""

    kernels: Kernels
    reflectors: QMatrix
    factors: Array
    is_adjoint: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.reflectors.H if self.is_adjoint else self.reflectors).shape

    @property
    def H(self) -> _Reflections:
        return replace(self, is_adjoint=not self.is_adjoint)

    def __matmul__(self, x: QMatrix) -> QMatrix:
        reflectors = self.reflectors.to_array()
        return x.like(self.kernels.reflect(reflectors, self.factors, stored(x), self.is_adjoint))

    def dense(self) -> QMatrix:
        if self.is_adjoint:
            return self.H.dense().H
        return self @ self.reflectors.identity(self.shape[-1])
