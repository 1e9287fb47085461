"""How a `QMatrix` prints, compares, and meets NumPy's functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quatreg.backend import Array

PUBLIC: dict[str, Callable[..., Any]] = {}
"""The public functions that a `QMatrix` hands work to, by name. Their own floor enters them."""

# NumPy's functions that would take the last two axes of the components for a matrix.
_OF_MATRICES = {"diag", "diagonal", "dot", "kron", "outer", "trace", "tril", "triu"}
# quatreg has these names too, with other arguments or results.
_DIFFERENT = {"diag", "lstsq"}


class Comparison(np.ndarray[Any, np.dtype[np.bool_]]):
    """A flag for each entry. In an `if`, it says whether the matrices are equal, or differ."""

    is_equality = True

    def __bool__(self) -> bool:
        return bool(np.asarray(self).all() if self.is_equality else np.asarray(self).any())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar or array.ndim == 0 else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def compare(a: Array, b: Array, is_equality: bool) -> Any:
    """Of the components of two matrices on the host."""
    try:
        flags = ((a == b).all(axis=-1) == is_equality).view(Comparison)
    except ValueError:  # the shapes differ
        return not is_equality
    flags.is_equality = is_equality
    return flags if a.shape[-3:] == b.shape[-3:] else not is_equality


def entries_as_text(components: Array, indent: str) -> str:
    """With NumPy's layout, precision and ellipses."""
    flat = components.reshape(-1, components.shape[-1])
    digits = min(np.get_printoptions()["precision"], 4)

    def entry(index: Any) -> str:
        parts = zip(flat[index], ("", "i", "j", "k"), strict=False)
        return "".join(f"{part + 0:+.{digits}g}{unit}" for part, unit in parts).lstrip("+")

    places = np.arange(math.prod(components.shape[:-1])).reshape(components.shape[:-1])
    return np.array2string(places, 100, separator=", ", prefix=indent, formatter={"int": entry})


def numpy_function(function: Any, arguments: Any, keywords: Any, kind: type) -> Any:
    """NumPy's linear algebra goes to ours, or is refused. All else sees the components."""
    name, module = function.__name__, function.__module__
    is_whole_norm = (
        name in ("norm", "vector_norm") and len(arguments) == 1 and "ord" not in keywords
    )
    is_of_matrices = module == "numpy.linalg" or (module == "numpy" and name in _OF_MATRICES)
    if is_whole_norm or not is_of_matrices:
        return function(
            *_on_host(arguments, kind), **{k: _on_host(v, kind) for k, v in keywords.items()}
        )
    if name == "svd" and len(arguments) == 1:
        keywords = {"full_matrices": True} | keywords
    if name not in _DIFFERENT and (ours := PUBLIC.get("matmul" if name == "dot" else name)):
        return ours(*arguments, **keywords)
    raise TypeError(
        f"{module}.{name} does not know quaternions. Use quatreg.linalg, or for the real "
        "components pass numpy.asarray(a)."
    )


def _on_host(value: Any, kind: type) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_on_host(each, kind) for each in value)
    return np.asarray(value) if isinstance(value, kind) else value
