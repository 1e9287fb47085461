"""The programs of examples/ again, in the best plain NumPy that we can write."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from peers import as_column, embed, from_column


def _pure(vectors):
    quaternions = np.zeros((*vectors.shape[:-1], 4))
    quaternions[..., 1:] = vectors
    return quaternions


def robust_pca(picture, steps=15):
    d = _pure(picture)
    (m, n), weight = d.shape[:2], 1 / np.sqrt(max(d.shape[:2]))
    threshold = 0.8 * np.linalg.norm(embed(d), 2)
    errors, multipliers = np.zeros_like(d), np.zeros_like(d)
    for _ in range(steps):
        target = d + multipliers
        u, s, vh = np.linalg.svd(embed(target - errors), full_matrices=False)
        kept = np.count_nonzero(s > threshold)
        top = u[:m, :kept] * (s[:kept] - threshold) @ vh[:kept]
        low_rank = np.stack([top[:, :n], top[:, n:]], axis=-1).view(float)
        rest = target - low_rank
        sizes = np.sqrt(np.einsum("ijc,ijc->ij", rest, rest))
        errors = rest * (1 - weight * threshold / np.maximum(sizes, weight * threshold))[..., None]
        multipliers = (rest - errors) / 1.5
        threshold /= 1.5
    return low_rank[..., 1:], errors[..., 1:]


def wiener_filter(noisy, wanted, taps=32):
    x = np.pad(noisy, [(taps - 1, 0), (1, 0)])
    delayed = embed(sliding_window_view(x, taps, axis=0).swapaxes(1, 2))
    adjoint = delayed.conj().T
    w = np.linalg.solve(adjoint @ delayed, adjoint @ as_column(_pure(wanted)))
    return from_column(delayed @ w)[:, 1:]


def forecast(clip, rank=7, frames=10):
    count, snapshots = len(clip), embed(_pure(clip.reshape(len(clip), -1, 3).swapaxes(0, 1)))
    times = np.r_[: count - 1, count : 2 * count - 1]
    before, after = snapshots[:, times], snapshots[:, times + 1]
    u, s, vh = np.linalg.svd(before, full_matrices=False)
    uh, modes = u[:, : 2 * rank].conj().T, after @ (vh[: 2 * rank].conj().T / s[: 2 * rank])
    dynamics, states = uh @ modes, [uh @ snapshots[:, count - 1]]
    for _ in range(frames - 1):
        states.append(dynamics @ states[-1])
    return from_column(np.array(states) @ modes.T)[..., 1:].reshape(frames, *clip.shape[1:])


# The grey axis, and two at right angles to it.
BASIS = np.array([[1, 1, 1], [0, 1, -1], [-2, 1, 1]]) / np.sqrt([[3], [2], [6]])


def fft2(a):
    basis = np.eye(4)
    basis[1:, 1:] = BASIS
    spectrum = np.fft.fft2(
        (a.reshape(-1, 4) @ basis.T).view(complex).reshape(*a.shape[:2], 2), axes=(0, 1)
    )
    return (np.ascontiguousarray(spectrum).view(float).reshape(-1, 4) @ basis).reshape(a.shape)


def phase_correlation(first, second):
    to_planes = np.array([1j * BASIS[0], BASIS[1] + 1j * BASIS[2]])
    (f1, f2), (g1, g2) = (
        np.fft.fft2(np.tensordot(to_planes, each, (1, 2))) for each in (first, second)
    )
    cross = np.array([g1 * f1.conj() + g2 * f2.conj(), g2 * f1 - g1 * f2])
    cross /= np.maximum(_moduli(cross), 1e-300)
    correlation = _moduli(np.fft.ifft2(cross))
    peak = np.unravel_index(correlation.argmax(), correlation.shape)
    half = np.array(correlation.shape) // 2
    return (peak + half) % correlation.shape - half, correlation


def _moduli(pairs):
    return np.sqrt((pairs.real**2 + pairs.imag**2).sum(axis=0))


def lms_filter(x, wanted, taps=12, rate=0.005):
    """A sample becomes the real matrix that multiplies by it, so a step is two products."""
    w, i, j, k = np.pad(x, [(taps - 1, 0), (0, 0)]).T
    blocks = np.array([[w, i, j, k], [-i, w, -k, j], [-j, k, w, -i], [-k, -j, i, w]])
    rows = np.moveaxis(blocks, -1, 0).reshape(-1, 4)
    steps, weights, errors = rate * rows, np.zeros(4 * taps), np.empty_like(wanted)
    for t, d in enumerate(wanted):
        errors[t] = e = d - weights.dot(rows[4 * t : 4 * (t + taps)])
        weights += steps[4 * t : 4 * (t + taps)].dot(e)
    return errors, weights.reshape(taps, 4)[::-1]
