"""The Wiener filter: the taps w for which sum(x[t - k] w[k]) is nearest to a wanted signal."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import quatreg


def wiener_filter(noisy, wanted, taps=32):
    """Both signals are (samples, 3). It returns the filtered signal."""
    x, d = np.pad(noisy, [(taps - 1, 0), (1, 0)]), np.pad(wanted, [(0, 0), (1, 0)])
    delayed = quatreg.QMatrix(sliding_window_view(x, taps, axis=0).swapaxes(1, 2))
    w = quatreg.solve(delayed.gram(), delayed.H @ d)
    return (delayed @ w)[:, 1:]
