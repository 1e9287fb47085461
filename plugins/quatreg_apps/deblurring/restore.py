"""Deblurring one image."""

from typing import Any

import numpy as np

from quatreg import Array, Backend, Capability, Engine, InputError, Solver
from quatreg.checks import check_choice, check_number, warn
from quatreg_apps._host import Progress, no_progress
from quatreg_apps._pixels import admit_pixels, as_given, colours, with_colours
from quatreg_apps.deblurring.bases import Cosine, Fourier
from quatreg_apps.deblurring.methods import Lights, quadratic, total_variation
from quatreg_apps.deblurring.nonlocal_prior import nonlocal_prior
from quatreg_apps.deblurring.psf import admit_psf
from quatreg_apps.deblurring.strength import choose_strength
from quatreg_apps.plugin import DEBLUR

# Brightness and two colour differences: a rotation of the axes i, j, k.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_FOR_GROUPS = Capability.RECTANGULAR | Capability.BATCHED
# Noise may have taken a clipped light down to this value.
_WHITE = 0.98
# JPEG's ringing takes some of its pixels down to this one.
_NEARLY_WHITE = 0.85
# Those lie within this many pixels of a white one.
_RINGING_REACH = 3
# A smaller share of white pixels does no harm.
_FEW = 5e-5
# So many values at the very top may be chance.
_PILE = 12


@DEBLUR._with_configured_defaults
def deblur(
    image: Any,
    psf: Any,
    *,
    prior: str | None = None,
    boundary: str = "unknown",
    strength: float | None = None,
    psf_as_is: bool = False,
    solver: str | Solver | None = None,
    backend: str | Backend | None = None,
    progress: Progress | None = None,
) -> Array:
    """Undo the convolution of an image with `psf`, whose centre is its entry ``shape // 2``.

    :param image: ``(H, W, 3)``, floats on any scale or unsigned integers; grey and alpha work too.
    :param psf: the point spread function, a 2-D array. It is scaled to sum 1.
    :param prior: ``"nonlocal"``, ``"tv"``, ``"gradient"`` or the paper's ``"tikhonov"``. The
        default is ``"nonlocal"``. It is ``"tv"`` if `strength` is given, or if the solver cannot
        take stacks of rectangular matrices.
    :param boundary: what lies outside the frame: ``"unknown"``, ``"periodic"`` or ``"reflect"``.
    :param strength: the weight of the prior; by default chosen from the image.
    :param psf_as_is: by default, a PSF that has a flat background or is off its centre is
        corrected, with a warning.
    :param solver: a name or an instance; by default from the configuration.
    :param backend: where to compute; by default from the configuration, else where the data is.
    :param progress: called with the share of the work that is done.
    :returns: the image, with its shape and dtype.
    :raises InputError: if the image holds NaN, or the PSF is larger than it or sums to zero.
    :raises CapabilityError: if the solver does not fit the method.

    .. seealso:: `complete`, `quatreg.circulant`

    >>> from quatreg_apps import deblur
    >>> blurred = np.zeros((15, 15))
    >>> blurred[6:9, 6:9] = 0.1
    >>> print(deblur(blurred, np.ones((3, 3)))[7, 7].round(1))
    0.9
    """
    engine = DEBLUR.engine(solver, backend, needs=needs(prior), beside=image)
    pixels = admit_pixels(image)
    kernel, changes = admit_psf(psf, pixels.shape, psf_as_is)
    if changes:
        warn(f"The PSF was corrected: {changes}. psf_as_is=True takes it as it is.")
    prior = choose_prior(prior, strength, engine.solver)
    result, _ = restore(engine, pixels, kernel, prior, boundary, strength, progress or no_progress)
    return as_given(result, image)


def needs(prior: str | None) -> Capability:
    return DEBLUR.needs | _FOR_GROUPS if prior == "nonlocal" else DEBLUR.needs


def choose_prior(prior: str | None, strength: float | None, solver: Solver) -> str:
    if prior is None:
        return "nonlocal" if strength is None and _FOR_GROUPS in solver.capabilities else "tv"
    check_choice("prior", prior, ("nonlocal", "tv", "gradient", "tikhonov"))
    return prior


