"""Factorisations of a `quatreg.QMatrix`, unchecked and unscaled, for solvers and applications."""

from quatreg.factor.cholesky import inverse_cholesky, regularised_inverse_cholesky
from quatreg.factor.thin_qr import qr
from quatreg.factor.thin_svd import svd
from quatreg.factor.triangular import inverse_triangle, reciprocal

__all__ = [
    "inverse_cholesky",
    "inverse_triangle",
    "qr",
    "reciprocal",
    "regularised_inverse_cholesky",
    "svd",
]
