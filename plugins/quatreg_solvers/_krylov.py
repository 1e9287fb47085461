"""What the iterations on a square system share: the preconditioner, and when to stop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from quatreg import (
    Array,
    Capability,
    CapabilityError,
    ConvergenceError,
    InputError,
    IterativeSolver,
    Operator,
    Problem,
    QMatrix,
    SingularMatrixError,
    Step,
    System,
)
from quatreg.algebra import spectral_norm
from quatreg.checks import check_choice

Map: TypeAlias = Callable[[QMatrix], QMatrix]
Preconditioner: TypeAlias = Operator | Callable[[Array], Array] | str | None

# A diagonal that varies by less than this factor saves fewer steps than it costs.
_VARIED_DIAGONAL = 4
# The length of x changes slowly, and measuring it takes a pass.
_STEPS_BETWEEN_LOOKS = 16
# A fresh start from the true residual removes what the recurrences have drifted by.
_MOST_RESTARTS = 4
# With kappa eps at least this, rounding may leave the answer no right digit.
_SINGULAR = 0.02


def check_preconditioner(choice: Preconditioner, *names: str) -> None:
    if not callable(choice) and not isinstance(choice, Operator):
        check_choice("preconditioner", choice, (None, "none", *names))


def unchanged(v: QMatrix) -> QMatrix:
    return v


def as_map(choice: Preconditioner, system: System) -> Map:
    """The caller's operator or function, or by default the diagonal's moduli where they help."""
    n, xp = system.a.shape[-1], system.b.xp
    if isinstance(choice, Operator):
        if choice.shape != (n, n):
            raise InputError(f"The preconditioner is {choice.shape}, and must be {(n, n)}.")
        return choice.__matmul__
    if callable(choice):
        return Operator((n, n), choice, choice).__matmul__
    if choice == "none":
        return unchanged
    if (diagonal := system.diagonal()) is None:
        if choice == "diagonal":
            raise CapabilityError(
                "This operator does not show its diagonal. Pass a preconditioner."
            )
        return unchanged
    sizes = diagonal.column_norms()
    low, high = float(xp.min(sizes)), float(xp.max(sizes))
    if choice is None and not 0 < _VARIED_DIAGONAL * low < high:
        return unchanged
    weights = 1 / xp.where(sizes > 0, sizes, high or 1.0)
    spread: dict[int, Array] = {}

    def divided(v: QMatrix) -> QMatrix:
        if (k := v.shape[-1]) not in spread:  # NumPy is slow to broadcast along short axes
            spread[k] = v.backend.asarray(xp.broadcast_to(weights[:, None, None], (n, k, 4)))
        return v.like(v.to_array() * spread[k])

    return divided


@dataclass(frozen=True)
class HermitianIteration(IterativeSolver):
    """For a Hermitian matrix all coefficients are real, in the inner product ``Re tr(x^H y)``."""

    capabilities = Capability.OPERATOR
    solves_to_rounding = True
    preconditioner: Preconditioner = None
    """A positive definite approximation of ``A^-1``, as an `Operator` or a function of
    ``(n, k, 4)``; ``"diagonal"``; or ``"none"``. The default is the diagonal, if it varies."""

    def __post_init__(self) -> None:
        check_preconditioner(self.preconditioner, "diagonal")

    def default_max_iter(self, n: int) -> int:
        return max(5000, min(20 * n, 200_000))

    def iterate(self, problem: Problem) -> Iterator[Step]:
        a = problem.a
        return self.iterate_system(
            System(a, a.identity(a.shape[-1]), problem.generator, True, problem.tol)
        )

    def iterate_system(self, system: System) -> Iterator[Step]:
        if not system.is_hermitian:
            raise ConvergenceError("the matrix is not Hermitian")
        a, b, precondition = system.a, system.b, as_map(self.preconditioner, system)
        x, tol = b.zeros(*b.shape), system.tol or b.eps
        has_b = b.xp.astype(b.column_norms() > 0, b.dtype)
        earlier = [(0.0, float(b.norm()))]  # the norms of some iterates, and of their residuals
        for _ in range(_MOST_RESTARTS + 1):
            steps = self._steps(a, x, b - a @ x, precondition)
            for count, (x, r_size) in enumerate(steps):
                if count % _STEPS_BETWEEN_LOOKS == 0:
                    lengths = x.column_norms()
                    weight = float(b.xp.max(system.estimate(lengths, has_b, None)))
                    earlier.append((float(b.xp.linalg.vector_norm(lengths)), r_size))
                if is_done := weight * r_size <= tol:
                    x_size = float(x.norm())
                    refuse_if_singular(system, [(x_size - y, s + r_size) for y, s in earlier])
                yield Step(x, weight * r_size)
                if is_done:
                    break
        raise ConvergenceError("it found no answer that passes the check")

    def _steps(
        self, a: QMatrix | Operator, x: QMatrix, r: QMatrix, precondition: Map
    ) -> Iterator[tuple[QMatrix, float]]:
        """x with its residual r, and then each iterate, with the norm of its residual."""
        raise NotImplementedError


def refuse_if_singular(system: System, moves: list[tuple[float, float]]) -> None:
    """A residual may count as small only because x is huge.

    Since ``A (x - y) = r_y - r_x``, an iterate that moved far while its residual stood still shows
    a small singular value, however little of b lies along it.

    :param moves: pairs of how far x has moved at least, and its residual at most.
    """
    rounding = system.b.eps * float(spectral_norm(system.a, system.b, steps=1))
    if any(rounding * of_x > _SINGULAR * of_r for of_x, of_r in moves):
        raise SingularMatrixError("the matrix is singular at this precision")


def squared_length(r: QMatrix, z: QMatrix) -> float:
    """``<r, z>`` for z the preconditioned r."""
    return not_negative(float(r.inner(z)))


def not_negative(square: float) -> float:
    if not square >= 0:
        raise ConvergenceError("the preconditioner is not positive definite")
    return square
