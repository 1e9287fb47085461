"""QR with column pivoting, whose triangle shows the rank."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from quatreg.algebra.conversion import moved
from quatreg.algebra.factored import Factored, dense
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import Array
from quatreg.backend.routines import replaceable
from quatreg.factor.compiled import on_host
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
    return PivotedQR(*pivoted_factors(a))


@replaceable
def pivoted_factors(a: QMatrix) -> tuple[Callable[[int], QMatrix | Factored], QMatrix, Array]:
    """The fields of `PivotedQR`."""
    xp, (m, n), k, device = a.xp, a.shape, min(a.shape), a.backend
    if (copy := on_host(a)) is not None:
        q, r, columns = pivoted_factors(copy)
        return (
            lambda count: moved(dense(q(count)), device),
            moved(r, device),
            device.asarray(columns),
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
    return lambda count: whole_q[:, :count], r, columns
