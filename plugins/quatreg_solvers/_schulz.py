"""What Newton-Schulz and hyperpower share: X <- P(F) X with F = I - XA, from X = alpha A^H.

The driver hands over a wide matrix as its adjoint, which turns this column form into the paper's
row form X <- X P(I - AX).
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from operator import matmul
from typing import TypeAlias, TypeVar

from quatreg import Array, Capability, ConfigError, IterativeSolver, Problem, QMatrix, Step
from quatreg.algebra import Diagonal, Factored, probes, ratio
from quatreg.checks import check_number
from quatreg_solvers._null_space import has_only_null_space_left, purifier

Square = TypeVar("Square", QMatrix, Diagonal)
Multiply: TypeAlias = Callable[[Square, Square], Square]

# Y grows to 1 / sigma_min^2, and its rounding with it. Past this share the small side is no use.
_SMALL_SIDE_ROUNDING = 1e-2
# From this order on, products rather than their overhead set the time, and float32 pays.
_SINGLE_FROM = 128


@dataclass(frozen=True)
class SchulzIteration(IterativeSolver):
    capabilities = (
        Capability.RECTANGULAR
        | Capability.RANK_DEFICIENT
        | Capability.BATCHED
        | Capability.REAL
        | Capability.DIAGONAL
    )
    alpha: float | None = field(default=None, kw_only=True)
    """Start from ``alpha A^H``. It must be below ``2 / ||A||_2^2``; the default is."""
    accelerate: bool = field(default=True, kw_only=True)
    """Scale each step, and take the early ones on n x n matrices. False is the paper's."""

    def __post_init__(self) -> None:
        if self.alpha is not None:
            check_number("alpha", self.alpha, ends="()")
        if not isinstance(self.accelerate, bool):
            raise ConfigError(f"accelerate must be true or false, not {self.accelerate!r}.")

    def _polynomial(self, f: Square, multiply: Multiply[Square]) -> Square:
        raise NotImplementedError

    def _contract(self, deviation: float) -> float:
        """A bound on the norm of the next F, from one on this F."""
        raise NotImplementedError

    @property
    def _can_scale(self) -> bool:
        raise NotImplementedError

    def default_tol(self, eps: float) -> float:
        return 0.0

    def default_max_iter(self, n: int) -> int:
        return 200

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        if self.alpha is not None:
            yield from self._steps(problem, a.H * (self.alpha / problem.scale / problem.scale))
            return
        g = a.gram()
        # Unlike a power-method estimate, this bounds ||A||_2^2 from above.
        alpha = 1 / g.norm()
        y = (yield from self._small_side(a, g, alpha)) if self.accelerate else None
        if y is None:
            yield from self._steps(problem, a.H * alpha, is_new=not self.accelerate)
        else:
            yield Step(Factored(y, a.H), rank=a.shape[-1])
            yield from self._steps(problem, y @ a.H, is_new=False)

    def _steps(self, problem: Problem, x: QMatrix, is_new: bool = True) -> Iterator[Step]:
        """The iteration on X itself, which corrects its own rounding."""
        a, xp, n = problem.a, problem.a.xp, problem.a.shape[-1]
        a_size, bound = a.norm(), math.inf
        is_settling = xp.zeros_like(a_size, dtype=xp.bool)
        any_settling = False
        # The caller's alpha may put the spectrum of XA above 1, where scaling would diverge.
        may_scale = self.alpha is None
        while True:
            h = x @ a
            f = h.affine(-1.0, 1.0)
            # Without full rank F tends to the projector on the null space, and HF to zero.
            hf = h @ f if any_settling else f
            deviation = xp.where(is_settling, hf.norm(), f.norm())
            if is_new:
                yield Step(x, residual=deviation / n**0.5)
            is_new = True

            floor = a.eps * xp.clip(a_size * x.norm() / n, min=1.0)
            defect = _defect(h, f)
            if self.accelerate and self._can_scale and may_scale:
                c = _step_scale(h, f, defect)
                p = self._polynomial(h.affine(-c, 1.0), matmul) * c
            else:
                p = self._polynomial(f, matmul)
            may_scale = True
            x, before = (purifier(h, hf).where(is_settling, p) if any_settling else p) @ x, x

            # Rounding may hold the measured deviation up, but not its bound.
            is_stuck = ~is_settling & (deviation > 0.5) & (defect < 1e-3)
            worst = float(xp.max(xp.where(is_stuck, xp.inf, deviation)))
            if worst == math.inf:
                is_settling = is_settling | (is_stuck & has_only_null_space_left(problem, before))
                any_settling = True
            if worst >= 0.5:
                bound = math.inf
                continue
            bound = min(bound, worst)
            bound = max(self._contract(bound), 3 * bound**2 if any_settling and bound < 0.1 else 0)
            if bound < a.eps**0.5 * 1e3 and xp.all(bound <= floor):
                yield Step(x, residual=bound / n**0.5, final=True, rank=xp.round(h.trace()))
                return

    def _small_side(self, a: QMatrix, g: QMatrix, alpha: Array) -> Generator[Step, None, QMatrix | None]:
        """Iterate on Y of X = Y A^H, where every product is n x n and Hermitian.

        Returns Y, or None if A is rank-deficient or too ill-conditioned for its Gram matrix.
        """
        xp, n = a.xp, a.shape[-1]
        y, h = g.identity(n), g * alpha
        is_new = True
        while True:
            f = h.affine(-1.0, 1.0)
            deviation, rounding = f.norm(), y.eps * y.norm() / n**0.5
            if is_new:
                yield Step(_former(y, alpha, a), residual=(deviation + rounding) / n**0.5)
            defect = _defect(h, f)
            is_lost = (rounding > _SMALL_SIDE_ROUNDING) | ((deviation > 0.5) & (defect < 1e-3))
            state = float(xp.max(xp.where(is_lost, xp.inf, deviation / rounding)))
            if state == math.inf:
                return None
            if state <= 10 * n**0.5:
                return y * alpha
            c = _step_scale(h, f, defect) if self._can_scale else 1.0
            p = self._polynomial(h.affine(-c, 1.0), _commuting_product) * c
            y, h = p.hermitian_product(y), p.hermitian_product(h)

    def iterate_diagonal(self, t: Diagonal) -> Iterator[Step]:
        """The paper's per-frequency iteration (its section 5.3), from 2 / (min T + max T)."""
        low, high, eps = t.bounds()
        alpha = 2 / (low + high) if self.alpha is None else self.alpha
        y = t.affine(0.0, alpha)
        # The ends of the spectrum give the norm of F, so no step has to measure it.
        ends = [abs(1 - alpha * low), abs(1 - alpha * high)]
        while True:
            yield Step(y, residual=max(ends), final=max(ends) <= eps)
            y = self._polynomial((y @ t).affine(-1.0, 1.0), matmul) @ y
            ends = [self._contract(end) for end in ends]


