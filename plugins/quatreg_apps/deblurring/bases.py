"""The transforms in which a convolution, and the Laplacian, are diagonal."""

import numpy as np

from quatreg import Array, Backend, InputError


class Fourier:
    """For a picture that wraps around.

    The transform is unitary, like the cosine one. With any other scaling NumPy would compute that
    of a float32 picture in float64, which takes three times as long.
    """

    periodic = True

    def __init__(self, backend: Backend, psf: Array, like: Array) -> None:
        self.backend, self.shape = backend, tuple(like.shape[-2:])
        height, width = self.shape
        centred = np.zeros(self.shape)
        centred[: psf.shape[0], : psf.shape[1]] = psf
        centred = np.roll(centred, (-(psf.shape[0] // 2), -(psf.shape[1] // 2)), axis=(0, 1))
        self.blur = self.forward(backend.asarray(centred * centred.size**0.5, like.dtype))
        angles = 2 * np.pi * np.fft.fftfreq(height), 2 * np.pi * np.fft.rfftfreq(width)
        self.laplacian = backend.asarray(laplacian_spectrum(*angles), like.dtype)

    def forward(self, planes: Array) -> Array:
        return self.backend.xp.fft.rfftn(planes, axes=(-2, -1), norm="ortho")

    def inverse(self, spectrum: Array) -> Array:
        return self.backend.xp.fft.irfftn(spectrum, s=self.shape, axes=(-2, -1), norm="ortho")


class Cosine:
    """For a picture that continues as its mirror image, and a symmetric PSF."""

    periodic = False

    def __init__(self, backend: Backend, psf: Array, like: Array) -> None:
        odd = np.pad(psf, [(0, 1 - side % 2) for side in psf.shape])
        if max(np.abs(odd - np.flip(odd, axis)).max() for axis in (0, 1)) > 1e-6 * odd.max():
            raise InputError(
                "The reflecting boundary needs a PSF that is symmetric about its centre, up-down "
                "and left-right. Use boundary 'unknown'."
            )
        self.backend = backend
        angles = [np.pi * np.arange(side) / side for side in like.shape[-2:]]
        down, across = (
            np.cos(np.outer(angle, np.arange(side) - side // 2))
            for angle, side in zip(angles, odd.shape, strict=True)
        )
        self.blur = backend.asarray(down @ odd @ across.T, like.dtype)
        self.laplacian = backend.asarray(laplacian_spectrum(*angles), like.dtype)

    def forward(self, planes: Array) -> Array:
        return self.backend.dct(planes)

    def inverse(self, spectrum: Array) -> Array:
        return self.backend.dct(spectrum, inverse=True)


def laplacian_spectrum(down: Array, across: Array) -> Array:
    return 4 * (np.sin(down / 2)[:, None] ** 2 + np.sin(across / 2) ** 2)
