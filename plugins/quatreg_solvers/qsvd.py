"""The SVD baseline: A+ = V S+ U^H (the paper's "basic method", section 2)."""

from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Array, Capability, Problem, Solver, Step
from quatreg.algebra import Diagonal, Factored, embed, ratio, unembed
from quatreg.factor import factors_quickly, svd

# From this order on, even a quaternion reduction in Python beats LAPACK on the complex adjoint.
_NATIVE_FROM = 600


@dataclass(frozen=True)
class QSVD(Solver):
    """The quaternion SVD. It takes any finite matrix."""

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
        a, xp = problem.a, problem.a.xp
        if a.components == 1 or factors_quickly(a) or a.shape[-1] >= _NATIVE_FROM:
            u, s, vh = svd(a, problem.rtol)
            inverses, rank = _invert(problem, s)
            yield Step(Factored(vh.H.scale_columns(inverses), u.H), final=True, rank=rank)
        else:
            # Each singular value comes twice, and the two are kept or dropped together.
            left, s, right = a.backend.svd(embed(a))
            inverses, rank = _invert(problem, (s[..., ::2] + s[..., 1::2]) / 2)
            twice = xp.reshape(xp.stack([inverses, inverses], axis=-1), s.shape)
            yield Step(unembed(left * twice[..., None, :] @ right, a).H, final=True, rank=rank)

    def iterate_diagonal(self, t: Diagonal) -> Iterator[Step]:
        yield Step(Diagonal(1 / t.entries), final=True)


def _invert(problem: Problem, s: Array) -> tuple[Array, Array]:
    xp = problem.a.xp
    kept = s > problem.rtol * s[..., :1]
    return ratio(xp, 1.0, xp.where(kept, s, 0.0)), xp.count_nonzero(kept, axis=-1)
