import matplotlib.pyplot as plt
from skimage.data import coffee

import quatreg

a = quatreg.from_rgb(coffee())  # shape (400, 600, 4)
q = quatreg.unit([1, 1, 1, 1])  # a third of a turn about the grey axis
turned = quatreg.multiply(quatreg.multiply(q, a), quatreg.conj(q))

_, (left, right) = plt.subplots(1, 2)
left.imshow(quatreg.to_rgb(a))
right.imshow(quatreg.to_rgb(turned).clip(0, 1))
