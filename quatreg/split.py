"""Split quaternion matrices ``(..., m, n, 4)``: ``i**2 = -1``, ``j**2 = k**2 = 1`` and ``ij = k``.

``[[w + y, z - x], [z + x, w - y]]`` maps them onto all real 2m x 2n matrices, and keeps products
and the adjoint below. So the pseudoinverse is the real one, and the driver's check is of its
equations.
"""

from typing import Any

from quatreg.algebra.conversion import check_finite
from quatreg.algebra.qmatrix import QMatrix, hstack, vstack
from quatreg.algebra.scaling import check_representable
from quatreg.api.admission import matrix, matrix_or_vector
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.errors import InputError
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.kinds.least_squares import check_system

__all__ = ["adjoint", "lstsq", "matmul", "pinv"]


@public(a=matrix, b=matrix_or_vector, infers_type=False)
def matmul(a: QMatrix, b: QMatrix) -> object:
    """The product. `b` may be one vector ``(n, 4)``.

    :param a: a matrix ``(..., m, n, 4)`` of split quaternions.
    :param b: ``(..., n, k, 4)``, or one vector ``(n, 4)``.
    :returns: ``(..., m, k, 4)``.
    :raises InputError: if the shapes do not fit.

    .. seealso:: `adjoint`, `pinv`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> np.shape(quatreg.split.matmul(a, quatreg.split.adjoint(a)))
    (5, 5, 4)
    """
    if a.shape[-1] != b.shape[-2]:
        raise InputError(f"Cannot multiply shapes {a.shape} and {b.shape}.")
    return _split(check_representable(_real(a, "a") @ _real(b, "b")))


@public(a=matrix)
def adjoint(a: QMatrix) -> QMatrix:
    """``w^T - x^T i + y^T j + z^T k``. Under the usual one, ``1 + j`` has no pseudoinverse.

    :param a: a matrix ``(..., m, n, 4)`` of split quaternions.
    :returns: ``(..., n, m, 4)``.
    :raises InputError: if `a` has another shape.

    .. seealso:: `matmul`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> np.shape(quatreg.split.adjoint(a))
    (3, 5, 4)
    """
    check_finite(a, "a")
    w, x, y, z = (a.to_array()[..., c].mT for c in range(4))
    return a.like(a.xp.stack([w, -x, y, z], axis=-1))


@public(a=matrix, solves=True, infers_type=False)
def pinv(call: Call, a: QMatrix, **keywords: Any) -> object:
    """The pseudoinverse, with the keywords of `quatreg.pinv`. ``info.rank`` is the real rank.

    :param a: a matrix ``(..., m, n, 4)`` of split quaternions.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: ``(..., n, m, 4)``.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `lstsq`, `quatreg.pinv`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> x = quatreg.split.pinv(a)
    >>> np.allclose(quatreg.split.matmul(a, quatreg.split.matmul(x, a)), a)
    True
    """
    outcome = checked_pinv(call.run, _real(a, "a"), a.backend)
    return _split(outcome.x), outcome


@public(a=matrix, b=matrix_or_vector, answers_like=1, solves=True, infers_type=False)
def lstsq(call: Call, a: QMatrix, b: QMatrix, **keywords: Any) -> object:
    """The minimum-norm least-squares solution, in the Euclidean norm of all components.

    :param a: a matrix ``(..., m, n, 4)`` of split quaternions.
    :param b: ``(..., m, k, 4)``, or one vector ``(m, 4)``.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: ``(..., n, k, 4)``.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `pinv`, `quatreg.lstsq`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> np.allclose(quatreg.split.matmul(a, quatreg.split.lstsq(a, a)), a)
    True
    """
    check_system(a.shape, b.shape[-2], exact=False)
    outcome = checked_lstsq(call.run, _real(a, "a"), _real(b, "b"), exact=False)
    return _split(outcome.x), outcome


def _real(a: QMatrix, name: str) -> QMatrix:
    check_finite(a, name)
    w, x, y, z = (a.like(a.to_array()[..., c : c + 1]) for c in range(4))
    return check_representable(vstack([hstack([w + y, z - x]), hstack([z + x, w - y])]))


def _split(real: QMatrix) -> QMatrix:
    xp, m, n = real.xp, real.shape[-2] // 2, real.shape[-1] // 2
    halves = xp.reshape(real.to_array()[..., 0] / 2, (*real.shape[:-2], 2, m, 2, n))
    (p, q), (r, s) = ([halves[..., i, :, j, :] for j in range(2)] for i in range(2))
    return real.like(xp.stack([p + s, r - q, p - s, r + q], axis=-1))
