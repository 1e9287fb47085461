"""Third-order quaternion tensors ``(..., p, m, n, 4)``, of p slices, under the t-product.

With ``transform="fft"``, ``C[t] = sum_s A[(t - s) % p] B[s]``: a tensor stands for its
block-circulant matrix. With ``"dct"``, the slices are multiplied one by one after the orthonormal
type-2 cosine transform along p.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from quatreg.algebra.conversion import Given, check_finite
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import check_representable, shift
from quatreg.api.admission import matrix
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.backend import Array
from quatreg.checks import check_choice
from quatreg.errors import InputError
from quatreg.factor.rank_rule import default_rtol
from quatreg.generalised import frequencies
from quatreg.generalised.reductions import confirm
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

__all__ = ["adjoint", "lstsq", "matmul", "pinv"]


def _tensor(value: Any, name: str) -> Given:
    given = matrix(value, name)
    if len(given.matrix.shape) < 3:
        raise InputError(f"{name} has shape {(*given.matrix.shape, 4)}; expected (p, m, n, 4).")
    return given


@public(a=_tensor, b=_tensor, infers_type=False)
def matmul(a: QMatrix, b: QMatrix, transform: str = "fft") -> object:
    """The t-product of ``(..., p, m, n, 4)`` and ``(..., p, n, k, 4)``.

    :param a: a tensor ``(..., p, m, n, 4)`` of p slices.
    :param b: ``(..., p, n, k, 4)``.
    :param transform: ``"fft"`` or ``"dct"``: the transform along p, after which slices multiply one
        by one.
    :returns: ``(..., p, m, k, 4)``.
    :raises InputError: if the shapes do not fit.

    .. seealso:: `adjoint`, `pinv`

    >>> a = np.random.default_rng(0).standard_normal((2, 5, 3, 4))
    >>> np.shape(quatreg.tensor.matmul(a, quatreg.tensor.adjoint(a)))
    (2, 5, 5, 4)
    """
    _check(transform, a=a, b=b)
    if a.shape[-1] != b.shape[-2]:
        raise InputError(f"Cannot multiply shapes {a.shape} and {b.shape}.")
    return check_representable(_product(a, b, transform))


@public(a=_tensor)
def adjoint(a: QMatrix, transform: str = "fft") -> QMatrix:
    """The adjoint of each slice. Under the FFT, slices 1 to p - 1 are reversed too.

    :param a: a tensor ``(..., p, m, n, 4)`` of p slices.
    :param transform: ``"fft"`` or ``"dct"``: the transform along p, after which slices multiply one
        by one.
    :returns: ``(..., p, n, m, 4)``.
    :raises InputError: if `a` has another shape.

    .. seealso:: `matmul`

    >>> a = np.random.default_rng(0).standard_normal((2, 5, 3, 4))
    >>> np.shape(quatreg.tensor.adjoint(a))
    (2, 3, 5, 4)
    """
    _check(transform, a=a)
    slices, p = a.H.copy().to_array(), a.shape[-3]
    if transform == "fft":
        slices = a.xp.take(slices, a.backend.asarray(-np.arange(p) % p), axis=slices.ndim - 4)
    return a.like(slices)


@public(a=_tensor, solves=True, infers_type=False)
def pinv(call: Call, a: QMatrix, transform: str = "fft", **keywords: Any) -> object:
    """The pseudoinverse ``(..., p, n, m, 4)``, with the keywords of `quatreg.pinv`.

    One cutoff serves all slices, and ``info.rank`` is that of the whole ``pm x pn`` matrix.

    :param a: a tensor ``(..., p, m, n, 4)`` of p slices.
    :param transform: ``"fft"`` or ``"dct"``: the transform along p, after which slices multiply one
        by one.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: ``(..., p, n, m, 4)``.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `lstsq`, `quatreg.pinv`

    >>> a = np.random.default_rng(0).standard_normal((2, 5, 3, 4))
    >>> x = quatreg.tensor.pinv(a)
    >>> np.allclose(quatreg.tensor.matmul(a, quatreg.tensor.matmul(x, a)), a)
    True
    """
    _check(transform, a=a)
    outcome = _solve(call.run, a, None, transform)
    return outcome.x, outcome


@public(a=_tensor, b=_tensor, answers_like=1, solves=True, infers_type=False)
def lstsq(call: Call, a: QMatrix, b: QMatrix, transform: str = "fft", **keywords: Any) -> object:
    """The minimum-norm least-squares solution of ``matmul(a, x) = b``.

    :param a: a tensor ``(..., p, m, n, 4)`` of p slices.
    :param b: ``(..., p, m, k, 4)``.
    :param transform: ``"fft"`` or ``"dct"``: the transform along p, after which slices multiply one
        by one.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: ``(..., p, n, k, 4)``.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `pinv`, `quatreg.lstsq`

    >>> a = np.random.default_rng(0).standard_normal((2, 5, 3, 4))
    >>> np.allclose(quatreg.tensor.matmul(a, quatreg.tensor.lstsq(a, a)), a)
    True
    """
    _check(transform, a=a, b=b)
    if a.shape[-2] != b.shape[-2]:
        raise InputError(f"a has {a.shape[-2]} rows and b has {b.shape[-2]}.")
    outcome = _solve(call.run, broadcast(a, b), broadcast(b, a), transform)
    return outcome.x, outcome


def _check(transform: str, **tensors: QMatrix) -> None:
    check_choice("transform", transform, ("fft", "dct"))
    for name, each in tensors.items():
        check_finite(each, name)
    if len(set(counts := [each.shape[-3] for each in tensors.values()])) > 1:
        raise InputError(f"a has {counts[0]} slices and b has {counts[1]}.")


def _product(a: QMatrix, b: QMatrix, transform: str) -> QMatrix:
    if 0 in a.shape or 0 in b.shape:
        return a @ b
    return _back(_slices(a, transform) @ _forward(b, transform), a.shape[-3], transform)


def _solve(run: Run, a: QMatrix, b: QMatrix | None, transform: str) -> Outcome:
    xp, (p, m, n) = a.xp, a.shape[-3:]
    if 0 in a.shape or (b is not None and 0 in b.shape):
        return Outcome(run.solver.name, a.zeros(n, m if b is None else b.shape[-1]), residual=0.0)
    is_rtol_given = run.rtol is not None
    # With a ridge the scale matters, and the driver sees to it.
    exponent = xp.zeros_like(a.norm()) if run.ridge else _exponent(a)
    a = shift(a, exponent)
    if not is_rtol_given:
        run = replace(run, rtol=default_rtol((p * m, p * n), max(a.eps, run.coarsest_eps)))
    right = None if b is None else _forward(b, transform)
    outcome = frequencies.solve_slices(run, _slices(a, transform), right, is_rtol_given)
    is_paired = transform == "fft" and b is None
    x = _back(frequencies.unpaired(outcome.x) if is_paired else outcome.x, p, transform)
    if outcome.rank is not None:
        shares = frequencies.multiplicities((p,)) if transform == "fft" else np.ones(p)
        outcome.rank = xp.sum(outcome.rank * a.backend.asarray(shares, a.dtype), axis=-1)
    if b is None and not run.ridge:
        q = probes(a, p * m)
        xq = _product(x, a.like(xp.reshape(q.to_array(), (p, m, -1, 4))), transform)
        xaxq = _product(x, _product(a, xq, transform), transform)
        kappa = p * _tall(a).norm() * _tall(x).norm()
        outcome = confirm(run, outcome, {"XAX = X": (_tall(xaxq), _tall(xq))}, kappa)
    return replace(outcome, x=check_representable(shift(x, exponent)))


def _exponent(a: QMatrix) -> Array:
    """For each slice, the power of two that gives its whole tensor a moderate size."""
    xp = a.xp
    peak = xp.max(xp.abs(a.to_array()), axis=(-4, -3, -2, -1))
    return -xp.floor(xp.log2(xp.where(peak == 0, 1.0, peak)))[..., None]


def _tall(a: QMatrix) -> QMatrix:
    """The slices one above another."""
    return a.like(a.xp.reshape(a.to_array(), (*a.shape[:-3], -1, a.shape[-1], 4)))


def _slices(a: QMatrix, transform: str) -> QMatrix:
    """The matrices by which the tensor multiplies at each frequency."""
    return (
        frequencies.paired(_forward(a, transform)) if transform == "fft" else _forward(a, transform)
    )


def _forward(a: QMatrix, transform: str) -> QMatrix:
    return frequencies.forward(a, 1) if transform == "fft" else _dct(a, inverse=False)


def _back(a: QMatrix, p: int, transform: str) -> QMatrix:
    return frequencies.backward(a, (p,)) if transform == "fft" else _dct(a, inverse=True)


def _dct(a: QMatrix, inverse: bool) -> QMatrix:
    along_p = a.xp.moveaxis(a.to_array(), -4, -1)[..., None, :]
    return a.like(a.xp.moveaxis(a.backend.dct(along_p, inverse)[..., 0, :], -1, -4))
