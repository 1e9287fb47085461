"""Factor once, and solve many times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.conversion import Given, admit, together
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, stored
from quatreg.algebra.reshaping import apart, side_by_side
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance_columns
from quatreg.algebra.sparse import rows_of
from quatreg.api.array_types import Host, Kind
from quatreg.api.inverses import with_numpys_keywords
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.api.solves import run_lstsq
from quatreg.backend import BACKENDS, Array, Backend, backend_of, computing_on
from quatreg.backend.derivatives import Rule, tracing
from quatreg.errors import CapabilityError, ConfigError, InputError
from quatreg.solving.driver import checked_lstsq, checked_pinv, concluded
from quatreg.solving.kept import KeptInverse
from quatreg.solving.kinds.least_squares import check_system, iterates_on_b, unscaled_solution
from quatreg.solving.kinds.sparse_direct import SparseFactors
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.info import Info

_PICKLE_FORMAT = 1
_PICKLED_SETTINGS = ("solver", "rtol", "ridge", "tol", "max_iter", "seed", "on_failure")


@public(a=None, solves=True, operator=True, infers_type=False)
def factorize(
    call: Call, a: Any, *, atol: float | None = None, hermitian: bool = False
) -> Factorization:
    """Do the costly part of `lstsq` once, for a matrix that has many right-hand sides to come.

    A sparse matrix keeps its LU factors if it is square and nonsingular, and has no ridge. For any
    other operator there are none to keep, and each solve iterates.

    :param a: a dense matrix of any shape and rank, a stack, or a matrix from `from_sparse`.
    :param solver: as for `pinv`, like the other keywords. Any solver serves. What is kept of a
        dense matrix is its pseudoinverse.
    :param rtol: singular values up to `rtol` times the largest count as zero, as in `pinv`.
    :param ridge: adds ``ridge * ||x||**2`` to the squared residual that is minimised.
    :param tol: the residual at which an iteration stops.
    :param max_iter: the most steps that an iteration may take.
    :param seed: makes a randomised solver repeatable.
    :param callback: called as ``callback(step, residual)`` after each step.
    :param backend: where to compute; by default from the configuration, else where the arrays are.
    :param on_failure: ``"warn"`` returns the last iterate with a `ConvergenceWarning`, where
        ``"raise"`` raises `ConvergenceError`.
    :param full_output: must stay False. The result has the attribute `info` instead.
    :param atol: as for `pinv`.
    :param hermitian: as for `pinv`.
    :param options: the solver's own.
    :returns: a `Factorization`, which holds its own copy of `a`.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.
    :raises ConvergenceError: if the solver's factors do not pass the check.

    .. seealso:: `lstsq`, `solve`, `Factorization`

    >>> a, b = np.random.default_rng(0).standard_normal((2, 5, 5, 4))
    >>> f = quatreg.factorize(a)
    >>> np.allclose(quatreg.matmul(a, f.solve(b)), b)
    True
    """
    if call.full_output:
        raise ConfigError("factorize has no full_output. Its result has the attribute info.")
    run, factors = call.run, Factorization.__new__(Factorization)
    factors._backend, factors._is_adjoint, factors._kept, factors._like = (
        call.backend,
        False,
        {},
        None,
    )
    if atol is not None or hermitian:
        a = with_numpys_keywords(call, a, atol, hermitian)
        run = call.run
    if isinstance(a, Operator):
        rows, home = rows_of(a), (call.backend or BACKENDS.find("numpy")).start()
        dtype = float if rows is None else rows.entries.dtype
        like = run.place(admit(home.asarray(np.zeros((0, 0, 4), dtype)), "a"), None)
    else:
        given = admit(a, "a")
        a = like = as_quaternion(run.place(given, call.backend)).copy()
        factors._like = replace(given, matrix=like[..., :0, :0])
        run.coarsest_eps = a.eps
    factors._a, factors._run = a, run
    with computing_on(like.backend):
        factors.info = run.report(factors._factor(like), like.backend)
    factors._run = replace(run, callback=None)
    return factors


class Factorization:
    """What `factorize` returns. It pickles, and serves as a solver's `preconditioner`.

    .. seealso:: `factorize`

    >>> quatreg.factorize(quatreg.diag([2, 4])).solve(np.eye(2, 4)).round(12) + 0
    array([[0.5 , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.  , 0.  ]])
    """

    info: Info
    """How the factorisation went."""

    _a: QMatrix | Operator
    _run: Run
    _backend: Backend | None
    _like: Given | None
    """Shows the type of the caller's dense matrix."""
    _is_adjoint: bool
    _kept: dict[float, KeptInverse | SparseFactors | None]
    """The factors of `_a` by the eps of their dtype, or None where it has none."""

    def __init__(self) -> None:
        raise TypeError("Call quatreg.factorize(a) to make a Factorization.")

    @property
    def H(self) -> Factorization:
        """The same factors, for the conjugate transpose."""
        adjoint = Factorization.__new__(Factorization)
        vars(adjoint).update(vars(self), _is_adjoint=not self._is_adjoint)
        return adjoint

    @overload
    def solve(self, b: Host) -> NDArray[Any]: ...
    @overload
    def solve(self, b: Kind) -> Kind: ...
    def solve(self, b: Any) -> Any:
        """What ``lstsq(a, b)`` gives, under the same check. A tensor b keeps its gradients.

        :param b: ``(..., m, k, 4)``, or a vector ``(m, 4)``.
        """
        if tracing(stored(b).data if isinstance(b, QMatrix) else b):
            if isinstance(b, QMatrix):
                return QMatrix(_Solve(self)(b.to_array()))
            return _Solve(self)(b[:, None, :])[..., 0, :] if b.ndim == 2 else _Solve(self)(b)
        a, given = self._a.H if self._is_adjoint else self._a, admit(b, "b", vector=True)
        check_system(a.shape, given.matrix.shape[-2], exact=False)
        if isinstance(a, QMatrix):
            right = together(a[..., :0, :0], given)[1]
            if isinstance(b, list | tuple) and self._like and self._like.convert is not None:
                given = replace(self._like, is_vector=given.is_vector)
        else:
            right = as_quaternion(self._run.place(given, self._backend))
        with computing_on(right.backend):
            x = None if 0 in right.shape else self._by_factors(right)
            if x is None and isinstance(a, QMatrix):
                x = checked_lstsq(self._run, a.astype(right.dtype), right, exact=False).x
        if x is None:
            return run_lstsq(self._run, a, b, self._backend, full_output=False, exact=False)
        return given.restore(x, given.is_vector)

    __call__ = solve

    def __repr__(self) -> str:
        shape = (self._a.H if self._is_adjoint else self._a).shape
        return f"Factorization(shape={tuple(shape)}, solver={self.info.solver!r})"

    def _factor(self, like: QMatrix) -> Outcome:
        """Fill in `_kept` for the dtype of `like`."""
        a, run = self._a, self._run
        self._kept[like.eps] = None
        if isinstance(a, Operator):
            if rows_of(a) is None or 0 in a.shape:
                return Outcome(run.solver.name, residual=0.0)
            b = probes(like, a.shape[0], 1)
            outcome = checked_lstsq(replace(run, keeps_factors=True), a, b, exact=False)
            self._kept[like.eps] = outcome.kept
            return outcome
        a = a.astype(like.dtype)
        if 0 in a.shape:
            return checked_pinv(run, a, a.backend)
        # An iteration on b may solve systems that it cannot invert, as with a deficient rank.
        try:
            kept = KeptInverse.of(run, a)
        except CapabilityError:
            if not iterates_on_b(run.solver):
                raise
            kept = None
        if kept is None or (kept.outcome.failure and iterates_on_b(run.solver)):
            return checked_lstsq(run, a, probes(a, a.shape[-2], 1), exact=False)
        self._kept[like.eps] = kept
        rank = concluded(run, kept.outcome, a).rank
        return replace(
            kept.outcome, rank=None if rank is None else a.xp.reshape(rank, a.shape[:-2])
        )

    def _by_factors(self, b: QMatrix) -> QMatrix | None:
        """None where there are no factors, or sparse ones have not given an answer that passes."""
        if isinstance(self._a, Operator) and any(self._kept.values()):
            eps = next(eps for eps, kept in self._kept.items() if kept)  # they serve any dtype
        elif (eps := b.eps) not in self._kept:  # as `lstsq` would, widen the matrix to match b
            self._factor(b)
        if (kept := self._kept[eps]) is None:
            return None
        kept = kept.H if self._is_adjoint else kept
        if isinstance(kept, KeptInverse):
            concluded(self._run, kept.outcome, kept.a)
            return kept.solve(b)
        columns, exponent = balance_columns(b if len(b.shape) == 2 else side_by_side(b), "b")
        if (outcome := kept.solve(columns)).failure:
            return None
        x = unscaled_solution(outcome.x, None, exponent - (kept.exponent or 0))
        return x if len(b.shape) == 2 else apart(x, b.shape[:-2], b.shape[-1])

    def __getstate__(self) -> dict[str, Any]:
        """SuperLU's factors do not pickle, so the first solve after loading makes them again."""
        kept = {eps: each for eps, each in self._kept.items() if isinstance(each, KeptInverse)}
        return {
            "format": _PICKLE_FORMAT,
            "a": self._a,
            "is_adjoint": self._is_adjoint,
            "settings": {name: getattr(self._run, name) for name in _PICKLED_SETTINGS},
            "backend": self._backend,
            "info": self.info,
            "inverses": {eps: (k.outcome.x, k.outcome.failure) for eps, k in kept.items()},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _PICKLE_FORMAT:
            raise InputError("This Factorization was pickled by a later quatreg. Upgrade it.")
        self._a, self._is_adjoint, self.info = state["a"], state["is_adjoint"], state["info"]
        self._run, self._backend, self._like = Run(**state["settings"]), state["backend"], None
        self._kept = {}
        if isinstance(a := self._a, QMatrix):
            self._run.coarsest_eps = a.eps
            with computing_on(a.backend):
                for eps, (x, failure) in state["inverses"].items():
                    outcome = Outcome(self.info.solver, x, failure=failure)
                    self._kept[eps] = KeptInverse.of(self._run, a.astype(x.dtype), outcome)


@dataclass
class _Solve(Rule):
    factors: Factorization
    is_change: bool = False
    """Whether b is a derivative, whose NaN and infinity must go through."""

    def value(self, *inputs: Array) -> Array:
        if not self.is_change or 0 in (b := inputs[0]).shape:
            return self.factors.solve(inputs[0])
        xp = backend_of(b).xp
        peak = xp.max(xp.abs(b))
        return self.factors.solve(xp.where(xp.isfinite(peak) & (peak > 0), b / peak, 0.0)) * peak

    def tangent(self, inputs: Sequence[Array], _: Any, changes: Sequence[Array]) -> Array:
        return _Solve(self.factors, is_change=True)(changes[0])

    def gradients(self, inputs: Sequence[Array], _: Any, g: Array, needs: Any) -> list[Array]:
        return [_Solve(self.factors.H, is_change=True)(g)]

    def takes_stacks(self, is_stacked: Sequence[bool]) -> bool:
        return False
