"""Diffusion on a ring by implicit steps, which share one factorisation."""

import matplotlib.pyplot as plt
import numpy as np

import quatreg

n = 200
turn = quatreg.exp([0, 0.1, 0.1, 0.1])
edges = quatreg.QMatrix(np.roll(np.eye(n), 1, axis=1)[..., None] * turn)
step = quatreg.factorize(3 * quatreg.eye(n) - edges - edges.H)  # I + the Laplacian

u = np.zeros((n, 4))
u[n // 2, 1] = 1
for axes, count in zip(plt.subplots(1, 2)[1], (5, 395), strict=True):
    for _ in range(count):
        u = step.solve(u)
    axes.plot(u[:, 1:])
    axes.set(xlabel="node")
