"""Something for each example to work on, from the photographs that scikit-image ships."""

import numpy as np
from scipy.signal import lfilter
from skimage import data

import quatreg


def specked_photo(step=1):
    photo, rng = data.coffee()[::step, ::step] / 255, np.random.default_rng(0)
    is_speck = rng.random(photo.shape[:2]) < 0.1
    return (np.where(is_speck[..., None], rng.random(photo.shape), photo),)


def noisy_motion(samples=20_000):
    rng = np.random.default_rng(0)
    wanted = lfilter([0.02], [1, -1.96, 0.965], rng.standard_normal((samples, 3)), axis=0)
    return wanted + 0.5 * rng.standard_normal(wanted.shape), wanted


def rippling_clip(frames=60, step=4):
    """A photograph under three travelling waves of coloured light."""
    photo = data.coffee()[::step, ::step] / 255
    y, x = np.indices(photo.shape[:2]) * step
    t = np.arange(frames)[:, None, None]
    waves = np.sin(np.stack([x / 30 - t / 3, y / 20 + t / 5, (x + y) / 50 - t / 2], axis=-1))
    return (photo * (0.7 + 0.3 * waves),)


def shifted_photos(step=1):
    photo = data.hubble_deep_field()[::step, ::step] / 255
    height, width = 500 // step, 700 // step
    return photo[40:, 10:][:height, :width], photo[17:, 45:][:height, :width]


def unknown_channel(samples=5000):
    rng = np.random.default_rng(0)
    x, taps = rng.standard_normal((samples, 4)), rng.standard_normal((5, 4))
    delayed = (np.pad(x, [(k, 0), (0, 0)])[:samples] for k in range(len(taps)))
    return x, sum(map(quatreg.multiply, taps, delayed)) + 0.01 * rng.standard_normal(x.shape)


def measured_turns(side=40, noise=0.05):
    """A grid of nodes with their true orientations, and a noisy relative one for each edge."""
    rng, node = np.random.default_rng(0), np.arange(side * side).reshape(side, side)
    first, second = np.r_[node[:-1].flat, node[:, :-1].flat], np.r_[node[1:].flat, node[:, 1:].flat]
    truth = quatreg.unit(rng.standard_normal((node.size, 4)))
    errors = quatreg.exp(quatreg.from_rgb(noise * rng.standard_normal((len(first), 3))))
    turns = quatreg.multiply(truth[first], quatreg.conj(truth[second]))
    return (first, second, quatreg.multiply(errors, turns), node.size), truth
