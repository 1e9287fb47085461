"""What Newton-Schulz and hyperpower share: X <- P(F) X with F = I - XA, from X = alpha A^H.

The driver hands over a wide matrix as its adjoint, which turns this column form into the paper's
row form X <- X P(I - AX).
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from functools import partial
from operator import matmul
from typing import TypeAlias, TypeVar

from quatreg import Array, Capability, ConfigError, IterativeSolver, Problem, QMatrix, Step
from quatreg.algebra import Diagonal, Factored, largest_eigenvalue, probes, ratio
from quatreg.checks import check_number
from quatreg_solvers._ending import Ending, projector_defect

Square = TypeVar("Square", QMatrix, Diagonal)
Multiply: TypeAlias = Callable[[Square, Square], Square]

# Y grows towards 1 / sigma_min^2, and its rounding with it. This much is still harmless.
_SMALL_SIDE_ROUNDING = 2e-2
# From this order on, the early steps run in float32.
_SINGLE_FROM = 96
_CONVERGED, _GOING, _EXHAUSTED, _DIVERGED = range(4)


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
        """P(F)."""
        raise NotImplementedError

    def _contract(self, deviation: Array) -> Array:
        """What a step makes of an eigenvalue of F."""
        raise NotImplementedError

    def _next_deviation(self, f: QMatrix, p: QMatrix) -> QMatrix:
        """What a step makes of a Hermitian F: I - P(F) (I - F)."""
        return p.hermitian_product(f.affine(1.0, -1.0)).affine(1.0, 1.0)

    def default_tol(self, eps: float) -> float:
        return 0.0

    def default_max_iter(self, n: int) -> int:
        return 200

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        if self.alpha is not None:
            x = a.H * (self.alpha / problem.scale / problem.scale)
        elif self.accelerate and problem.rtol <= a.eps**0.5:
            x = yield from self._steps_on_small_side(a)
        else:
            x = _safe_start(a)
        yield from self._steps(problem, x)

    def _steps(self, problem: Problem, x: QMatrix) -> Iterator[Step]:
        """The iteration on X itself, which corrects its own rounding."""
        a, n = problem.a, problem.a.shape[-1]
        ending = Ending(problem, self._contract)
        is_first = True
        while True:
            h = x @ a
            f = h.affine(-1.0, 1.0)
            deviation = ending.deviation(h, f)
            yield Step(x, deviation / n**0.5)
            defect = projector_defect(f)
            # Only after a plain step is the spectrum of H sure to lie below 1.
            c = 1.0 if is_first else self._step_scale(f, defect)
            usual = self._polynomial(h.affine(-c, 1.0), matmul) * c
            multiplier, is_done = ending.steer(x, h, usual, deviation, defect)
            x, is_first = multiplier @ x, False
            if is_done:
                yield Step(x, ending.bound / n**0.5, final=True, rank=ending.rank(h))
                return

    def _steps_on_small_side(self, a: QMatrix) -> Generator[Step, None, QMatrix]:
        """The early steps, on Y of X = alpha Y A^H, where every product is n x n and Hermitian.

        They last as long as the rounding of the Gram matrix allows. Then X is returned.
        """
        xp, n = a.xp, a.shape[-1]
        g = a.gram()
        alpha = 0.8 / largest_eigenvalue(g.__matmul__, probes(g, n, 1), steps=8)
        f = g.affine(-alpha, 1.0).astype(xp.float32 if n >= _SINGLE_FROM else a.dtype)
        y = f.identity(n)
        # The most that one step multiplies Y by.
        growth = 2 * (1 - self._contract(0.999)) / 0.001
        while True:
            deviation, rounding, defect = f.norm(), y.eps * y.norm(), projector_defect(f)
            # On a null space Y only grows, and so would the rounding of Y A^H.
            may_be_deficient = (deviation > 0.9) & (defect < 0.2)
            exhausted = (rounding * growth > _SMALL_SIDE_ROUNDING) | may_be_deficient
            states = xp.where(exhausted, _EXHAUSTED, xp.astype(deviation > rounding, xp.int32))
            state = int(xp.max(xp.where(deviation < 1.01 * n**0.5, states, _DIVERGED)))
            if state == _DIVERGED:  # the power method missed the largest singular value
                return _safe_start(a)
            x = partial(_formed, y, alpha, a)
            if state == _EXHAUSTED or (state == _CONVERGED and y.dtype != a.dtype):
                return x()
            yield Step(x, (deviation + rounding) / n**0.5)
            if state == _CONVERGED:
                yield Step(Factored(y * alpha, a.H), rank=n)
                return x()
            c = self._step_scale(f, defect)
            f = f.affine(c, 1 - c)
            p = self._polynomial(f, _commuting_product)
            y, f = p.hermitian_product(y) * c, self._next_deviation(f, p)

    def _step_scale(self, f: QMatrix, defect: Array) -> float | Array:
        """2 / (1 + l) for a spectrum of H in [l, 1], which lifts its low end twice as fast.

        (Pan and Schreiber, 1991.) l comes from a Rayleigh quotient that leans to the low end but
        ignores the null space. Near convergence the plain step is as good, and safer.
        """
        # Scaling turns part of F negative, which only an even power undoes.
        if not self.accelerate or self._contract(-1.0) != 1:
            return 1.0
        xp, v = f.xp, probes(f, f.shape[-1], 1)
        v = v - f @ v
        for _ in range(3):
            v = f @ v
        low = xp.clip(ratio(xp, (v - f @ v).norm(), v.norm()) ** 2, min=0.02, max=1.0)
        return xp.where(defect > 0.1, 2 / (1 + low), 1.0)

    def iterate_diagonal(self, t: Diagonal) -> Iterator[Step]:
        """The paper's per-frequency iteration (its section 5.3), from 2 / (min T + max T)."""
        low, high, eps = t.bounds()
        alpha = 2 / (low + high) if self.alpha is None else self.alpha
        y = t.affine(0.0, alpha)
        # The ends of the spectrum bound F, so no step has to measure it.
        bound = max(abs(1 - alpha * low), abs(1 - alpha * high))
        while True:
            yield Step(y, bound, final=bound <= eps)
            y = self._polynomial((y @ t).affine(-1.0, 1.0), matmul) @ y
            bound = self._contract(bound)


def _safe_start(a: QMatrix) -> QMatrix:
    # Unlike a power-method estimate, ||A^H A||_F bounds ||A||_2^2 from above.
    return a.H.scale(1 / a.gram().norm())


def _formed(y: QMatrix, alpha: Array, a: QMatrix) -> QMatrix:
    return y.astype(a.dtype).scale(alpha) @ a.H


def _commuting_product(a: QMatrix, b: QMatrix) -> QMatrix:
    return a.gram() if a is b else a.hermitian_product(b)
