"""Whether a matrix is factored by its backend's kernels, or by the array-API code beside them."""

from quatreg.algebra.qmatrix import QMatrix, stored
from quatreg.backend.kernels import Kernels


def kernels_for(a: QMatrix) -> Kernels | None:
    kernels, operand = a.backend.kernels, stored(a)
    if kernels is None or operand.data.shape[-1] == 1 or 0 in operand.data.shape:
        return None
    return kernels if min(operand.sides) <= kernels.largest_order else None


def factors_quickly(a: QMatrix) -> bool:
    """Whether `lu`, `qr`, `pivoted_qr` and `svd` of `a` run at about the speed of products.

    Otherwise they loop over the columns in Python, and a method made of products is far quicker.
    """
    return kernels_for(a) is not None
