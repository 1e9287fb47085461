"""Choosing the strength from the blurred picture alone.

A photograph's power falls as a power of the frequency, and the noise is flat. Fitting
|B|^2 ~ noise (1 + |h|^2 signal) by maximum likelihood separates the two.

A picture may have more fine detail than that allows: the PSF is too wide, or JPEG has added its
blocks. The same fit with |h| to a lower power finds that. The noise is then taken to be larger.
"""

from typing import NamedTuple

import numpy as np

from quatreg import Array
from quatreg_apps.deblurring.bases import laplacian_spectrum

# The strength of total variation, in units of noise variance over the typical gradient, where noise
# outweighs the picture at every frequency.
_TV_IN_NOISE = 0.6
# The same where the picture outweighs the noise at every frequency.
_TV_IN_SIGNAL = 6.0
# No picture is taken to be cleaner than this, which is well below 8-bit rounding.
_LEAST_NOISE = 3e-4
_MOST_FREQUENCIES = 30_000
# The standard deviation, in pixels, of the fade around clipped lights.
_FADE = 4
# Clipped lights are left out only if this share of the picture remains.
_LEAST_UNCLIPPED = 0.1
# A doubt about the PSF is reported only for a picture whose sides are at least this long.
_CLEAR_SIDE = 64
# And only if the mean of w (1 - w), for the weights w of that fade, is below this.
_SMEARED = 0.02
# Pictures have more detail in some directions, so this many sectors are fitted apart.
_SECTORS = 8
_SLOPES = (0.75, 1, 1.25, 1.5)
# For a Gaussian, the power of |h| is the square of the share of its width.
_MILDER = (0.3, 0.45, 0.6, 0.75, 0.9)
# A milder blur starts to count at this gain in log-likelihood for each frequency. With the right
# PSF, pictures seldom gain more.
_DOUBTED = 0.004
# It counts in full from this gain on.
_BELIEVED = 0.016
# It is reported from this gain on.
_REPORTED = 0.018
# The variance of the noise that stands for the excess, relative to that of the picture's gradient.
# The result changes little within a factor of two.
_MISFIT_NOISE = 0.02
# In both directions, the steps at the edges of JPEG's blocks exceed the others by this factor.
_BLOCKY_BOTH_WAYS = 1.1
# And in one direction by this factor.
_BLOCKY_ONE_WAY = 1.3
# The side of those blocks.
_BLOCK = 8


class Choice(NamedTuple):
    strength: float
    noise: float
    """The variance of the noise, with any excess detail."""
    contradicts_psf: bool = False


class _Spectra(NamedTuple):
    """At a spread of frequencies other than zero, with a row for each sector of directions."""

    power: Array
    blur: Array
    """|h|^2."""
    laplacian: Array


def choose_strength(brightness: Array, psf: Array, prior: str, clipped: Array | None) -> Choice:
    unclipped, brightness = _unclipped(clipped), brightness.astype(np.float64)
    power, blur, laplacian = spectra = _spectra(brightness, psf, unclipped)
    if not power.any():
        return Choice(1e-3, _LEAST_NOISE**2)
    least_noise = (_LEAST_NOISE * np.abs(brightness).max()) ** 2
    noise = max(_fit(*spectra)[1], least_noise)
    gradient = _most_likely_gradient(power, blur / laplacian, noise)

    detail = _spectra(_without_slope(brightness), psf, unclipped, by_sector=True)
    excess, exponent = _excess_detail(detail.power + least_noise, detail.blur, detail.laplacian)
    if excess > _DOUBTED:
        belief = min((excess - _DOUBTED) / (_BELIEVED - _DOUBTED), 1)
        milder = _most_likely_gradient(power, blur**exponent / laplacian, noise)
        floor = belief * _MISFIT_NOISE * milder
        if floor / milder**0.5 > noise / gradient**0.5:
            noise, gradient = floor, milder

    if prior == "tikhonov":
        strength = _least_risk(power, blur, laplacian, noise, float(np.mean(brightness)) ** 2)
    elif prior == "gradient":
        strength = noise / gradient
    else:
        signal = np.mean(gradient * blur / (gradient * blur + noise * laplacian))
        strength = _TV_IN_NOISE ** (1 - signal) * _TV_IN_SIGNAL**signal * noise / gradient**0.5
    # A small picture, or the fading around many lights, smears the spectrum too much to accuse a
    # PSF.
    is_clear = (
        min(brightness.shape) >= _CLEAR_SIDE and np.mean(unclipped * (1 - unclipped)) < _SMEARED
    )
    contradicts_psf = excess > _REPORTED and is_clear and not _is_blocky(brightness)
    return Choice(float(strength), noise, bool(contradicts_psf))


