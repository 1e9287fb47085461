"""Choosing the strength from the blurred picture alone.

A photograph's power falls as a power of the frequency, and the noise is flat. Fitting
|B|^2 ~ noise (1 + |h|^2 signal) by maximum likelihood separates the two.
"""

import numpy as np

from quatreg import Array
from quatreg_apps.deblurring.bases import laplacian_spectrum

# The strength of total variation, in units of noise variance over the typical gradient.
_TV_FACTOR = 1.8
# No picture is taken to be cleaner than this, which is well below 8-bit rounding.
_LEAST_NOISE = 3e-4
_MOST_FREQUENCIES = 30_000


def choose_strength(brightness: Array, psf: Array, prior: str) -> float:
    power, blur, laplacian = _spectra(brightness.astype(np.float64), psf)
    if not power.any():
        return 1e-3
    fits = [_fit(power, blur / laplacian**slope) for slope in (0.75, 1, 1.25, 1.5)]
    noise = max(min(fits)[1], (_LEAST_NOISE * np.abs(brightness).max()) ** 2)
    if prior == "tikhonov":
        return _least_risk(power, blur, laplacian, noise, float(np.mean(brightness)) ** 2)
    gradient = _most_likely_gradient(power, blur / laplacian, noise)
    return float(noise / gradient if prior == "gradient" else _TV_FACTOR * noise / gradient**0.5)


def _spectra(image: Array, psf: Array) -> tuple[Array, Array, Array]:
    """The picture's power, |h|^2 and the Laplacian, at a spread of frequencies other than zero."""
    height, width = image.shape
    # The taper keeps the jump at the borders out of the high frequencies.
    taper = np.outer(_taper(height), _taper(width))
    power = np.abs(np.fft.rfft2((image - image.mean()) * taper)) ** 2 / np.sum(taper**2)
    blur = np.abs(np.fft.rfft2(psf, image.shape)) ** 2
    laplacian = laplacian_spectrum(
        2 * np.pi * np.fft.fftfreq(height), 2 * np.pi * np.fft.rfftfreq(width)
    )
    chosen = np.random.default_rng(0).permutation(power.size - 1)[:_MOST_FREQUENCIES] + 1
    return power.ravel()[chosen], blur.ravel()[chosen], laplacian.ravel()[chosen]


def _taper(length: int) -> Array:
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(edge / (0.15 * length), 1)) ** 2


def _fit(power: Array, shape: Array) -> tuple[float, float]:
    """The least negative log-likelihood of noise (1 + c shape) over c, and its noise."""
    found = []
    for c in np.geomspace(1e-2, 1e9, 67):
        noise = float(np.mean(power / (1 + c * shape)))
        found.append((float(np.log(noise) + np.mean(np.log1p(c * shape))), noise))
    return min(found)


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
