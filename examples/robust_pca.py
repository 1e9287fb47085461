"""Robust PCA: a picture as a part of low rank plus a few large errors (Lin, Chen and Ma, 2010)."""

import numpy as np

import quatreg


def robust_pca(picture, steps=15):
    d = quatreg.from_rgb(picture)
    weight = 1 / np.sqrt(max(d.shape[:2]))
    threshold = 0.8 * quatreg.norm(d, 2)
    errors, multipliers = np.zeros_like(d), np.zeros_like(d)
    for _ in range(steps):
        target = d + multipliers
        low_rank = quatreg.shrink(target - errors, threshold)
        rest = target - low_rank
        # Each colour shrinks as a whole, so a speck is removed from all three channels at once.
        errors = quatreg.unit(rest)
        errors *= np.maximum(quatreg.modulus(rest) - weight * threshold, 0)[..., None]
        multipliers = (rest - errors) / 1.5
        threshold /= 1.5
    return quatreg.to_rgb(low_rank), quatreg.to_rgb(errors)
