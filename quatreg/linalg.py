"""The functions of `quatreg` that NumPy and SciPy keep under this name."""

from quatreg._moved import names_moved_to
from quatreg.api.conversions import from_xyzw, to_xyzw
from quatreg.api.determinants import det, slogdet
from quatreg.api.eigenvalues import eig, eigvals, hessenberg, schur
from quatreg.api.factorization import factorize
from quatreg.api.factors import cholesky, eigh, eigvalsh, lu, qr
from quatreg.api.inverses import inv, lstsq, pinv, solve
from quatreg.api.linalg import (
    adjoint,
    cond,
    matmul,
    matrix_rank,
    norm,
    penrose_residuals,
)
from quatreg.api.matrix_functions import expm, logm, polar, solve_sylvester, sqrtm
from quatreg.api.partial_spectra import eigsh
from quatreg.api.singular import null_space, svd, svdvals
from quatreg.api.substitution import solve_triangular
from quatreg.api.thresholding import shrink
from quatreg.api.triangles import diagonal

__all__ = [
    "adjoint",
    "cholesky",
    "cond",
    "det",
    "diagonal",
    "eig",
    "eigh",
    "eigsh",
    "eigvals",
    "eigvalsh",
    "expm",
    "factorize",
    "from_xyzw",
    "hessenberg",
    "inv",
    "logm",
    "lstsq",
    "lu",
    "matmul",
    "matrix_rank",
    "norm",
    "null_space",
    "penrose_residuals",
    "pinv",
    "polar",
    "qr",
    "schur",
    "shrink",
    "slogdet",
    "solve",
    "solve_sylvester",
    "solve_triangular",
    "sqrtm",
    "svd",
    "svdvals",
    "to_xyzw",
]
__getattr__ = names_moved_to("api.linalg", "api.factors")