def _excess_detail(power: Array, blur: Array, laplacian: Array) -> tuple[float, float]:
    """How much better a lower power of the blur explains the picture, and that power."""
    misfit, exponent = min((_fit(power, blur**each, laplacian)[0], each) for each in _MILDER)
    # Stars and other points of light have a flat spectrum, which is no fault of the PSF.
    return _fit(power, blur, laplacian, (0, *_SLOPES))[0] - misfit, exponent


def _without_slope(image: Array) -> Array:
    """The taper would spread a slope in brightness over all frequencies, as if it were detail."""
    for place in np.indices(image.shape):
        along = place - place.mean()
        image = image - along * np.sum(along * image) / (np.sum(along**2) or 1)
    return image


def _is_blocky(image: Array) -> bool:
    from scipy.ndimage import median_filter

    if min(image.shape) <= 4 * _BLOCK:
        return False
    peaks = []
    for plane in (image, image.T):
        steps = np.abs(np.diff(plane, axis=0)).mean(axis=1)
        steps = steps / (median_filter(steps, _BLOCK + 1) + 1e-12)
        phases = steps[: len(steps) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        peaks.append(np.median(phases, axis=0).max())
    return bool(min(peaks) > _BLOCKY_BOTH_WAYS and max(peaks) > _BLOCKY_ONE_WAY)


def _unclipped(clipped: Array | None) -> Array:
    """Weights that fade out the clipped lights, whose sharp rims no blur has made."""
    from scipy.ndimage import distance_transform_edt, gaussian_filter

    if clipped is None:
        return np.ones(())
    away = distance_transform_edt(~clipped.any(axis=0)) > 3 * _FADE
    return (
        gaussian_filter(away.astype(float), _FADE)
        if away.mean() > _LEAST_UNCLIPPED
        else np.ones(())
    )


def _spectra(image: Array, psf: Array, unclipped: Array, by_sector: bool = False) -> _Spectra:
    height, width = image.shape
    # The taper keeps the jump at the borders out of the high frequencies.
    taper = np.outer(_taper(height), _taper(width)) * unclipped
    image = image - np.average(image, weights=taper)
    power = np.abs(np.fft.rfft2(image * taper)) ** 2 / np.sum(taper**2)
    blur = np.abs(np.fft.rfft2(psf, image.shape)) ** 2
    if by_sector:  # the taper smears the picture's spectrum, which fills the zeros of h
        overlap = np.fft.irfft2(np.abs(np.fft.rfft2(taper)) ** 2, image.shape)
        blur = np.abs(np.fft.rfft2(np.fft.irfft2(blur, image.shape) * overlap / overlap[0, 0]))
    down, across = 2 * np.pi * np.fft.fftfreq(height), 2 * np.pi * np.fft.rfftfreq(width)
    chosen = np.random.default_rng(0).permutation(power.size - 1)[None, :_MOST_FREQUENCIES] + 1
    if by_sector and (each := min(chosen.size, _MOST_FREQUENCIES // 4) // _SECTORS):
        chosen, angles = chosen[0, : each * _SECTORS], np.arctan2(down[:, None], across).ravel()
        chosen = chosen[np.argsort(angles[chosen])].reshape(_SECTORS, each)
    return _Spectra(*(x.ravel()[chosen] for x in (power, blur, laplacian_spectrum(down, across))))


def _taper(length: int) -> Array:
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edge / (0.15 * length), 1)) ** 2


def _fit(
    power: Array, blur: Array, laplacian: Array, slopes: tuple[float, ...] = _SLOPES
) -> tuple[float, float]:
    """The least negative log-likelihood of noise (1 + c blur / laplacian**slope), and that noise.

    Both are means over the sectors.
    """
    shapes, power = [(blur / laplacian**slope).astype("f4") for slope in slopes], power.astype("f4")
    models = (1 + c * shape for shape in shapes for c in np.geomspace(1e-2, 1e9, 67, dtype="f4"))
    noise, spread = np.stack([(np.mean(power / m, 1), np.log(m).mean(1)) for m in models], axis=1)
    misfits = np.log(noise) + spread
    return float(misfits.min(0).mean()), float(noise[misfits.argmin(0), range(len(power))].mean())


def _most_likely_gradient(power: Array, shape: Array, noise: float) -> float:
    def misfit(gradient: float) -> float:
        expected = noise + gradient * shape
        return float(np.mean(np.log(expected) + power / expected))

    return float(min(noise * np.geomspace(1e-2, 1e8, 81), key=misfit))


def _least_risk(
    power: Array, blur: Array, laplacian: Array, noise: float, mean_power: float
) -> float:
    """Tikhonov's expected error under the fitted spectrum, with the darkening of the mean."""
    prior = _most_likely_gradient(power, blur / laplacian, noise) / laplacian

    def risk(strength: float) -> float:
        errors = (strength**2 * prior + blur * noise) / (blur + strength) ** 2
        return float(np.mean(errors) + mean_power * (strength / (1 + strength)) ** 2)

    return float(min(np.geomspace(1e-7, 1, 57), key=risk))
