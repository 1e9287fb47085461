import matplotlib.pyplot as plt
from skimage.data import astronaut

import quatreg

u, s, vh = quatreg.svd(quatreg.from_rgb(astronaut()), rank=100)
for axes, rank in zip(plt.subplots(1, 3)[1], (10, 30, 100), strict=True):
    low = quatreg.matmul(u[:, :rank] * s[:rank, None], vh[:rank])
    axes.imshow(quatreg.to_rgb(low).clip(0, 1))
    axes.set(title=f"rank {rank}", xticks=[], yticks=[])
