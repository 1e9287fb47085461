"""What probes show of a matrix that is known by its products."""

from collections.abc import Callable
from contextlib import suppress

from quatreg.algebra.conversion import check_finite
from quatreg.algebra.operators import Operator, of_functions
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sampling import probes
from quatreg.algebra.scaling import balance, shift
from quatreg.algebra.sparse import rows_of
from quatreg.backend import Array
from quatreg.errors import InputError

_TWO_SIDED = (
    "The operator is linear over the real numbers only, as is any that multiplies from the right, "
    "like X -> A X B. Make it with Operator(..., linear='real')."
)


def is_hermitian(a: QMatrix | Operator, like: QMatrix, allowed: float) -> bool:
    """Exactly, or else as far as probes show: ``A - A^H`` is at most that share of ``A + A^H``."""
    if a.shape[-2] != a.shape[-1]:
        return False
    if (rows := rows_of(a)) is not None and rows is rows_of(a.H):
        return True
    p = probes(like, a.shape[-1])
    ap, ah_p = a @ p, a.H @ p
    return bool((ap - ah_p).norm() <= allowed * (ap + ah_p).norm())


def balance_operator(a: Operator, like: QMatrix, floor: float) -> tuple[Operator, Array | None]:
    """Scale by what the operator does to a probe, and check that its two functions agree."""
    p, q = probes(like, a.shape[1]), probes(like, a.shape[0])
    ap, exponent, _ = balance(_first_product(a, p, like), "The operator's product", floor)
    ah_q = shift(a.H @ q, exponent)
    check_finite(ah_q, "The operator's adjoint_product")
    if a.linear == "real":  # only the real parts of the inner products agree
        mismatch = like.xp.linalg.vector_norm(((q.H @ ap - ah_q.H @ p).to_array())[..., 0])
    else:
        mismatch = (q.H @ ap - ah_q.H @ p).norm()
    if not mismatch <= _tolerance(like) * (ap.norm() + ah_q.norm()):
        raise InputError(_fault(lambda x: shift(a @ x, exponent), p, a.linear))
    if exponent is None:
        return a, None
    if rows := rows_of(a):  # it stays sparse, and its products take no further pass
        return rows.scaled(int(exponent)).as_operator(), exponent
    products = (lambda x: shift(a @ x, exponent), lambda y: shift(a.H @ y, exponent))
    return of_functions(a.shape, *products, like, a.linear), exponent


def _tolerance(like: QMatrix) -> float:
    return float(max(like.eps**0.5, 1e-4))


def _first_product(a: Operator, p: QMatrix, like: QMatrix) -> QMatrix:
    """A function that takes only as many columns as b has treats them as one unknown matrix."""
    try:
        return a @ p
    except Exception as error:
        columns, takes_those_of_b = like.shape[-1], False
        if columns not in (0, p.shape[-1]) and a.linear != "real":
            with suppress(Exception):
                takes_those_of_b = bool(a @ probes(like, a.shape[1], columns))
        if not takes_those_of_b:
            raise
        raise InputError(
            f"The operator's product takes the {columns} columns of b, but not {p.shape[-1]}. If "
            "it multiplies from the right, like X -> A X B, it is linear over the real numbers "
            "only: make it with Operator(..., linear='real'). Otherwise let it take any number."
        ) from error


def _fault(product: Callable[[QMatrix], QMatrix], p: QMatrix, linear: str) -> str:
    """Why an operator's two functions disagree."""
    ap, mixing = product(p), probes(p, p.shape[-1])
    allowed = _tolerance(p) * ap.norm()
    if not (product(p * -2.0) + ap * 2.0).norm() <= allowed:
        return "The operator's product is not linear."
    if linear != "real" and not (product(p @ mixing) - ap @ mixing).norm() <= allowed:
        return _TWO_SIDED
    return "The operator's adjoint_product is not the adjoint of its product."
