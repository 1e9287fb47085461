"""Building blocks for solvers and applications, beside `quatreg.QMatrix`."""

from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import hstack, vstack
from quatreg.algebra.sampling import gaussian, largest_eigenvalue, probes, ratio, spectral_norm

__all__ = [
    "Diagonal",
    "Factored",
    "embed",
    "gaussian",
    "hstack",
    "largest_eigenvalue",
    "probes",
    "ratio",
    "spectral_norm",
    "unembed",
    "vstack",
]
