"""Derivatives of the Cholesky and QR factorisations, which are unique with a positive diagonal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from quatreg.api.gradients.inverses import inverse
from quatreg.api.gradients.traced import Traced
from quatreg.backend import Array, backend_of
from quatreg.backend.derivatives import Rule


@dataclass
class Cholesky(Rule):
    """``dL = L lower(L^-1 dA L^-H)``, where `lower` takes half of the diagonal."""

    function: Callable[[Array], Array]
    needs_result = True

    def value(self, *inputs: Array) -> Array:
        return self.function(inputs[0])

    def tangent(self, inputs: Sequence[Array], lower: Array, changes: Sequence[Array]) -> Array:
        s = inverse(Traced(lower))
        m = s @ Traced(changes[0]) @ s.H
        return (Traced(lower) @ _lower((m + m.H) / 2)).array

    def gradients(self, inputs: Sequence[Array], lower: Array, g: Array, _: Any) -> list[Array]:
        s, m = inverse(Traced(lower)), _lower(Traced(lower).H @ Traced(g))
        return [(s.H @ ((m + m.H) / 2) @ s).array]


@dataclass
class Qr(Rule):
    """At full rank. ``M = Q^H dA R^-1`` is the skew ``Q^H dQ`` plus the upper ``dR R^-1``."""

    function: Callable[[Array], Any]
    needs_result = True

    def of_any_shape(self, a: Array) -> tuple[Array, Array]:
        """The first columns of a wide matrix settle Q."""
        m = a.shape[-3]
        q, r = self(a[..., :m, :])
        rest = Traced(q).H @ Traced(a[..., m:, :])
        return 1 * q, backend_of(a).xp.concat([r, rest.array], axis=-2)

    def value(self, *inputs: Array) -> Any:
        return tuple(self.function(inputs[0]))

    def tangent(self, inputs: Sequence[Array], result: Any, changes: Sequence[Array]) -> Any:
        q, r = map(Traced, result)
        moved = Traced(changes[0]) @ inverse(r)
        m = q.H @ moved
        upper = m - (_lower(m) - _lower(m).H)
        return (moved - q @ upper).array, (upper @ r).array

    def gradients(self, inputs: Sequence[Array], result: Any, g: Any, _: Any) -> list[Array]:
        (q, r), (of_q, of_r) = map(Traced, result), map(Traced, g)
        of_upper = of_r @ r.H - q.H @ of_q
        of_m = of_upper - _lower(of_upper - of_upper.H)
        return [((of_q + q @ of_m) @ inverse(r).H).array]


def _lower(m: Traced) -> Traced:
    home = backend_of(m.array)
    index = home.xp.arange(m.shape[-1], dtype=m.array.dtype, device=home.device)
    return m.weighted((1 + home.xp.sign(index[:, None] - index)) / 2)
