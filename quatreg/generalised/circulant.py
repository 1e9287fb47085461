"""Circulant and block-circulant matrices: convolutions with a quaternion kernel."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from quatreg.algebra import tables
from quatreg.algebra.conversion import admit, check_finite
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.reshaping import flatten, restack
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance, check_representable, shift
from quatreg.algebra.structured import PlacedProduct, spectral_product
from quatreg.backend import Array, Backend
from quatreg.errors import InputError
from quatreg.factor.rank_rule import default_rtol
from quatreg.generalised import frequencies
from quatreg.generalised.reductions import confirm, frozen_copy, placed
from quatreg.solving.kinds.structured import Structured
from quatreg.solving.loop.outcome import Outcome
from quatreg.solving.loop.run import Run


def circulant(c: Any) -> Operator:
    """The operator ``(A x)[p] = sum_q c[p - q] x[q]``, with indices that wrap around.

    `pinv` of it is another such operator, found frequency by frequency. Its `kernel` is `c`.

    :param c: the first column ``(n, 4)``. Or a kernel ``(H, W, 4)`` with its centre at ``[0, 0]``,
        for the block-circulant matrix that acts on ``picture.reshape(-1, 4)``.
    :returns: an `Operator`.
    :raises InputError: if `c` has another shape.

    .. seealso:: `toeplitz`, `low_rank`, `pinv`

    >>> one, i, j, k = np.eye(4)
    >>> quatreg.pinv(quatreg.circulant([0 * one, i, 0 * one])).kernel[2].round(12) + 0
    array([ 0., -1.,  0.,  0.])
    """
    given = admit(c, "c", vector=True)
    if len(given.matrix.shape) > 2 or 0 in given.matrix.shape:
        raise InputError("c must be one column (n, 4) or one kernel (H, W, 4), and not empty.")
    check_finite(given.matrix, "c")
    kernel = frozen_copy(given.matrix)
    return Circulant(kernel[:, 0] if given.is_vector else kernel)


class Circulant(Structured):
    kernel: Array

    def __init__(self, kernel: Array) -> None:
        n = math.prod(kernel.shape[:-1])
        super().__init__((n, n), _Convolution(kernel, False), _Convolution(kernel, True))
        object.__setattr__(self, "kernel", kernel)

    @property
    def H(self) -> Circulant:
        return Circulant(_adjoint_kernel(self.kernel))

    def _pseudoinverse(self, run: Run, backend: Backend, eps: float) -> Outcome:
        lengths, n = self.kernel.shape[:-1], self.shape[0]
        column, own_eps = placed(self.kernel.reshape(n, 1, 4), backend, eps)
        column, exponent, _ = (column, None, None) if run.ridge else balance(column, "c")
        is_rtol_given, xp = run.rtol is not None, backend.xp
        run = run if is_rtol_given else replace(run, rtol=default_rtol(self.shape, own_eps))

        entries = column.like(xp.reshape(column.to_array(), (*lengths, 1, 1, 4)))
        blocks = frequencies.paired(frequencies.forward(entries, len(lengths)))
        outcome = frequencies.solve_slices(run, flatten(blocks), None, is_rtol_given)
        spectrum = restack(frequencies.unpaired(outcome.x), blocks.shape[:-2])
        x = column.like(xp.reshape(frequencies.backward(spectrum, lengths).to_array(), (n, 1, 4)))
        if outcome.rank is not None:
            rank = backend.to_numpy(outcome.rank) @ frequencies.multiplicities(lengths)
            outcome.rank = backend.asarray(np.array(round(rank)))
        if not run.ridge:
            a, inverse = (self._like(each) for each in (column, x))
            xq = inverse @ probes(x, n, 1)
            # A kernel's 2-norm is at most sqrt(n) times its length.
            kappa = n * column.norm() * x.norm()
            outcome = confirm(run, outcome, {"XAX = X": (inverse @ (a @ xq), xq)}, kappa)
        return replace(outcome, x=self._like(check_representable(shift(x, exponent))))

    def _like(self, column: QMatrix) -> Circulant:
        return Circulant(frozen_copy(column).reshape(self.kernel.shape))


class _Convolution(PlacedProduct):
    def __init__(self, kernel: Array, is_adjoint: bool) -> None:
        super().__init__()
        self.kernel, self.is_adjoint = kernel, is_adjoint
        self.axes = tuple(range(kernel.ndim - 1))

    def place(self, backend: Backend, dtype: Any) -> Any:
        kernel = _adjoint_kernel(self.kernel) if self.is_adjoint else self.kernel
        return backend.xp.fft.rfftn(backend.asarray(kernel, dtype), axes=self.axes)

    def apply(self, backend: Backend, constants: Any, v: Array) -> Array:
        xp, lengths = backend.xp, self.kernel.shape[:-1]
        spectrum = xp.fft.rfftn(xp.reshape(v, (*lengths, *v.shape[1:])), axes=self.axes)
        product = spectral_product(backend, constants, spectrum)
        return xp.reshape(xp.fft.irfftn(product, s=lengths, axes=self.axes), v.shape)


def _adjoint_kernel(kernel: Array) -> Array:
    axes = tuple(range(kernel.ndim - 1))
    return np.roll(np.flip(kernel, axes), 1, axes) * tables.CONJUGATE.astype(kernel.dtype)
