"""Each public function that takes arrays, with an answer that owes nothing to the library.

A row's check takes a `Caller` and a matrix. The caller converts the arguments to one type of array,
and the results back. The check compares them with NumPy on the complex adjoint.
"""

from public_table import (  # noqa: F401 (each adds its rows)
    building_blocks,
    entries,
    factorisations,
    files_and_applications,
    inverses,
    operators,
    other_algebras,
)
from public_table.common import TABLE, matrices

__all__ = ["TABLE", "matrices"]
