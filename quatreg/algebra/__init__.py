"""Building blocks for solvers and applications, beside `quatreg.QMatrix`."""

from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.embedding import embed, unembed
from quatreg.algebra.factored import Factored
from quatreg.algebra.qmatrix import hstack, vstack, widened
from quatreg.algebra.sampling import (
    bounded,
    gaussian,
    largest_eigenvalue,
    probes,
    ratio,
    spectral_norm,
)

__all__ = [
    "Diagonal",
    "Factored",
    "bounded",
    "embed",
    "gaussian",
    "hstack",
    "largest_eigenvalue",
    "probes",
    "ratio",
    "spectral_norm",
    "unembed",
    "vstack",
    "widened",
]
