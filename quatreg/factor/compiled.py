"""Who factors a matrix: its backend's kernels, the array-API code beside them, or the host."""

import math

from quatreg.algebra.conversion import moved
from quatreg.algebra.qmatrix import QMatrix
from quatreg.backend import BACKENDS
from quatreg.backend.kernels import Kernels

# Up to this many entries, the launches of a loop over columns are too small to keep a GPU busy.
_MOST_ENTRIES_FOR_THE_HOST = 2**20


def on_host(a: QMatrix) -> QMatrix | None:
    """A copy for the host to factor, where a GPU would spend its time on thousands of launches."""
    if a.backend.is_gpu and math.prod(a.shape) <= _MOST_ENTRIES_FOR_THE_HOST:
        return moved(a, BACKENDS.find("numpy"))
    return None


def kernels_for(a: QMatrix) -> Kernels | None:
    kernels = a.backend.kernels
    if kernels is None or a.components == 1 or 0 in a.shape:
        return None
    return kernels if min(a.shape[-2:]) <= kernels.largest_order else None


def factors_quickly(a: QMatrix) -> bool:
    """Whether `lu`, `qr`, `pivoted_qr` and `svd` of `a` run at about the speed of products.

    Otherwise they loop over the columns in Python, and a method made of products is far quicker.
    """
    return kernels_for(a) is not None
