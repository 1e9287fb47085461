"""A = Q R for a tall Dask matrix, by a tree of QR factorisations of its row blocks.

The tree holds only small factors. A block's own Q is as large as the block, so it is computed
again when it is needed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import dask
import dask.array as da

from quatreg.algebra.conversion import admit, moved
from quatreg.algebra.qmatrix import QMatrix, vstack
from quatreg.algebra.scaling import balance_columns, shift_columns
from quatreg.backend import Array, Backend, backend_of, computing_on
from quatreg.errors import ConvergenceError
from quatreg.factor.checked import qr, qr_triangle, svd

_FAN_IN = 8
_BLOCK_BYTES = 2**26
# Two factorisations of one block differ by at most this many eps sqrt(n).
_SAME_BLOCK = 100


class _Node(NamedTuple):
    factors: Any
    """A delayed (Q, R). At a leaf Q is None."""
    rows: int
    """The rows of R."""
    children: tuple[int, ...] = ()


class Tree:
    def __init__(self, a: Any, backend: Backend | None, keep_q: bool) -> None:
        self.a, self.backend = _by_rows(a), backend
        n = a.shape[1]
        self.blocks = self.a.to_delayed().ravel()
        self.nodes = nodes = [
            _Node(dask.delayed(_leaf)(block, backend), min(rows, n))
            for block, rows in zip(self.blocks, self.a.chunks[0], strict=True)
        ]
        level = range(len(nodes))
        while len(level) > 1:
            for first in level[::_FAN_IN]:
                group = tuple(range(first, min(first + _FAN_IN, level.stop)))
                factors = dask.delayed(_merge)([nodes[i].factors for i in group], backend, keep_q)
                nodes.append(_Node(factors, min(sum(nodes[i].rows for i in group), n), group))
            level = range(level.stop, len(nodes))
        if keep_q:
            kept = dask.persist(*(node.factors for node in nodes))
            nodes[:] = [node._replace(factors=each) for node, each in zip(nodes, kept, strict=True)]
        self.r: Array = nodes[-1].factors[1].compute()

    def times(self, small: Array) -> Any:
        """Q @ small, as a Dask array chunked like the matrix."""
        shares = {len(self.nodes) - 1: dask.delayed(small)}
        for index in reversed(range(len(self.blocks), len(self.nodes))):
            start = 0
            for child in self.nodes[index].children:
                rows = slice(start, start := start + self.nodes[child].rows)
                shares[child] = dask.delayed(_share)(self.nodes[index].factors, rows, shares[index])
        pieces = [
            da.from_delayed(
                dask.delayed(_expand)(block, self.nodes[i].factors, shares[i], self.backend),
                (rows, small.shape[1], 4),
                meta=small[:0, :0, :0],
            )
            for i, (block, rows) in enumerate(zip(self.blocks, self.a.chunks[0], strict=True))
        ]
        return da.concatenate(pieces)


def _by_rows(a: Any) -> Any:
    """Whole rows, in blocks that fit a worker and are much taller than their R."""
    row_bytes, fewest = a.shape[1] * 4 * a.dtype.itemsize, 4 * a.shape[1]
    usual = max(_BLOCK_BYTES // row_bytes, fewest)
    rows = a.chunks[0]
    if max(rows) > 2 * usual:
        rows = usual
    elif min(rows[:-1], default=fewest) < fewest or rows[-1] == 0:
        rows = max(*rows, fewest)
    return a.rechunk((rows, -1, -1))


def _factor(block: Array, backend: Backend | None, with_q: bool) -> tuple[Array | None, Array]:
    given = admit(block, "a")
    matrix = given.on(backend)
    with computing_on(matrix.backend):
        # Column by column, since those of b may differ by any factor.
        scaled, exponent = balance_columns(matrix, "The Dask array")
        q, r = qr(scaled) if with_q else (None, qr_triangle(scaled))
        r = shift_columns(r, -exponent)
        return None if q is None else given.restore(q), given.restore(r)


def _leaf(block: Array, backend: Backend | None) -> tuple[Array | None, Array]:
    return _factor(block, backend, with_q=False)


def _merge(
    children: list[Any], backend: Backend | None, keep_q: bool
) -> tuple[Array | None, Array]:
    home = backend_of(children[0][1])
    triangles = [moved(QMatrix(r), home) for _, r in children]
    return _factor(vstack(triangles).to_array(), backend, keep_q)


def _share(factors: tuple[Array, Array], rows: slice, small: Array) -> Array:
    q = QMatrix(factors[0])[rows, :]
    return (q @ moved(QMatrix(small), q.backend)).to_array()


def _expand(
    block: Array, factors: tuple[None, Array], small: Array, backend: Backend | None
) -> Array:
    q, r = _factor(block, backend, with_q=True)
    again, home = QMatrix(r), backend_of(block)
    before, share = (moved(QMatrix(each), home) for each in (factors[1], small))
    with computing_on(home):
        if not home.xp.all(r == before.to_array()):
            share = _turning(before, again) @ share
    return (QMatrix(q) @ share).to_array()


def _turning(before: QMatrix, again: QMatrix) -> QMatrix:
    """The unitary W with ``again = W before``, for two R factors of the same block.

    Other processors round otherwise, and on an ill-conditioned block that changes R wholly. But in
    the polar form R = U H, the factor H = (A^H A)^(1/2) changes only by rounding.
    """
    with computing_on(before.backend):
        before, exponent = balance_columns(before, "The Dask array")
        again = shift_columns(again, exponent)
        (u, _, vh), (new_u, _, new_vh) = svd(before), svd(again)
        w = new_u @ (new_vh @ vh.H) @ u.H
        allowed = _SAME_BLOCK * before.eps * before.shape[-1] ** 0.5 * before.norm()
        if not (w @ before - again).norm() <= allowed:
            raise ConvergenceError(
                "A block was different the second time. The Dask array must give the same "
                "values on each read."
            )
        return w
