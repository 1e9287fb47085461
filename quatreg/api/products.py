"""The product of a caller's matrix or operator with a caller's matrix."""

from collections.abc import Sequence
from typing import Any

from quatreg.algebra.conversion import (
    admit,
    check_finite,
    check_real_beside_quaternions,
    together,
)
from quatreg.algebra.operators import Operator, applied
from quatreg.algebra.qmatrix import QMatrix, total_norm
from quatreg.algebra.scaling import check_representable
from quatreg.backend import choose_backend, computing_on
from quatreg.factor.compiled import is_on_our_kernels
from quatreg.runtime.settings import is_anything_set

# Factors whose norms multiply to less than this are finite, and their product fits in float32.
_SAFE_PRODUCT = 1e30
# With a side up to this, our kernel skips no zeros, so a NaN in a factor shows in the product.
_THIN = 8


def run_matmul(a: Any, b: Any, checked: bool = True) -> Any:
    """Unless `checked`, NaN and infinity go through, as they must in a gradient."""
    if isinstance(a, Operator):
        return applied(a, b, checked)
    named = choose_backend(None) if is_anything_set() else None
    right = admit(b, "b", vector=True)
    if right.is_vector:
        check_real_beside_quaternions(a, b)
    left = admit(a, "a")
    first, second = together(left.on(named), right)
    with computing_on(first.backend):
        product = first @ second
        if checked and not _is_surely_finite(first, second, product):
            check_finite(second, "b")
            check_finite(first, "a")
            check_representable(product)
        return left.restore(product, right.is_vector)


def product_gradients(a: Any, b: Any, g: Any, needs: Sequence[bool]) -> list[Any]:
    """``g b^H`` and ``a^H g``, as far as they are needed, without forming an adjoint."""
    given = admit(g, "The gradient")
    change = given.on(choose_backend(None) if is_anything_set() else None)
    left, right = (together(change, admit(each, "A factor"))[1] for each in (a, b))
    with computing_on(change.backend):
        return [
            given.restore(change @ right.H) if needs[0] else None,
            given.restore(left.H @ change) if needs[1] else None,
        ]


def _is_surely_finite(a: QMatrix, b: QMatrix, product: QMatrix) -> bool:
    """Reading a matrix again would take as long as its product with a vector."""
    is_thin = min(product.shape[-2:]) <= _THIN and 0 not in product.shape and 0 not in a.shape
    if is_thin and (
        is_on_our_kernels(product)
        or (b.shape[-1] == 1 and _has_no_zero(b) and total_norm(b) < _SAFE_PRODUCT)
    ):
        return total_norm(product) < _SAFE_PRODUCT
    return total_norm(a) * total_norm(b) < _SAFE_PRODUCT


def _has_no_zero(b: QMatrix) -> bool:
    """A BLAS may skip a zero, and with it a NaN in the other factor."""
    return bool(b.xp.all(b.xp.any(b.to_array() != 0, axis=-1)))
