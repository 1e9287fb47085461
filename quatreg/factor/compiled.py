"""How quickly a matrix's backend factors it."""

import math

from quatreg.algebra.conversion import moved
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import BACKENDS
from quatreg.backend.routines import offers


def factors_quickly(a: QMatrix) -> bool:
    """Whether `lu`, `qr`, `pivoted_qr` and `svd` of `a` run at about the speed of products.

    Otherwise they may loop over the columns in Python, and a method made of products is quicker.
    """
    is_for_kernels = a.components == 4 and 0 not in a.shape
    return is_for_kernels and offers(a.backend, "packed_lu", "qr", "pivoted_factors", "tall_svd")


def loops_quickly(a: QMatrix) -> bool:
    """False: a Python loop over the columns is never quicker than the library's own routines.

    It remains for the plugins that ask.
    """
    return False


def is_on_our_kernels(a: QMatrix) -> bool:
    """Whether quatreg's own C++ computes with `a`."""
    is_for_kernels = a.backend._is_trusted and a.components == 4 and 0 not in a.shape
    return is_for_kernels and a.backend.kernels is not None


def on_host(a: QMatrix) -> QMatrix | None:
    """A copy for the host to factor, where a GPU would spend its time on thousands of launches."""
    if 0 < math.prod(a.shape) <= a.backend._tuning.most_entries_for_the_host:
        return moved(a, BACKENDS.find("numpy"))
    return None
