"""Factorisations of a `quatreg.QMatrix`, unchecked and unscaled, for solvers and applications."""

from quatreg.factor.cholesky import inverse_cholesky, regularised_inverse_cholesky
from quatreg.factor.compiled import factors_quickly, loops_quickly
from quatreg.factor.pivoted_lu import lu
from quatreg.factor.rank_revealing import pivoted_qr
from quatreg.factor.rank_rule import default_rtol, is_in_doubt, is_kept
from quatreg.factor.thin_qr import qr
from quatreg.factor.thin_svd import svd
from quatreg.factor.triangular import inverse_triangle, reciprocal

__all__ = [
    "default_rtol",
    "factors_quickly",
    "inverse_cholesky",
    "inverse_triangle",
    "is_in_doubt",
    "is_kept",
    "loops_quickly",
    "lu",
    "pivoted_qr",
    "qr",
    "reciprocal",
    "regularised_inverse_cholesky",
    "svd",
]
