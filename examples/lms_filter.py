"""The quaternion LMS filter, which learns its taps sample by sample."""

import numpy as np

import quatreg


def lms_filter(x, wanted, taps=12, rate=0.005):
    """Both signals are (samples, 4). It returns the error at each sample, and the last taps."""
    x = np.pad(x, [(taps - 1, 0), (0, 0)])
    steps = rate * quatreg.conj(x)
    w, ones, errors = np.zeros((taps, 4)), np.ones(taps), np.empty_like(wanted)
    for t, d in enumerate(wanted):
        errors[t] = e = d - ones.dot(quatreg.multiply(w, x[t : t + taps]))
        w += quatreg.multiply(e, steps[t : t + taps])
    return errors, w[::-1]
