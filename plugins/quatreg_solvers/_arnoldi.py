"""The Arnoldi process with quaternion Givens rotations, for many right-hand sides as a stack."""

from collections.abc import Callable

from quatreg import Array, QMatrix
from quatreg.algebra import hstack, ratio, vstack
from quatreg.factor import inverse_triangle


class Arnoldi:
    """A V_j = V_{j+1} H_j and Q H_j = R, for the Krylov space of each column of `start`.

    The rotations are kept multiplied together in Q, so one product applies them all. Scalars
    multiply vectors on the right throughout.
    """

    def __init__(self, apply: Callable[[QMatrix], QMatrix], start: QMatrix, room: int) -> None:
        n, k = start.shape
        self.apply, self.steps, self.size = apply, 0, start.column_norms()
        self.v = start.zeros(k, room + 1, n).H  # stored by vectors, so that each is contiguous
        self.q, self.r = start.zeros(k, room + 1, room + 1), start.zeros(k, room, room)
        self.one = start.zeros(k, 1, 1).identity(1)
        self.v[..., :, :1] = _as_stack(start) * ratio(start.xp, 1.0, self.size)
        self.q[..., :1, :1] = self.one

    def extend(self) -> Array:
        """Take one step, and return each column's least residual norm."""
        j, xp = self.steps, self.v.xp
        known, this = slice(j + 1), slice(j, j + 1)
        basis = self.v[..., :, known]
        w = _as_stack(self.apply(_as_columns(self.v[..., :, this])))
        negligible = w.eps * w.norm()
        # Gram-Schmidt twice keeps the basis orthogonal to rounding.
        h = basis.H @ w
        w = w - basis @ h
        again = basis.H @ w
        w, h = w - basis @ again, h + again
        # Lucky breakdown: the space is invariant, and nothing more is added to it.
        beta = xp.where(w.norm() > negligible, w.norm(), 0.0)
        self.v[..., :, j + 1 : j + 2] = w * ratio(xp, 1.0, beta)

        rotated = self.q[..., known, known] @ h
        pivot = rotated[..., this, :]
        rho = xp.hypot(pivot.norm(), beta)
        # With no pivot, A is singular on the space. A swap leaves the residual as it is.
        has_pivot = rho > 4 * negligible
        inverse = xp.where(has_pivot, ratio(xp, 1.0, rho), 0.0)
        c, s = pivot * inverse, xp.where(has_pivot, beta * inverse, 1.0)
        row = self.q[..., this, known]
        self.q[..., j : j + 2, : j + 2] = vstack(
            [hstack([c.H @ row, self.one * s]), hstack([row * -s, c])]
        )
        self.r[..., known, this] = rotated
        self.r[..., this, this] = self.one * xp.where(has_pivot, rho, 1.0)
        self.steps += 1
        return self.size * self.q[..., j + 1 : j + 2, :1].norm()

    def solution(self, steps: int) -> QMatrix:
        """The combination of the first basis vectors with the least residual, as columns."""
        r, g = self.r[..., :steps, :steps], self.q[..., :steps, :1] * self.size
        inverse = inverse_triangle(r)
        y = inverse @ g
        for _ in range(2):  # refinement makes this as stable as back substitution
            y = y + inverse @ (g - r @ y)
        return _as_columns(self.v[..., :, :steps] @ y)


def _as_stack(columns: QMatrix) -> QMatrix:
    return columns.like(columns.xp.permute_dims(columns.to_array(), (1, 0, 2))[:, :, None, :])


def _as_columns(stack: QMatrix) -> QMatrix:
    data = stack.xp.permute_dims(stack.to_array()[:, :, 0, :], (1, 0, 2))
    return stack.like(stack.backend.asarray(data))