def _former(y: QMatrix, alpha: Array, a: QMatrix) -> Callable[[], QMatrix]:
    return lambda: (y.astype(a.dtype) * alpha) @ a.H


def _commuting_product(a: QMatrix, b: QMatrix) -> QMatrix:
    return a.gram() if a is b else a.hermitian_product(b)


def _defect(h: QMatrix, f: QMatrix) -> Array:
    """Estimates ||HF||_F, which is zero when H is a projector."""
    v = probes(h, h.shape[-1])
    return (h @ (f @ v)).norm() / v.shape[-1] ** 0.5


def _step_scale(h: QMatrix, f: QMatrix, defect: Array) -> Array:
    """2 / (1 + l) for a spectrum of H in [l, 1], which lifts the low end by 4 rather than 2.

    (Pan and Schreiber, 1991.) l comes from a Rayleigh quotient that leans to the low end but
    ignores the null space. Close to convergence the plain step is as good, and safer.
    """
    xp = h.xp
    v = f @ (h @ probes(h, h.shape[-1], 1))
    for _ in range(2):
        v = f @ v
    low = xp.clip(ratio(xp, (h @ v).norm(), v.norm()), max=1.0) ** 2
    return xp.where(defect > 0.1, 2 / (1 + xp.clip(low, min=0.02)), 1.0)
