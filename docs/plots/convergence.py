import matplotlib.pyplot as plt
import numpy as np

import quatreg

a = np.random.default_rng(0).standard_normal((60, 30, 4))
exact = quatreg.pinv(a)
plain = {"accelerate": False}
methods = {
    "ns": plain,
    "hyperpower": plain,
    "rsp": {"block": 10},
    "hybrid": {"block": 10},
    "cgne": plain,
}
for name, options in methods.items():
    steps = quatreg.iterates(a, name, seed=0, tol=1e-13, max_iter=60, **options)
    plt.semilogy([quatreg.norm(x - exact) / quatreg.norm(exact) for x in steps], ".-", label=name)
square = quatreg.eye(30) + a[:30] / 20
_, info = quatreg.solve(square, a[0], solver="qgmres", tol=1e-13, full_output=True)
plt.semilogy(info.history, ".-", label="qgmres")
plt.gca().set(xlabel="step", ylabel="relative error")
plt.figlegend(loc="outside right")
