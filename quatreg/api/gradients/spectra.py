"""Derivatives of singular values, eigenvalues and thresholding.

With A = U S V^H, split P = U^H dA V into its Hermitian part H and its skew part K. Then ds is the
diagonal of H, and the vectors turn by

    U^H dU = H / (s_j - s_i) + K / (s_j + s_i),    V^H dV = H / (s_j - s_i) - K / (s_j + s_i).

First derivatives of the public functions need only the vectors, so they hold where values repeat.
Higher ones need that turning, which does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from quatreg.api.gradients.traced import Traced, real_diagonal
from quatreg.backend import Array, backend_of
from quatreg.backend.derivatives import Rule, refuse

# Two values this many eps apart are too close for a difference quotient of their thresholds.
_TIE = 100
# A leading value must be eps to this power, times the largest, away from all others.
_LEAST_GAP = 0.75
_NO_HIGHER_DERIVATIVE = (
    "quatreg has no derivative of vectors, nor a second derivative of singular values or "
    "eigenvalues, where the values {}, or nearly."
)


@dataclass
class Svd(Rule):
    """``(u, s, vh)``. Only what does not depend on the phases of the vectors may be made of it."""

    function: Callable[[Array], Any]
    checks_phases: bool = False
    needs_result = True

    def value(self, *inputs: Array) -> Any:
        return tuple(self.function(inputs[0]))

    def factors(self, a: Array) -> tuple[Traced, Array, Traced]:
        u, s, vh = self(a)
        return Traced(u), s, Traced(vh).H

    def tangent(self, inputs: Sequence[Array], result: Any, changes: Sequence[Array]) -> Any:
        u, s, v, da = Traced(result[0]), result[1], Traced(result[2]).H, Traced(changes[0])
        p = u.H @ da @ v
        both, opposite = _hermitian(p).weighted(_over_gaps(s)), _skew(p).weighted(_over_sums(s))
        du = u @ (both + opposite) + (da @ v - u @ p).scale_columns(1 / s)
        dv = v @ (both - opposite) + (da.H @ u - v @ p.H).scale_columns(1 / s)
        return du.array, real_diagonal(p.array), dv.H.array

    def gradients(self, inputs: Sequence[Array], result: Any, g: Any, _: Any) -> list[Array]:
        u, s, v = Traced(result[0]), result[1], Traced(result[2]).H
        gu, gv = Traced(g[0]), Traced(g[2]).H
        of_u, of_v = u.H @ gu, v.H @ gv
        if self.checks_phases:
            _refuse_phases(of_u + of_v, gu, gv)
        of_p = _hermitian((of_u + of_v).weighted(_over_gaps(s)))
        of_p = of_p + _skew((of_u - of_v).weighted(_over_sums(s)))
        left = u @ of_p + u.scale_columns(g[1]) + (gu - u @ of_u).scale_columns(1 / s)
        return [(left @ v.H + u.scale_columns(1 / s) @ (gv - v @ of_v).H).array]


@dataclass
class Leading(Rule):
    """``(u, s, vh)`` of the `rank` largest values. The others may repeat, or be zero."""

    svd: Svd
    rank: int
    needs_result = True

    def value(self, *inputs: Array) -> Any:
        (u, s, vh), k = self.svd.value(inputs[0]), self.rank
        return 1 * u[..., :k, :], 1 * s[..., :k], 1 * vh[..., :k, :, :]

    def tangent(self, inputs: Sequence[Array], result: Any, changes: Sequence[Array]) -> Any:
        (u, v, gaps, sums), da = self._whole(inputs[0], result), Traced(changes[0])
        da_v, da_u = da @ Traced(result[2]).H, da.H @ Traced(result[0])
        p, q = u.H @ da_v, v.H @ da_u
        both, opposite = (p + q).weighted(gaps / 2), (p - q).weighted(sums / 2)
        du = u @ (both + opposite) + (da_v - u @ p).scale_columns(1 / result[1])
        dv = v @ (both - opposite) + (da_u - v @ q).scale_columns(1 / result[1])
        return du.array, real_diagonal(p.array), dv.H.array

    def gradients(self, inputs: Sequence[Array], result: Any, g: Any, _: Any) -> list[Array]:
        u, v, gaps, sums = self._whole(inputs[0], result)
        u_k, v_k, gu, gv = Traced(result[0]), Traced(result[2]).H, Traced(g[0]), Traced(g[2]).H
        of_u, of_v = u.H @ gu, v.H @ gv
        _refuse_phases(of_u + of_v, gu, gv)
        both, opposite = (of_u + of_v).weighted(gaps / 2), (of_u - of_v).weighted(sums / 2)
        left = u @ (both + opposite) + (gu - u @ of_u).scale_columns(1 / result[1])
        right = v @ (both - opposite) + (gv - v @ of_v).scale_columns(1 / result[1])
        return [((left + u_k.scale_columns(g[1])) @ v_k.H + u_k @ right.H).array]

    def _whole(self, a: Array, result: Any) -> tuple[Traced, Traced, Array, Array]:
        """All of U and V, and ``1 / (s_j -+ s_i)`` for each leading j."""
        xp, k, (u, s, vh) = backend_of(a).xp, self.rank, self.svd(a)
        u, s = (
            xp.concat([result[0], u[..., k:, :]], axis=-2),
            xp.concat([result[1], s[..., k:]], axis=-1),
        )
        vh = xp.concat([result[2], vh[..., k:, :, :]], axis=-3)
        gaps, sums = _differences(s)[..., :k], _sums(s)[..., :k]
        least = xp.finfo(s.dtype).eps ** _LEAST_GAP * s[..., :1, None]
        refuse(
            ((xp.abs(gaps) <= least) & ~_is_diagonal(s)[:, :k]) | (sums <= least),
            f"The vectors of svd(rank={k}) have no derivative: one of those singular values is "
            "zero or repeated, or nearly.",
        )
        return Traced(u), Traced(vh).H, _ratio(xp.ones_like(gaps), gaps), 1 / sums


@dataclass
class PolarFactor(Rule):
    """``U V^H``, which at full rank is smooth where singular values repeat too."""

    function: Callable[[Array], Array]
    svd: Svd

    def value(self, *inputs: Array) -> Array:
        return self.function(inputs[0])

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        xp, (u, s, v), da = (
            backend_of(inputs[0]).xp,
            self.svd.factors(inputs[0]),
            Traced(changes[0]),
        )
        refuse(
            s <= max(da.shape[-2:]) * xp.finfo(s.dtype).eps * s[..., :1],
            "The unitary factor of polar has no derivative at a deficient rank.",
        )
        p = u.H @ da @ v
        left = u @ _skew(p).weighted(2 / _sums(s)) + (da @ v - u @ p).scale_columns(1 / s)
        return (left @ v.H + u.scale_columns(1 / s) @ (u.H @ da - p @ v.H)).array

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Array]:
        return [self.tangent(inputs, None, [g])]  # the derivative is its own transpose


@dataclass
class Eigh(Rule):
    """``(w, v)``, likewise. As factors, it is an SVD with U = V and values of either sign."""

    function: Callable[[Array], Any]
    checks_phases: bool = False
    needs_result = True

    def value(self, *inputs: Array) -> Any:
        return tuple(self.function(inputs[0]))

    def factors(self, a: Array) -> tuple[Traced, Array, Traced]:
        w, v = self(a)
        return Traced(v), w, Traced(v)

    def tangent(self, inputs: Sequence[Array], result: Any, changes: Sequence[Array]) -> Any:
        w, v = result[0], Traced(result[1])
        p = _hermitian(v.H @ Traced(changes[0]) @ v)
        return real_diagonal(p.array), (v @ p.weighted(_over_gaps(w))).array

    def gradients(self, inputs: Sequence[Array], result: Any, g: Any, _: Any) -> list[Array]:
        w, v = result[0], Traced(result[1])
        of_v = v.H @ Traced(g[1])
        if self.checks_phases:
            _refuse_phases(of_v, Traced(g[1]))
        of_p = _hermitian(of_v.weighted(_over_gaps(w)))
        return [((v @ of_p + v.scale_columns(g[0])) @ v.H).array]


@dataclass
class Values(Rule):
    """Singular values or eigenvalues alone."""

    function: Callable[[Array], Array]
    decomposition: Svd | Eigh

    def value(self, *inputs: Array) -> Array:
        return self.function(inputs[0])

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        u, _, v = self.decomposition.factors(inputs[0])
        return backend_of(u.array).xp.sum(u.array * (Traced(changes[0]) @ v).array, axis=(-3, -1))

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Array]:
        u, _, v = self.decomposition.factors(inputs[0])
        return [(u.scale_columns(g) @ v.H).array]


@dataclass
class Shrink(Rule):
    """Of the inputs a and the thresholds t. It is U f V^H, for ``f = max(s - t, 0)``."""

    function: Callable[[Array, Array], Array]
    svd: Svd
    seen: Values | None
    """Gives the singular values that the thresholds are a function of, if they are."""

    def value(self, *inputs: Array) -> Array:
        return self.function(*inputs)

    def takes_stacks(self, is_stacked: Sequence[bool]) -> bool:
        return False

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        u, v, is_kept, by_a = self._linearised(*inputs)
        return (by_a(Traced(changes[0])) - u.scale_columns(is_kept * changes[1]) @ v.H).array

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Any]:
        u, v, is_kept, by_a = self._linearised(*inputs)
        return [
            by_a(Traced(g)).array if needs[0] else None,
            -real_diagonal((u.H @ Traced(g) @ v).array) * is_kept if needs[1] else None,
        ]

    def _linearised(
        self, a: Array, t: Array
    ) -> tuple[Traced, Traced, Array, Callable[[Traced], Traced]]:
        """U, V, which values are kept, and the derivative by a, which is its own transpose."""
        xp, (u, s, v) = backend_of(a).xp, self.svd.factors(a)
        s = self.seen(a) if self.seen else s  # the very same, so that differences are accurate
        t = xp.astype(t, s.dtype) + xp.zeros_like(s)
        is_kept = s > t if self.seen else (s > t) | (t == 0)
        f = xp.where(is_kept, s - t, 0.0)
        both_kept = is_kept[..., None, :] & is_kept[..., :, None]
        gaps, sums = _differences(s), _sums(s)

        is_tie = (xp.abs(gaps) <= _TIE * xp.finfo(s.dtype).eps * sums) & ~_is_diagonal(s)
        refuse(
            is_tie & (both_kept if self.seen else both_kept & (_differences(t) != 0)),
            "shrink has no derivative where equal singular values may get different thresholds. "
            "Give one number as the threshold.",
        )
        slopes = xp.where(
            both_kept, 1 - _ratio(_differences(t), gaps), _ratio(_differences(f), gaps)
        )
        means = xp.where(both_kept, 1 - _ratio(_sums(t), sums), _ratio(_sums(f), sums))
        shares = xp.where(is_kept, 1 - _ratio(t, s), 0.0)

        def by_a(da: Traced) -> Traced:
            p = u.H @ da @ v
            left = u @ (_hermitian(p).weighted(slopes) + _skew(p).weighted(means))
            left = left + (da @ v - u @ p).scale_columns(shares)
            return left @ v.H + u.scale_columns(shares) @ (u.H @ da - p @ v.H)

        return u, v, is_kept, by_a


def _refuse_phases(overlaps: Traced, *gradients: Traced) -> None:
    """Each vector may be multiplied by a unit quaternion, and the loss must not notice."""
    xp = backend_of(overlaps.array).xp
    turning = xp.linalg.diagonal(xp.sum(xp.abs(overlaps.array[..., 1:]), axis=-1))
    size: Array = sum(xp.sum(xp.abs(each.array), axis=(-3, -2, -1)) for each in gradients)
    refuse(
        turning > xp.finfo(turning.dtype).eps ** 0.5 * size[..., None],
        "The loss depends on the phases of the vectors, which are arbitrary. It has no gradient.",
    )


def _hermitian(p: Traced) -> Traced:
    return (p + p.H) / 2


def _skew(p: Traced) -> Traced:
    return (p - p.H) / 2


def _differences(s: Array) -> Array:
    """``s_j - s_i``."""
    return s[..., None, :] - s[..., :, None]


def _sums(s: Array) -> Array:
    return s[..., None, :] + s[..., :, None]


def _is_diagonal(s: Array) -> Array:
    home = backend_of(s)
    return home.xp.eye(s.shape[-1], dtype=home.xp.bool, device=home.device)


def _ratio(top: Array, bottom: Array) -> Array:
    """Zero where `bottom` is, with a derivative that is finite there too."""
    xp = backend_of(top).xp
    return xp.where(bottom == 0, 0.0, top / xp.where(bottom == 0, 1.0, bottom))


def _over_gaps(s: Array) -> Array:
    """``1 / (s_j - s_i)``, and zero on the diagonal."""
    gaps = _differences(s)
    refuse(_is_negligible(gaps, s) & ~_is_diagonal(s), _NO_HIGHER_DERIVATIVE.format("repeat"))
    return _ratio(backend_of(s).xp.ones_like(gaps), gaps)


def _over_sums(s: Array) -> Array:
    refuse(_is_negligible(_sums(s), s), _NO_HIGHER_DERIVATIVE.format("are zero"))
    return 1 / _sums(s)


def _is_negligible(pairs: Array, s: Array) -> Array:
    """Whether dividing by it would cost more than half of the digits."""
    xp = backend_of(s).xp
    largest = xp.max(xp.abs(s), axis=-1)[..., None, None]
    return xp.abs(pairs) <= xp.finfo(s.dtype).eps ** 0.5 * largest
