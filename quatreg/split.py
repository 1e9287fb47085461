"""Split quaternion matrices ``(..., m, n, 4)``: ``i**2 = -1``, ``j**2 = k**2 = 1`` and ``ij = k``.

``[[w + y, z - x], [z + x, w - y]]`` maps them onto all real 2m x 2n matrices, and keeps products
and the adjoint below. So the pseudoinverse is the real one, and the driver's check is of its
equations.
"""

from typing import Any

from quatreg.algebra.conversion import admit, check_finite, together
from quatreg.algebra.qmatrix import QMatrix, hstack, vstack
from quatreg.algebra.scaling import check_representable
from quatreg.api.keywords import Call
from quatreg.backend import choose_backend, computing_on
from quatreg.errors import InputError
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.kinds.least_squares import check_system

__all__ = ["adjoint", "lstsq", "matmul", "pinv"]


def matmul(a: Any, b: Any) -> Any:
    """The product. `b` may be one vector ``(n, 4)``."""
    given, other = admit(a, "a"), admit(b, "b", vector=True)
    left, right = together(given.on(choose_backend(None)), other)
    if left.shape[-1] != right.shape[-2]:
        raise InputError(f"Cannot multiply shapes {left.shape} and {right.shape}.")
    with computing_on(left.backend):
        product = check_representable(_real(left, "a") @ _real(right, "b"))
        return given.restore(_split(product), other.is_vector)


def adjoint(a: Any) -> Any:
    """``w^T - x^T i + y^T j + z^T k``. Under the usual one, ``1 + j`` has no pseudoinverse."""
    given = admit(a, "a")
    xp, data = given.matrix.xp, given.matrix.to_array()
    with computing_on(given.matrix.backend):
        check_finite(given.matrix, "a")
        w, x, y, z = (data[..., c].mT for c in range(4))
        return given.restore(given.matrix.like(xp.stack([w, -x, y, z], axis=-1)))


def pinv(a: Any, **keywords: Any) -> Any:
    """The pseudoinverse, with the keywords of `quatreg.pinv`. ``info.rank`` is the real rank."""
    call, given = Call(**keywords), admit(a, "a")
    matrix = call.place(given)
    with computing_on(matrix.backend):
        outcome = checked_pinv(call.run, _real(matrix, "a"), matrix.backend)
        return call.answer(given.restore(_split(outcome.x)), outcome, matrix.backend)


def lstsq(a: Any, b: Any, **keywords: Any) -> Any:
    """The minimum-norm least-squares solution, in the Euclidean norm of all components."""
    call, given = Call(**keywords), admit(b, "b", vector=True)
    left = call.place(admit(a, "a"))
    call.run.coarsest_eps = left.eps
    matrix, right = together(left, given)
    check_system(matrix.shape, right.shape[-2], exact=False)
    with computing_on(matrix.backend):
        outcome = checked_lstsq(call.run, _real(matrix, "a"), _real(right, "b"), exact=False)
        x = given.restore(_split(outcome.x), given.is_vector)
        return call.answer(x, outcome, matrix.backend)


def _real(a: QMatrix, name: str) -> QMatrix:
    check_finite(a, name)
    w, x, y, z = (a.like(a.to_array()[..., c : c + 1]) for c in range(4))
    return check_representable(vstack([hstack([w + y, z - x]), hstack([z + x, w - y])]))


def _split(real: QMatrix) -> QMatrix:
    xp, m, n = real.xp, real.shape[-2] // 2, real.shape[-1] // 2
    halves = xp.reshape(real.to_array()[..., 0] / 2, (*real.shape[:-2], 2, m, 2, n))
    (p, q), (r, s) = ([halves[..., i, :, j, :] for j in range(2)] for i in range(2))
    return real.like(xp.stack([p + s, r - q, p - s, r + q], axis=-1))
