"""What Newton-Schulz and hyperpower share. Both take steps X <- P(F) X, with F = I - XA.

The steps themselves are in ns.py and hyperpower.py. What we add to the paper is in
_acceleration.py, _small_side.py and _termination.py, and `Guide` brings it into their loops.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from operator import matmul

from quatreg import Array, Capability, ConfigError, IterativeSolver, Problem, QMatrix, Step
from quatreg.algebra import Diagonal, probes
from quatreg.checks import check_number
from quatreg_solvers._acceleration import Recurrence, low_end, step_scale
from quatreg_solvers._polynomials import Multiply, Square, identity
from quatreg_solvers._small_side import small_side_steps
from quatreg_solvers._termination import Termination

# Plain steps double the smallest eigenvalue of XA, from 1 / (n kappa^2): about 100 steps at
# kappa = 1e12. This leaves as many again.
_MOST_STEPS = 200


@dataclass(frozen=True)
class SchulzIteration(IterativeSolver):
    capabilities = (
        Capability.RECTANGULAR
        | Capability.RANK_DEFICIENT
        | Capability.BATCHED
        | Capability.REAL
        | Capability.DIAGONAL
    )
    takes_tiles = True
    alpha: float | None = field(default=None, kw_only=True)
    """Start from ``alpha A^H``. It must be below ``2 / ||A||_2^2``; the default is."""
    accelerate: bool = field(default=True, kw_only=True)
    """Scale each step, and take the early ones on n x n matrices. False is the paper's."""

    def __post_init__(self) -> None:
        if self.alpha is not None:
            check_number("alpha", self.alpha, ends="()")
        if not isinstance(self.accelerate, bool):
            raise ConfigError(f"accelerate must be true or false, not {self.accelerate!r}.")

    def default_tol(self, eps: float) -> float:
        return 0.0

    def default_max_iter(self, n: int) -> int:
        return _MOST_STEPS

    def iterate_diagonal(self, t: Diagonal) -> Iterator[Step]:
        """The paper's per-frequency iteration (its section 5.3), from 2 / (min T + max T)."""
        low, high, eps = t.bounds()
        alpha = 2 / (low + high) if self.alpha is None else self.alpha
        y = t.affine(0.0, alpha)
        # The ends of the spectrum bound F, so no step has to measure it.
        bound = max(abs(1 - alpha * low), abs(1 - alpha * high))
        while True:
            yield Step(y, bound, final=bound <= eps)
            y = self._polynomial(identity - y @ t, matmul) @ y
            bound = self._contract(bound)

    def _start(self, problem: Problem) -> Generator[Step, None, QMatrix]:
        """Return X_0 = alpha A^H or, if accelerated, yield the early steps and return the last."""
        a = problem.a
        if self.alpha is not None:
            return a.H * (self.alpha / problem.scale / problem.scale)
        g = a.gram()
        # With a larger rtol, the early steps could invert singular values that are to be dropped.
        if self.accelerate and problem.rtol <= a.eps**0.5:
            x = yield from small_side_steps(self._recurrence(), a, g)
            if x is not None:
                return x
        # Unlike a power-method estimate, ||A^H A||_F bounds ||A||_2^2 from above.
        return a.H.scale(1 / g.norm())

    def _recurrence(self) -> Recurrence:
        return Recurrence(self._polynomial, self._contract, self._next_deviation)

    def _polynomial(self, f: Square, multiply: Multiply[Square]) -> Square:
        """P(F)."""
        raise NotImplementedError

    def _contract(self, deviation: Array) -> Array:
        """What a step makes of an eigenvalue of F."""
        raise NotImplementedError

    def _next_deviation(self, f: QMatrix, p: QMatrix, multiply: Multiply[QMatrix]) -> QMatrix:
        """What a step makes of a Hermitian F: I - P(F) (I - F)."""
        return identity - multiply(p, identity - f)


class Guide:
    """Watches the paper's loop, and says when it is done.

    It changes a step in two cases only: it scales the step where `accelerate` is on, and replaces
    the last few on a rank-deficient matrix. Otherwise `scaled` and `steered` return their argument.
    """

    def __init__(self, solver: SchulzIteration, problem: Problem) -> None:
        self.recurrence, self.accelerate = solver._recurrence(), solver.accelerate
        self.termination = Termination(problem, self.recurrence.contract)
        self.root_n = problem.a.shape[-1] ** 0.5
        self.probe = probes(problem.a, problem.a.shape[-1], 1)
        self.is_done, self.is_first = False, True

    def report(self, x: QMatrix, xa: QMatrix, f: QMatrix) -> Step:
        """The step to yield for X. It also notes what the other methods need."""
        # Only after a plain step is the spectrum of XA sure to lie below 1.
        is_scaled = self.accelerate and self.recurrence.takes_scaling and not self.is_first
        sizes = self.termination.measure(x, xa, f, *(low_end(f, self.probe) if is_scaled else ()))
        self.scale = step_scale(sizes[0], sizes[1], self.termination.defect) if sizes else None
        self.x, self.xa, self.is_first = x, xa, False
        return Step(x, self.termination.deviation / self.root_n)

    def scaled(self, f: QMatrix) -> QMatrix:
        """The deviation of c X, for the scale c of this step."""
        return f if self.scale is None else self.xa.affine(-self.scale, 1.0)

    def steered(self, p: QMatrix) -> QMatrix:
        """What to multiply X by, given the polynomial P of the scaled deviation."""
        usual = p if self.scale is None else p.scale(self.scale)
        step, self.is_done = self.termination.steer(self.x, self.xa, usual)
        return step

    def answer(self, x: QMatrix) -> Step:
        return Step(
            x, self.termination.bound / self.root_n, final=True, rank=self.termination.rank(self.xa)
        )
