"""Who factors a matrix: its backend's kernels, the array-API code beside them, or the host."""

import math

from quatreg.algebra.conversion import moved
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import BACKENDS
from quatreg.backend.kernels import Kernels

# Up to this many entries, the launches of a loop over columns are too small to keep a GPU busy.
_MOST_ENTRIES_FOR_THE_HOST = 2**20
# From this order on, a step of a loop over the columns is mostly arithmetic. Having a quarter as
# much of it, the loop then beats LAPACK on the complex adjoint.
_LOOP_FROM = 600


def loops_quickly(a: QMatrix) -> bool:
    """Whether `a` is so large that, without kernels, Python's loop over its columns pays."""
    return min(a.shape[-2:]) >= _LOOP_FROM and not a.backend.is_gpu


def on_host(a: QMatrix) -> QMatrix | None:
    """A copy for the host to factor, where a GPU would spend its time on thousands of launches."""
    if a.backend.is_gpu and math.prod(a.shape) <= _MOST_ENTRIES_FOR_THE_HOST:
        return moved(a, BACKENDS.find("numpy"))
    return None


def kernels_for(a: QMatrix) -> Kernels | None:
    return None if a.components == 1 or 0 in a.shape else a.backend.kernels


def factors_quickly(a: QMatrix) -> bool:
    """Whether `lu`, `qr`, `pivoted_qr` and `svd` of `a` run at about the speed of products.

    Otherwise they loop over the columns in Python, and a method made of products is far quicker.
    """
    return kernels_for(a) is not None
