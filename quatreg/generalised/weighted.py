"""The weighted pseudoinverse: with M = R^H R and N = S^H S, X = S^-1 (R A S^-1)+ R.

That formula serves mild weights. Others would sink values of A under the cutoff, and so change the
rank. Then X = Q A+ P, where P and Q project on the ranges of A and A^H along the weights. For a
basis B of the range, P = B (R B)+ R, which QR finds accurately if the heavy rows come first (Cox
and Higham, 1998).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from quatreg.algebra.arrays import as_real_array, is_quaternion_typed
from quatreg.algebra.conversion import admit, together
from quatreg.algebra.factored import dense
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, vstack
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.sampling import probes, ratio
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.api.admission import matrix
from quatreg.api.factors import square_root
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.backend import Array, move
from quatreg.errors import InputError, NotPositiveDefiniteError
from quatreg.factor.checked import numerical_rank, svd
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.rank_revealing import pivoted_qr
from quatreg.factor.triangular import inverse_triangle
from quatreg.generalised.reductions import confirm, confirm_stable, member_by_member, perturbed_copy
from quatreg.solving.driver import checked_pinv
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

# Up to this product of the condition numbers of R and S, the formula loses under three digits.
_MILD = 30


@public(a=matrix, solves=True, infers_type=False)
def weighted_pinv(
    call: Call, a: QMatrix, rows: Any = None, columns: Any = None, **keywords: Any
) -> object:
    """The X such that ``x = X b`` minimises ``r^H M r``, for ``r = b - A x``, then ``x^H N x``.

    It has ``AXA = A`` and ``XAX = X``, and MAX and NXA are Hermitian. The keywords are those of
    `pinv`. A `ridge`, and an `rtol` that you give, apply to the weighted matrix. Otherwise the
    rank is that of `a`, whatever the weights.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param rows: M: Hermitian positive definite ``(..., m, m, 4)``, or its real diagonal.
    :param columns: N, likewise.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: X, ``(..., n, m, 4)``.
    :raises InputError: if a weight does not fit `a`, or is not positive definite.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `pinv`, `lstsq`

    >>> quatreg.weighted_pinv(quatreg.from_real([[1], [1]]), rows=[3, 1])[..., 0].round(12)
    array([[0.75, 0.25]])
    """
    (m, n), run = a.shape[-2:], call.run
    a, exponent, _ = balance(a, "a") if not run.ridge else (a, None, None)
    left = _weight(rows, "rows", a, m, keeps_scale=bool(run.ridge))
    right = _weight(columns, "columns", a, n, keeps_scale=bool(run.ridge))
    a = broadcast(broadcast(a, left.values), right.values)

    def of_one(a: QMatrix, of_rows: QMatrix, of_columns: QMatrix) -> Outcome:
        weights = left._replace(values=of_rows), right._replace(values=of_columns)
        return _by_projectors(run, as_quaternion(a), *weights)

    outcome = _by_the_formula(run, a, left.root(), right.root())
    outcome = outcome or member_by_member(a, of_one, left.values, right.values)
    return check_representable(shift(outcome.x, exponent)), outcome


def _by_the_formula(run: Run, a: QMatrix, r: _Scaling, s: _Scaling) -> Outcome | None:
    """None where the weights are not mild, or have changed the rank."""
    xp, (m, n), s_inverse = a.xp, a.shape[-2:], s.inverse()
    is_decided = bool(run.rtol) or 0 in a.shape
    if not is_decided and not xp.all((spread := r.condition() * s.condition()) <= _MILD):
        return None
    outcome = checked_pinv(run, r.before(s_inverse.after(a)), a.backend)
    outcome.x = x = s_inverse.before(r.after(outcome.x))
    if is_decided or run.ridge or outcome.failure:
        return outcome
    kappa, rtol = a.norm() * x.norm(), run.rtol_for(a)
    rank = a.backend.asarray(min(m, n) if outcome.rank is None else outcome.rank, a.dtype)
    is_clear = xp.all((rank == min(m, n)) & (kappa * rtol < 1))
    if not is_clear and xp.any(rank != xp.astype(numerical_rank(a, rtol), a.dtype)):
        return None
    ap, xq = a @ probes(x, n), x @ probes(x, m)
    equations = {"AXA = A": (a @ (x @ ap), ap), "XAX = X": (x @ (a @ xq), xq)}
    return confirm(run, outcome, equations, kappa * spread, n**0.5 * rtol)


def _by_projectors(run: Run, a: QMatrix, rows: _Weight, columns: _Weight) -> Outcome:
    """For one matrix. The projectors are found twice, since weights can make them sensitive."""
    outcome = checked_pinv(run, a, a.backend)
    copies = perturbed_copy(a), rows.perturbed(), columns.perturbed()
    if run.ridge:
        x, other = _with_ridge(run.ridge, a, rows, columns), _with_ridge(run.ridge, *copies)
    else:
        found = numerical_rank(a, run.rtol_for(a)) if outcome.rank is None else outcome.rank
        if (rank := int(found)) == 0 or outcome.failure:
            return outcome
        bases = _Bases(a, rank)
        x, other = bases.weighted(outcome.x, a, rows, columns), bases.weighted(outcome.x, *copies)
    error = float(ratio(a.xp, (x - other).norm(), x.norm()))
    return confirm_stable(run, replace(outcome, x=x), error, a.eps)


class _Bases:
    """Bases of the ranges as products with A, so that each row is as accurate as that of A."""

    def __init__(self, a: QMatrix, rank: int) -> None:
        self.singular_vectors = None
        if rank < min(a.shape):
            u, _, vh = svd(a)
            self.singular_vectors = u[:, :rank], vh[:rank, :].H

    def weighted(self, x: QMatrix, a: QMatrix, rows: _Weight, columns: _Weight) -> QMatrix:
        """Q X P. A projector on the whole space is the identity."""
        (m, n), r, s_inverse = a.shape, rows.root(), columns.root().inverse()
        if self.singular_vectors is None:
            if m == n:
                return x
            return _left_inverse(a, r) if m > n else _left_inverse(a.H, s_inverse.H).H
        b, c = a @ self.singular_vectors[1], a.H @ self.singular_vectors[0]
        core = self.singular_vectors[0].H @ b  # it is c^H X b, without the rounding of X
        return _left_inverse(c, s_inverse.H).H @ core @ _left_inverse(b, r)


def _with_ridge(ridge: float, a: QMatrix, rows: _Weight, columns: _Weight) -> QMatrix:
    """``(A^H M A + ridge N)^-1 A^H M``."""
    r, (m, n) = rows.root(), a.shape
    stacked = vstack([r.before(a), columns.root().before(a.identity(n)) * ridge**0.5])
    return r.after(_stiff_pinv(stacked)[:, :m])


def _left_inverse(basis: QMatrix, r: _Scaling) -> QMatrix:
    return r.after(_stiff_pinv(r.before(basis)))


def _stiff_pinv(b: QMatrix) -> QMatrix:
    """Of full column rank, with rows of any sizes."""
    xp = b.xp
    heavy_first = xp.argsort(-xp.max(xp.abs(b.to_array()), axis=(-2, -1)))
    scaled, exponent, _ = balance(b[heavy_first, :], "The weighted matrix")
    q, r, columns = pivoted_qr(scaled)
    x = inverse_triangle(r) @ dense(q(b.shape[-1])).H
    return shift(x[xp.argsort(columns), :][:, xp.argsort(heavy_first)], exponent)


class _Scaling(NamedTuple):
    """A nonsingular matrix with its inverse. A diagonal one is held as a real row."""

    values: QMatrix
    inverse_values: QMatrix
    is_diagonal: bool

    @property
    def H(self) -> _Scaling:
        return self if self.is_diagonal else _Scaling(self.values.H, self.inverse_values.H, False)

    def after(self, a: QMatrix) -> QMatrix:
        """``a @ self``."""
        return a.scale_columns(_reals(self.values)) if self.is_diagonal else a @ self.values

    def before(self, a: QMatrix) -> QMatrix:
        """``self @ a``."""
        return self.after(a.H).H if self.is_diagonal else self.values @ a

    def inverse(self) -> _Scaling:
        return _Scaling(self.inverse_values, self.values, self.is_diagonal)

    def condition(self) -> Array:
        """To within a small factor."""
        first, second = (each.xp.max(each.column_norms(), axis=-1) for each in self[:2])
        return first * second


class _Weight(NamedTuple):
    name: str
    values: QMatrix
    """The weight, or the root of a diagonal one as a real row."""
    is_diagonal: bool

    def perturbed(self) -> _Weight:
        if self.is_diagonal:
            return self
        copy = perturbed_copy(self.values)
        return self._replace(values=(copy + copy.H) * 0.5)

    def root(self) -> _Scaling:
        """R. Cholesky takes the heavy rows first, or they would swamp the light ones."""
        g, xp = self.values, self.values.xp
        if self.is_diagonal:
            return _Scaling(g, g.like(1 / g.to_array()), True)
        if len(g.shape) > 2:
            r = square_root(g, None, self.name)
            return _Scaling(r, inverse_triangle(r), False)
        order = xp.argsort(-xp.linalg.diagonal(g.to_array()[..., 0]))
        r, back = square_root(g[order, :][:, order], None, self.name), xp.argsort(order)
        return _Scaling(r[:, back], inverse_triangle(r)[back, :], False)


def _reals(row: QMatrix) -> Array:
    return row.to_array()[..., 0, :, 0]


def _weight(weight: Any, name: str, a: QMatrix, side: int, keeps_scale: bool) -> _Weight:
    """With no ridge the size of a weight does not matter, so it is made moderate."""
    xp = a.xp
    if weight is None or side == 0:
        ones = xp.ones((1, side, 1), dtype=a.dtype, device=a.backend.device)
        return _Weight(name, a.like(ones), True)
    if not isinstance(weight, QMatrix) and not is_quaternion_typed(weight):
        values, home = as_real_array(weight, name)
        if tuple(values.shape) in ((side,), (*a.shape[:-2], side)):
            values = move(values, home, a.backend)
            if not xp.all(values > 0):
                raise NotPositiveDefiniteError(
                    f"{name} must be positive. Leave out what has no weight."
                )
            roots = xp.sqrt(values)
            roots = roots if keeps_scale else roots / xp.max(roots, axis=-1, keepdims=True)
            return _Weight(name, a.like(xp.astype(roots, a.dtype)[..., None, :, None]), True)
        if values.ndim < 3:
            raise InputError(
                f"{name} has shape {tuple(values.shape)}; expected ({side},) for a diagonal, or "
                f"({side}, {side}, 4). from_real makes that of a real matrix."
            )
    _, g = together(a, admit(weight, name))
    if g.shape[-2:] != (side, side):
        raise InputError(f"{name} must be {side} x {side}, not {g.shape[-2]} x {g.shape[-1]}.")
    g, exponent, _ = balance(g, name)
    g = hermitian_part(g, name).astype(a.dtype)
    return _Weight(name, shift(g, -exponent) if keeps_scale and exponent is not None else g, False)
