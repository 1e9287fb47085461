import matplotlib.pyplot as plt
import numpy as np

import quatreg

t = np.linspace(0, 2 * np.pi, 200)
signal = np.stack([0 * t, np.cos(t), np.sin(2 * t), np.cos(3 * t) / 2], axis=-1)
b = signal + np.random.default_rng(0).normal(0, 0.2, signal.shape)  # a vector (200, 4)

angles = np.outer(t, np.arange(-3, 4))  # seven frequencies
a = quatreg.exp(angles[..., None] * [0, 1, 0, 0])  # a matrix (200, 7, 4)
fitted = quatreg.matmul(a, quatreg.lstsq(a, b))

plt.plot(t, b[:, 1:], ".", color="0.7", markersize=3)
plt.plot(t, fitted[:, 1:], label=["x", "y", "z"])
plt.figlegend(loc="outside right")
