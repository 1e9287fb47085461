"""A diagonal operator with the arithmetic of `QMatrix`, so that one iteration serves both."""

from __future__ import annotations

from dataclasses import dataclass

from quatreg.backend import Array, backend_of


@dataclass(frozen=True, eq=False)
class Diagonal:
    """A real diagonal matrix, as a Fourier or cosine transform makes of a convolution.

    `quatreg.pinv` takes one with no negative entry, and returns one.
    """

    entries: Array
    """The diagonal, as a float array of any shape."""

    def __matmul__(self, other: Diagonal) -> Diagonal:
        return Diagonal(self.entries * other.entries)

    def __add__(self, other: Diagonal) -> Diagonal:
        return Diagonal(self.entries + other.entries)

    def affine(self, factor: float, shift: float) -> Diagonal:
        """``factor * self + shift * I``."""
        if factor == -1:
            return Diagonal(shift - self.entries)
        return Diagonal((self.entries if factor == 1 else factor * self.entries) + shift)

    def bounds(self) -> tuple[float, float, float]:
        """The least entry, the greatest, and the machine epsilon of their type."""
        xp, entries = backend_of(self.entries).xp, self.entries
        return float(xp.min(entries)), float(xp.max(entries)), float(xp.finfo(entries.dtype).eps)