def restore(
    engine: Engine,
    pixels: Array,
    kernel: Array,
    prior: str,
    boundary: str,
    strength: float | None,
    progress: Progress,
) -> tuple[Array, float]:
    """The deblurred pixels, and the strength used."""
    check_choice("boundary", boundary, ("unknown", "periodic", "reflect", "reflecting"))
    values, uses_tv = colours(pixels), prior in ("nonlocal", "tv")
    if strength is not None:
        check_number("strength", strength, ends="()" if uses_tv else "[)")
    if not np.isfinite(values).all():
        raise InputError("The image holds NaN or infinity. Fill those pixels with complete first.")
    white, peak = _white(values), float(np.abs(values).max())
    # The methods' constants suit a picture that fills the range from 0 to 1.
    scale = white if peak > white / 4 else peak or 1.0
    values, white = values / scale, white / scale
    # Total variation grows with the picture, and the misfit with its square.
    unit = scale if uses_tv else 1.0
    if pixels.dtype.kind == "u" and uses_tv:
        values = values.astype(np.float32)  # the rounds converge far less closely than that
    turn = (_OPPONENT if values.shape[-1] == 3 else np.ones((1, 1))).astype(values.dtype)
    planes = np.tensordot(turn, values, axes=(1, 2))
    clipped = _clipped(values) if uses_tv and white == 1 else None
    sigma = 0.0
    if strength is None or prior == "nonlocal":
        chosen = choose_strength(planes[0], kernel, prior, clipped)
        if strength is None and chosen.contradicts_psf:
            warn(
                "The picture has finer detail than this PSF would leave: the PSF is too wide or "
                "not this picture's, unless that detail is from compression. The strength was "
                "raised to do no harm. Try a narrower PSF."
            )
        strength = chosen.strength * unit if strength is None else strength
        # The strength is proportional to the variance of the noise.
        sigma = float(chosen.noise * strength / unit / chosen.strength) ** 0.5

    backend, (_, height, width), observed = engine.backend, planes.shape, None
    with backend.scope():
        if boundary == "unknown":
            planes, inside = _extended(planes, kernel)
            observed = backend.asarray(inside)
        b, weight, lights = backend.asarray(planes), float(strength) / unit, None
        basis = (Cosine if boundary.startswith("reflect") else Fourier)(backend, kernel, b)
        if clipped is not None:
            margins = (0, 0), (0, b.shape[1] - height), (0, b.shape[2] - width)
            lights = Lights(backend.asarray(np.pad(clipped, margins)), backend.asarray(turn))
        problem = engine, basis, b, observed
        if not uses_tv:
            penalty = weight * basis.laplacian if prior == "gradient" else weight
            x = quadratic(*problem, penalty, progress)
        elif prior == "tv":
            x = total_variation(*problem, lights, weight, progress)
        else:
            x = total_variation(*problem, lights, weight, lambda done: progress(done / 5))
            # Around lights far beyond white, the groups would spread the error of the clipping.
            if lights is None or not lights.are_bright(backend.xp, x):
                x = nonlocal_prior(*problem, x, sigma, lambda done: progress((1 + 4 * done) / 5))
            else:
                progress(1.0)
        result = np.tensordot(backend.to_numpy(x)[:, :height, :width], turn, axes=(0, 0))
    if uses_tv and values.min() > -0.5:
        result = np.clip(result, 0, white)
    return with_colours(pixels, result * scale), float(strength)


def _white(values: Array) -> float:
    """The most that the sensor records: 1, or for floats beyond it, a level where they pile up."""
    from scipy.ndimage import uniform_filter

    peak = float(values.max())
    if peak <= 1 or uniform_filter(values, (5, 5, 1)).max() < 2 - _WHITE:  # noise overshoots
        return 1.0
    return peak if np.sum(values == peak) > max(_FEW * values.size, _PILE) else np.inf


def _clipped(values: Array) -> Array | None:
    """The colours ``(C, H, W)`` that the sensor has cut off at white, if there are any."""
    from scipy.ndimage import binary_dilation

    white = values >= _WHITE
    if values.max() > 1 or white.mean() <= _FEW:
        return None
    near_white = binary_dilation(white.any(axis=-1), iterations=_RINGING_REACH)
    return near_white & np.moveaxis(values >= _NEARLY_WHITE, -1, 0)


def _extended(planes: Array, psf: Array) -> tuple[Array, Array]:
    """Add a margin that fades from each edge round to the opposite one, and mark the frame."""
    from scipy.fft import next_fast_len

    height, width = planes.shape[1:]
    for axis, reach in zip((1, 2), psf.shape, strict=True):
        extra = next_fast_len(planes.shape[axis] + 2 * reach + 16, real=True) - planes.shape[axis]
        fade = np.sin(np.linspace(0, np.pi / 2, extra, dtype=planes.dtype)) ** 2
        fade = fade[:, None] if axis == 1 else fade
        margin = (1 - fade) * planes.take([-1], axis) + fade * planes.take([0], axis)
        planes = np.concatenate([planes, margin], axis)
    inside = np.zeros(planes.shape[1:], planes.dtype)
    inside[:height, :width] = 1
    return planes, inside
