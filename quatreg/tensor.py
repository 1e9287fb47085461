"""Third-order quaternion tensors ``(..., p, m, n, 4)``, of p slices, under the t-product.

With ``transform="fft"``, ``C[t] = sum_s A[(t - s) % p] B[s]``: a tensor stands for its
block-circulant matrix. With ``"dct"``, the slices are multiplied one by one after the orthonormal
type-2 cosine transform along p.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from quatreg.algebra.conversion import Given, admit, check_finite, together
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import broadcast
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import check_representable, shift
from quatreg.api.keywords import Call
from quatreg.backend import Array, choose_backend, computing_on
from quatreg.checks import check_choice
from quatreg.errors import InputError
from quatreg.factor.rank_rule import default_rtol
from quatreg.generalised import frequencies
from quatreg.generalised.reductions import confirm
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run

__all__ = ["adjoint", "lstsq", "matmul", "pinv"]


def matmul(a: Any, b: Any, transform: str = "fft") -> Any:
    """The t-product of ``(..., p, m, n, 4)`` and ``(..., p, n, k, 4)``."""
    given = _admit(a, "a", transform)
    left, right = _both(given.on(choose_backend(None)), _admit(b, "b", transform))
    with computing_on(left.backend):
        if left.shape[-1] != right.shape[-2]:
            raise InputError(f"Cannot multiply shapes {left.shape} and {right.shape}.")
        return given.restore(check_representable(_product(left, right, transform)))


def adjoint(a: Any, transform: str = "fft") -> Any:
    """The adjoint of each slice. Under the FFT, slices 1 to p - 1 are reversed too."""
    given = _admit(a, "a", transform)
    xp, p = given.matrix.xp, given.matrix.shape[-3]
    with computing_on(backend := given.matrix.backend):
        slices = given.matrix.H.to_array()
        if transform == "fft":
            slices = xp.take(slices, backend.asarray(-np.arange(p) % p), axis=slices.ndim - 4)
        return given.restore(given.matrix.like(slices))


def pinv(a: Any, transform: str = "fft", **keywords: Any) -> Any:
    """The pseudoinverse ``(..., p, n, m, 4)``, with the keywords of `quatreg.pinv`.

    One cutoff serves all slices, and ``info.rank`` is that of the whole ``pm x pn`` matrix.
    """
    call, given = Call(**keywords), _admit(a, "a", transform)
    tensor = call.place(given)
    with computing_on(tensor.backend):
        outcome = _solve(call.run, tensor, None, transform)
        return call.answer(given.restore(outcome.x), outcome, tensor.backend)


def lstsq(a: Any, b: Any, transform: str = "fft", **keywords: Any) -> Any:
    """The minimum-norm least-squares solution of ``matmul(a, x) = b``."""
    call, given = Call(**keywords), _admit(b, "b", transform)
    left = call.place(_admit(a, "a", transform))
    call.run.coarsest_eps = left.eps
    tensor, right = _both(left, given)
    if tensor.shape[-2] != right.shape[-2]:
        raise InputError(f"a has {tensor.shape[-2]} rows and b has {right.shape[-2]}.")
    with computing_on(tensor.backend):
        outcome = _solve(call.run, broadcast(tensor, right), broadcast(right, tensor), transform)
        return call.answer(given.restore(outcome.x), outcome, tensor.backend)


def _admit(value: Any, name: str, transform: str) -> Given:
    check_choice("transform", transform, ("fft", "dct"))
    given = admit(value, name)
    if len(given.matrix.shape) < 3:
        raise InputError(f"{name} has shape {(*given.matrix.shape, 4)}; expected (p, m, n, 4).")
    check_finite(given.matrix, name)
    return given


def _both(a: QMatrix, b: Given) -> tuple[QMatrix, QMatrix]:
    if a.shape[-3] != b.matrix.shape[-3]:
        raise InputError(f"a has {a.shape[-3]} slices and b has {b.matrix.shape[-3]}.")
    return together(a, b)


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
