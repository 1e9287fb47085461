"""Phase correlation: the shift between two colour pictures, from the phases of their spectra."""

import numpy as np

import quatreg
from quatreg.fft import fft2, ifft2


def phase_correlation(first, second):
    """The shift in rows and columns that takes `first` to `second`, and the correlation."""
    f, g = (fft2(quatreg.from_rgb(picture)) for picture in (first, second))
    # A shift multiplies f by a phase from the left, and f conj(f) is real.
    phases = quatreg.unit(quatreg.multiply(g, quatreg.conj(f)))
    correlation = quatreg.modulus(ifft2(phases))
    peak = np.unravel_index(correlation.argmax(), correlation.shape)
    half = np.array(correlation.shape) // 2
    return (peak + half) % correlation.shape - half, correlation
