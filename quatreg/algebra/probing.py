"""What probes show of a matrix that is known by its products."""

from quatreg.algebra.conversion import check_finite
from quatreg.algebra.operators import Operator, of_functions
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance, shift
from quatreg.algebra.sparse import rows_of
from quatreg.backend import Array
from quatreg.errors import InputError


def is_hermitian(a: QMatrix | Operator, like: QMatrix, allowed: float) -> bool:
    """Exactly, or else as far as probes show: ``A - A^H`` is at most that share of ``A + A^H``."""
    if a.shape[-2] != a.shape[-1]:
        return False
    if (rows := rows_of(a)) is not None and rows is rows_of(a.H):
        return True
    p = probes(like, a.shape[-1])
    there, back = a @ p, a.H @ p
    return bool((there - back).norm() <= allowed * (there + back).norm())


def balance_operator(a: Operator, like: QMatrix, floor: float) -> tuple[Operator, Array | None]:
    """Scale by what the operator does to a probe, and check that its two functions agree."""
    p, q = probes(like, a.shape[1]), probes(like, a.shape[0])
    ap, exponent, _ = balance(a @ p, "The operator's product", floor)
    back = shift(a.H @ q, exponent)
    check_finite(back, "The operator's adjoint_product")
    mismatch = (q.H @ ap - back.H @ p).norm()
    if not mismatch <= max(like.eps**0.5, 1e-4) * (ap.norm() + back.norm()):
        raise InputError("The operator's adjoint_product is not the adjoint of its product.")
    if exponent is None:
        return a, None
    if rows := rows_of(a):  # it stays sparse, and its products take no further pass
        return rows.scaled(int(exponent)).as_operator(), exponent
    products = (lambda x: shift(a @ x, exponent), lambda y: shift(a.H @ y, exponent))
    return of_functions(a.shape, *products, like), exponent
