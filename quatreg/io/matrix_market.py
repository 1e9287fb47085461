"""Matrix Market files, through SciPy."""

import io
from pathlib import Path

import numpy as np

from quatreg.backend import Array
from quatreg.errors import InputError
from quatreg.io.files import check_matrix_bytes
from quatreg.text import decode


def load_matrix_market(file: Path) -> Array:
    """A dense array, real or complex."""
    from scipy.io import mminfo, mmread

    check_matrix_bytes(file.stat().st_size)
    text = decode(file)
    # SciPy's parser is C++. It runs past the end of a last line that is cut short or has a NUL.
    data = text.replace("\0", "?").encode("ascii", "replace") + b"\n"
    rows, columns, entries, _, _, symmetry = mminfo(io.BytesIO(data))
    check_matrix_bytes(16 * max(rows * columns, entries))
    if not rows * columns or (symmetry != "general" and rows != columns):
        raise InputError(f"Its header, a {symmetry} matrix of {rows} x {columns}, makes no sense.")
    matrix = mmread(io.BytesIO(data))
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
