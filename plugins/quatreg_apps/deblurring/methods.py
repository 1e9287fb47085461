"""Minimising ||h * x - b||^2 plus a prior. The linear step is always a per-frequency inverse."""

from typing import Any, NamedTuple

from quatreg import Array, Engine
from quatreg.algebra import Diagonal, bounded
from quatreg_apps._grid import difference, difference_adjoint
from quatreg_apps._host import Progress
from quatreg_apps.deblurring.bases import Cosine, Fourier

_AXES = (-2, -1)
_RELAXATION = 1.7
# ADMM's weight on h * x, where the frame's outside is unobserved.
_DATA_PENALTY = 0.08
# ADMM shrinks gradients by this much, on the scale of [0, 1].
_THRESHOLD = 0.08
_TV_ROUNDS, _CG_STEPS = 60, 200
# A light that has reached so many times white by then is still building up, and gets more rounds.
_BRIGHT, _ROUNDS_WITH_LIGHTS = 1.5, 180


class Lights(NamedTuple):
    """Where the picture is clipped, it is only a lower bound on the light that fell there."""

    clipped: Array
    """For each of red, green and blue."""
    turn: Array
    """From those to the planes."""

    def unexplained(self, xp: Any, misfit: Array) -> Array:
        """``b - h * x``, less what is only light beyond white."""
        colours = _turned(xp, self.turn.mT, misfit)
        return _turned(xp, self.turn, xp.where(self.clipped & (colours < 0), 0.0, colours))

    def are_bright(self, xp: Any, x: Array) -> bool:
        return bool(xp.any(self.clipped & (_turned(xp, self.turn.mT, x) > _BRIGHT)))


def _turned(xp: Any, turn: Array, planes: Array) -> Array:
    return xp.reshape(turn @ xp.reshape(planes, (planes.shape[0], -1)), planes.shape)


def quadratic(
    engine: Engine,
    basis: Fourier | Cosine,
    b: Array,
    observed: Array | None,
    penalty: float | Array,
    progress: Progress,
) -> Array:
    """The paper's FFT-NS-Q, for a prior whose spectrum is `penalty`."""
    xp, h = engine.backend.xp, basis.blur
    inverse = engine.pinv(Diagonal(xp.abs(h) ** 2 + penalty)).entries
    x = inverse * xp.conj(h) * basis.forward(b)
    if observed is None:
        return basis.inverse(x)

    # Only part of h * x is observed: conjugate gradients, preconditioned by the same inverse.
    def normal(v: Array) -> Array:
        spectrum = basis.forward(v)
        seen = basis.forward(observed * basis.inverse(h * spectrum))
        return basis.inverse(xp.conj(h) * seen + penalty * spectrum)

    x = basis.inverse(x)
    r = basis.inverse(xp.conj(h) * basis.forward(observed * b)) - normal(x)
    d, energy, enough = 0.0, 1.0, 1e-12 * float(xp.sum(b * b))
    for step in range(_CG_STEPS):
        z = basis.inverse(inverse * basis.forward(r))
        energy, before = float(xp.sum(r * z)), energy
        if energy <= enough:
            break
        d = z + energy / before * d
        w = normal(d)
        alpha = energy / xp.sum(d * w)
        x, r = x + alpha * d, r - alpha * w
        progress((step + 1) / _CG_STEPS)
    return x


def total_variation(
    engine: Engine,
    basis: Fourier | Cosine,
    b: Array,
    observed: Array | None,
    lights: Lights | None,
    strength: float,
    weights: Array,
    progress: Progress,
) -> Array:
    """ADMM for ||h * x - b||^2 / 2 + strength * sum |weights * gradient x|.

    The modulus is the quaternion's, over all colours at once. With `observed`, u = h * x is split
    off too, so that it is free outside the frame (Almeida and Figueiredo, 2013).
    """
    xp, h = engine.backend.xp, basis.blur
    rho = strength / _THRESHOLD / (1 if observed is None else _DATA_PENALTY)
    inverse = engine.pinv(Diagonal(xp.abs(h) ** 2 + rho * weights**2 * basis.laplacian)).entries
    from_data, from_prior = inverse * xp.conj(h), inverse * rho * weights

    def gradient(x: Array) -> Array:
        return xp.stack([difference(xp, weights * x, axis, basis.periodic) for axis in _AXES])

    # Each split variable and its multiplier are kept as their sum, s and t.
    x, s, t = b, b, gradient(b)
    data = from_data * basis.forward(b)
    rounds = _TV_ROUNDS if lights is None else _ROUNDS_WITH_LIGHTS
    for done in range(rounds):
        modulus = xp.sqrt(xp.sum(t * t, axis=(0, 1)))
        v = t * (1 - _THRESHOLD / bounded(xp, modulus, _THRESHOLD))
        target = 2 * v - t
        pull = sum(difference_adjoint(xp, target[i, ...], axis) for i, axis in enumerate(_AXES))
        if observed is not None:
            misfit = b - s if lights is None else lights.unexplained(xp, b - s)
            u = s + observed / (1 + _DATA_PENALTY) * misfit
            data = from_data * basis.forward(2 * u - s)
        spectrum = data + from_prior * basis.forward(pull)
        x = basis.inverse(spectrum)
        t = t + _RELAXATION * (gradient(x) - v)
        if observed is not None:
            s = s + _RELAXATION * (basis.inverse(h * spectrum) - u)
        if lights is not None and done + 1 == _TV_ROUNDS and not lights.are_bright(xp, x):
            progress(1.0)
            break
        progress((done + 1) / rounds)
    return x
