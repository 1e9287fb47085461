"""What NumPy's functions do with a `QMatrix`. Importing this gives the class that protocol."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.determinants import det, slogdet
from quatreg.api.eigenvalues import eig, eigvals
from quatreg.api.factors import cholesky, eigh, eigvalsh, qr
from quatreg.api.inverses import inv, pinv, solve
from quatreg.api.linalg import cond, matmul, matrix_rank, norm
from quatreg.api.singular import svd, svdvals
from quatreg.api.triangles import diagonal, tril, triu

# These take the arguments of NumPy's functions of the same name, and give the same results.
_SAME: list[Callable[..., Any]] = [cholesky, cond, det, diagonal, eig, eigh, eigvals, eigvalsh, inv]
_SAME += [matmul, matrix_rank, norm, pinv, qr, slogdet, solve, svd, svdvals, tril, triu]
_OURS = {function.__name__: function for function in _SAME} | {"dot": matmul}
# Beside numpy.linalg, these would take the last two axes of the components for a matrix.
_OF_MATRICES = {"diag", "diagonal", "dot", "kron", "outer", "trace", "tril", "triu"}


def _array_function(_: QMatrix, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
    """NumPy's linear algebra goes to ours, or is refused. All else sees the components."""
    name, module = function.__name__, function.__module__
    is_whole_norm = (
        name in ("norm", "vector_norm") and len(arguments) == 1 and "ord" not in keywords
    )
    is_of_matrices = module == "numpy.linalg" or (module == "numpy" and name in _OF_MATRICES)
    if is_whole_norm or not is_of_matrices:
        return function(*_on_host(arguments), **{k: _on_host(v) for k, v in keywords.items()})
    if name == "svd" and len(arguments) == 1:
        keywords = {"full_matrices": True} | keywords
    if ours := _OURS.get(name):
        return ours(*arguments, **keywords)
    raise TypeError(
        f"{module}.{name} does not know quaternions. Use quatreg.linalg, or for the real "
        "components pass numpy.asarray(a)."
    )


def _on_host(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_on_host(each) for each in value)
    return np.asarray(value) if isinstance(value, QMatrix) else value


QMatrix.__array_function__ = _array_function  # type: ignore[attr-defined]
