"""The SVD baseline: A+ = V S+ U^H (the paper's "basic method", section 2)."""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Array, Capability, Problem, QMatrix, Solver, Step
from quatreg.algebra import Diagonal, Factored, embed, ratio, unembed, widened
from quatreg.factor import factors_quickly, is_in_doubt, is_kept, svd


@dataclass(frozen=True)
class QSVD(Solver):
    """The quaternion SVD. It takes any finite matrix.

    .. seealso:: `COD`, `quatreg.solvers`

    >>> from quatreg_solvers import QSVD
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=QSVD())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "qsvd"
    capabilities = (
        Capability.RECTANGULAR
        | Capability.RANK_DEFICIENT
        | Capability.RANK_REVEALING
        | Capability.BATCHED
        | Capability.REAL
        | Capability.DIAGONAL
    )

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        x, s, rank = _by_svd(a, problem)
        if a.dtype == a.xp.float32:
            if not is_in_doubt(s, a, problem.rtol):
                yield Step(x, rank=rank)
            x, _, rank = _by_svd(widened(a), problem)
            x = Factored(x).dense().astype(a.dtype)
        yield Step(x, final=True, rank=rank)

    def iterate_diagonal(self, t: Diagonal) -> Iterator[Step]:
        yield Step(Diagonal(1 / t.entries), final=True)


def _by_svd(a: QMatrix, problem: Problem) -> tuple[QMatrix | Factored, Array, Array]:
    """The pseudoinverse, the singular values and the rank."""
    xp = a.xp
    if a.components == 1 or factors_quickly(a):
        u, s, vh = svd(a, problem.rtol)
        inverses, rank = _invert(problem, s)
        return Factored(vh.H.scale_columns(inverses), u.H), s, rank
    # Each singular value comes twice, and the two are kept or dropped together.
    left, doubled, right = a.backend.svd(embed(a))
    s = (doubled[..., ::2] + doubled[..., 1::2]) / 2
    inverses, rank = _invert(problem, s)
    twice = xp.reshape(xp.stack([inverses, inverses], axis=-1), doubled.shape)
    return unembed(left * twice[..., None, :] @ right, a).H, s, rank


def _invert(problem: Problem, s: Array) -> tuple[Array, Array]:
    xp = problem.a.xp
    kept = is_kept(s, s[..., :1], problem.rtol, problem.a.eps)
    return ratio(xp, 1.0, xp.where(kept, s, 0.0)), xp.count_nonzero(kept, axis=-1)
