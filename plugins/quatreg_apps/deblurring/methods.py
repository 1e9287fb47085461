"""Minimising ||h * x - b||^2 plus a prior. The linear step is always a per-frequency inverse."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np

from quatreg import Array, Engine
from quatreg.algebra import Diagonal, bounded
from quatreg_apps._grid import difference, difference_adjoint
from quatreg_apps._host import Progress
from quatreg_apps.deblurring.bases import Cosine, Fourier

_AXES = (-2, -1)
# Colour varies more slowly than brightness, so total variation weighs it more.
_WEIGHTS = np.array([1, 2.5, 2.5])
_RELAXATION = 1.7
_CG_STEPS = 200
_LEAST_DATA_PENALTY = 0.025
# What was merely white comes out of the first stage at up to 1.1. A light beyond white overshoots.
_BRIGHT = 1.2


class _Stage(NamedTuple):
    """The settings of some rounds of ADMM."""

    rounds: int
    threshold: float
    """Gradients shrink by this much, on the scale of [0, 1]."""
    data_penalty: float
    """The weight on h * x, where some of that is unobserved."""
    steepest: float | None = None
    """A gradient beyond this costs only its logarithm."""


_USUAL = _Stage(rounds=30, threshold=0.08, data_penalty=0.08)
# Looser ties let a light grow in fewer rounds. Plain total variation would also spread it out.
_FOR_LIGHTS = _Stage(rounds=120, threshold=0.6, data_penalty=0.01, steepest=3.0)


class Lights(NamedTuple):
    """Where the picture is clipped, it is only a lower bound on the light that fell there."""

    clipped: Array
    """For each of red, green and blue."""
    turn: Array
    """From those to the planes."""

    def unexplained(self, xp: Any, misfit: Array) -> Array:
        """``b - h * x``, less what is only light beyond white."""
        colours = xp.tensordot(self.turn.mT, misfit, axes=1)
        colours = xp.where(self.clipped & (colours < 0), 0.0, colours)
        return xp.tensordot(self.turn, colours, axes=1)

    def are_bright(self, xp: Any, x: Array) -> bool:
        return bool(xp.any(self.clipped & (xp.tensordot(self.turn.mT, x, axes=1) > _BRIGHT)))


def quadratic(
    engine: Engine,
    basis: Fourier | Cosine,
    b: Array,
    observed: Array | None,
    penalty: float | Array,
    progress: Progress,
    steps: int = _CG_STEPS,
) -> Array:
    """The paper's FFT-NS-Q, for a prior whose spectrum is `penalty`."""
    xp, h = engine.backend.xp, basis.blur
    inverse = engine.pinv(Diagonal(xp.abs(h) ** 2 + penalty)).entries
    if observed is not None:
        outside, unfitted = 1 - observed, 1 - inverse * xp.abs(h) ** 2

        def misfit_outside(data: Array) -> Array:
            return outside * basis.inverse(unfitted * basis.forward(data))

        # Conjugate gradients set the unobserved part of b so that the solution fits it exactly.
        r = -misfit_outside(b)
        d, energy, enough = 0.0, 1.0, 1e-16 * float(xp.sum(b * b))
        for step in range(steps):
            energy, before = float(xp.sum(r * r)), energy
            if energy <= enough:
                break
            d = r + energy / before * d
            w = misfit_outside(d)
            alpha = energy / xp.sum(d * w)
            b, r = b + alpha * d, r - alpha * w
            progress((step + 1) / steps)
    return basis.inverse(inverse * xp.conj(h) * basis.forward(b))


def total_variation(
    engine: Engine,
    basis: Fourier | Cosine,
    b: Array,
    observed: Array | None,
    lights: Lights | None,
    strength: float,
    progress: Progress,
) -> Array:
    """ADMM for ||h * x - b||^2 / 2 + strength * sum |weights * gradient x|.

    The modulus is the quaternion's, over all colours at once. The gradient is split off as v. With
    `observed`, so is u = h * x, to be free outside the frame (Almeida and Figueiredo, 2013).
    """
    xp, h = engine.backend.xp, basis.blur
    weights = engine.backend.asarray(_WEIGHTS[: b.shape[0], None, None], b.dtype)
    rounds_done = count(1)
    most_rounds = _USUAL.rounds + (0 if lights is None else _FOR_LIGHTS.rounds)

    def gradient(x: Array) -> Array:
        return xp.stack([difference(xp, weights * x, axis, basis.periodic) for axis in _AXES])

    def admm(
        stage: _Stage, x: Array, s: Array, observed: Array | None, lights: Lights | None
    ) -> Array:
        """Each split variable and its multiplier are kept as their sum: s for u, and t for v."""
        rho = strength / stage.threshold / (1 if observed is None else stage.data_penalty)
        inverse = engine.pinv(Diagonal(xp.abs(h) ** 2 + rho * weights**2 * basis.laplacian)).entries
        from_data, from_prior = inverse * xp.conj(h), inverse * rho * weights
        t, data = gradient(x), from_data * basis.forward(b)
        for _ in range(stage.rounds):
            v = _shrunk(xp, t, stage)
            target = 2 * v - t
            pull = sum(difference_adjoint(xp, target[i, ...], axis) for i, axis in enumerate(_AXES))
            if observed is not None:
                misfit = b - s if lights is None else lights.unexplained(xp, b - s)
                u = s + observed / (1 + stage.data_penalty) * misfit
                data = from_data * basis.forward(2 * u - s)
            spectrum = data + from_prior * basis.forward(pull)
            x = basis.inverse(spectrum)
            t = t + _RELAXATION * (gradient(x) - v)
            if observed is not None:
                s = s + _RELAXATION * (basis.inverse(h * spectrum) - u)
            progress(next(rounds_done) / most_rounds)
        return x

    # A weak prior moves the unobserved margin slowly, unless the tie to h * x is weak too.
    tie = min(max(2 * strength**0.5, _LEAST_DATA_PENALTY), _USUAL.data_penalty)
    x = admm(_USUAL._replace(data_penalty=tie), b, b, observed, None)
    # A lower bound says less than a value, so it would only harm a picture that was not clipped.
    if lights is None or not lights.are_bright(xp, x):
        progress(1.0)
        return x
    observed = xp.ones_like(b[0, ...]) if observed is None else observed
    return admm(_FOR_LIGHTS, x, basis.inverse(h * basis.forward(x)), observed, lights)


def _shrunk(xp: Any, gradients: Array, stage: _Stage) -> Array:
    modulus = xp.sqrt(xp.sum(gradients * gradients, axis=(0, 1)))
    share = stage.threshold / bounded(xp, modulus, stage.threshold)
    if stage.steepest is not None:
        share = share / bounded(xp, modulus / stage.steepest, 1.0)
    return gradients * (1 - share)
