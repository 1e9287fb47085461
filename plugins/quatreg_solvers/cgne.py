"""CGNE-Q, conjugate gradients on the normal equations (the paper's section 7.2)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from quatreg import Array, Capability, IterativeSolver, Operator, Problem, QMatrix, Step, System
from quatreg.algebra import gaussian, ratio
from quatreg.checks import check_integer
from quatreg.factor import qr, svd

Measure = Callable[[QMatrix, QMatrix, QMatrix], Array]


@dataclass(frozen=True)
class CGNE(IterativeSolver):
    """Conjugate gradients on ||XA - I||, or on ||Ax - b||, by products with A and A^H alone."""

    name = "cgne"
    capabilities = Capability.RECTANGULAR | Capability.OPERATOR
    patience = 1000
    precondition_rank: int = 0
    """The rank of a Nystrom preconditioner, which helps on a decaying spectrum. 0 is none."""

    def __post_init__(self) -> None:
        check_integer("precondition_rank", self.precondition_rank, 0)

    def default_max_iter(self, n: int) -> int:
        return max(2000, min(50 * n, 50_000))

    def iterate(self, problem: Problem) -> Iterator[Step]:
        # XA = I is A^H X^H = I. From the paper's start, X stays in the span of A^H.
        a, n = problem.a.copy(), problem.a.shape[-1]
        inverse_h = self._minimise(
            a.H.copy(),
            a.identity(n),
            a / a.norm() ** 2,
            lambda x, r, gradient: r.norm() / n**0.5,
            problem.tol,
            problem.generator,
        )
        for x, residual in inverse_h:
            yield Step(x.H, residual)

    def iterate_system(self, system: System) -> Iterator[Step]:
        a, b = system.a, system.b
        x = b.zeros(a.shape[-1], b.shape[-1])
        for step in self._minimise(a, b, x, system.residual, system.tol, system.generator):
            yield Step(*step)

    def _minimise(
        self,
        a: QMatrix | Operator,
        b: QMatrix,
        x: QMatrix,
        measure: Measure,
        tol: float,
        generator: Callable[[], np.random.Generator],
    ) -> Iterator[tuple[QMatrix, Array]]:
        xp = b.xp
        rank = min(self.precondition_rank, *a.shape)
        precondition = _nystrom(a, b, rank, generator()) if rank else lambda z: z
        r, d, energy = b - a @ x, None, 0.0
        while True:
            z = a.H @ r
            residual = measure(x, r, z)
            if d is not None and residual <= tol:
                # The recurrence drifts from the true residual: confirm, or restart from it.
                r, d = b - a @ x, None
                continue
            yield x, residual
            seed = precondition(z)
            energy, before = z.inner(seed), energy
            d = seed if d is None else seed + d * ratio(xp, energy, before)
            w = a @ d
            alpha = ratio(xp, energy, w.inner(w))
            x, r = x + d * alpha, r - w * alpha


def _nystrom(
    a: QMatrix | Operator, like: QMatrix, rank: int, rng: np.random.Generator
) -> Callable[[QMatrix], QMatrix]:
    """Flattens the leading eigenvalues of A^H A to the last one found, and leaves the rest.

    The paper's (Y Y^H)+ has rank r, and would confine the iteration to r dimensions.
    """
    xp = like.xp
    q, _ = qr(a @ (a.H @ gaussian(like, (a.shape[-2], rank), rng)))
    u, s, _ = svd(a.H @ q)
    level = xp.maximum(s[-1], s[0] * like.eps**0.25)
    shrink = u.scale_columns(1 - ratio(xp, level, xp.maximum(s, level)) ** 2)
    return lambda z: z - shrink @ (u.H @ z)
