"""A few eigenpairs or singular triplets of a matrix that may be sparse or matrix-free."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.conversion import admit
from quatreg.algebra.operators import Operator, of_functions
from quatreg.algebra.probing import balance_operator, is_hermitian
from quatreg.algebra.qmatrix import QMatrix, as_quaternion, hstack
from quatreg.algebra.scaling import moderated
from quatreg.algebra.sparse import rows_of
from quatreg.api.admission import (
    matrix,
)
from quatreg.api.array_types import Host, Kind
from quatreg.api.public import public, restored
from quatreg.api.results import EighResult, SVDResult, rescaled
from quatreg.api.shift_invert import at_an_end, nearest
from quatreg.backend import BACKENDS, Array, choose_backend, computing_on
from quatreg.checks import check_choice, check_integer, check_number
from quatreg.errors import ConfigError, ConvergenceError, InputError
from quatreg.factor import checked, truncated_svd
from quatreg.factor.extreme_eigenpairs import Goal, extreme_eigenpairs, room_needed, wanted_first
from quatreg.factor.hermitian import hermitian_part
from quatreg.factor.pivoted_lu import take_rows

# Up to this order an operator is made dense.
_DENSE_OPERATOR = 64
# Up to this order all eigenpairs of a dense matrix are computed.
_DENSE_MATRIX = 512
# A rectangular operator is made dense up to this many entries, which take 8 MB.
_DENSE_ENTRIES = 2**18
# The default of max_iter.
_MOST_ROUNDS = 5000
# The steps of subspace iteration that may go into the vectors of small singular values.
_MOST_SWEEPS = 50
# This many triplets more than were asked for speed up the last ones.
_SPARE_TRIPLETS = 2


def _eigsh_of_operator(_: Any, a: Operator, *arguments: Any, **keywords: Any) -> Any:
    return _of_operator(_eigsh, a, *arguments, **keywords)


@overload
def eigsh(
    a: Host | Operator,
    k: int = ...,
    which: str = ...,
    tol: float = ...,
    *,
    sigma: float | None = ...,
    max_iter: int | None = ...,
    seed: Any = ...,
) -> EighResult[NDArray[Any], NDArray[Any]]: ...
@overload
def eigsh(
    a: Kind,
    k: int = ...,
    which: str = ...,
    tol: float = ...,
    *,
    sigma: float | None = ...,
    max_iter: int | None = ...,
    seed: Any = ...,
) -> EighResult[Array, Kind]: ...
@public(a=matrix, operator=_eigsh_of_operator, infers_type=False)
def eigsh(
    a: QMatrix,
    k: int = 6,
    which: str = "LM",
    tol: float = 0.0,
    *,
    sigma: float | None = None,
    max_iter: int | None = None,
    seed: Any = None,
) -> object:
    """A few eigenvalues and eigenvectors of a large Hermitian matrix.

    Each pair is checked: ``A v - v w`` is at most `tol` times ``|w|``, or ``100 eps ||A||``. For an
    operator the results are arrays of the configured backend, by default NumPy's.

    :param a: a Hermitian matrix ``(n, n, 4)``, or an `Operator`.
    :param k: how many.
    :param which: ``"LM"`` for the largest in magnitude, ``"SM"`` the smallest, ``"SA"`` the lowest,
        ``"LA"`` the highest. Sparse ``"SA"`` shifts and inverts where that pays.
    :param tol: the relative residual that is enough. With 0 it is that of rounding.
    :param sigma: give the k values nearest to this, whatever `which` is, by shift and invert.
    :param max_iter: the most rounds, each of up to 25 products or of one solve, with k vectors.
    :param seed: for the random start. By default results repeat.
    :returns: an `EighResult`: k eigenvalues, ascending, and their eigenvectors ``(n, k, 4)``.
    :raises InputError: if `a` is not Hermitian.
    :raises ConvergenceError: if the pairs are not found within `max_iter`.

    .. seealso:: `eigh`, `from_sparse`, `svd`

    >>> quatreg.eigsh(quatreg.diag([3, -5, 1, 4]), 2).eigenvalues
    array([-5.,  4.])
    """
    a, exponent = moderated(a)
    a = hermitian_part(as_quaternion(a), "a")
    return _eigsh(
        a, a[..., :0, :0], exponent, k, which, tol, sigma=sigma, max_iter=max_iter, seed=seed
    )


def _eigsh(
    a: QMatrix | Operator,
    like: QMatrix,
    exponent: Array | None,
    k: int,
    which: str,
    tol: float,
    *,
    sigma: float | None,
    max_iter: int | None,
    seed: Any,
) -> EighResult[Array, QMatrix]:
    """Of ``a * 2**exponent``. `like` shows the backend and the dtype."""
    check_integer("k", k, 1)
    check_choice("which", which, ("LM", "SM", "SA", "LA"))
    if sigma is not None and not (isinstance(sigma, Real) or getattr(sigma, "shape", None) == ()):
        raise ConfigError(f"sigma must be a real number, not {sigma!r}.")
    if (sigma := 0.0 if sigma is None and which == "SM" else sigma) is not None:
        check_number("The modulus of sigma", abs(sigma))
    check_number("tol", tol or 0.0, 0, 1)
    check_integer("max_iter", rounds := _MOST_ROUNDS if max_iter is None else max_iter, 1)
    if isinstance(a, Operator) and not is_hermitian(a, like, like.eps ** (2 / 3)):
        raise InputError("a is not Hermitian. For its singular values, use svd(a, rank=k).")
    if (k := int(k)) > (n := a.shape[-1]):
        raise ConfigError(f"k={k} exceeds the order of the matrix, {n}.")
    if 0 in a.shape:
        w, v = like.zeros(n, k).column_norms(), like.zeros(n, k)
    elif _is_whole(a, k):
        w, v = checked.eigh(_dense(a, like, n))
        w, v = _selected(w, v, k, which if sigma is None else "SM", _shift(like, sigma, exponent))
    else:
        goal = Goal.of(a, like, k, float(tol or 0), int(rounds), generator(seed))
        if sigma is None or not goal.size:
            w, v = at_an_end(a, like, goal, which if sigma is None else "LM")
        else:
            w, v = nearest(a, like, goal, float(_shift(like, sigma, exponent).item()))
    return EighResult(rescaled(like, w, exponent), v)


def _shift(like: QMatrix, sigma: float | None, exponent: Array | None) -> Array:
    """On the scale of each matrix, as a column on the host."""
    powers = np.zeros(()) if exponent is None else like.backend.to_numpy(exponent)
    return np.ldexp(float(sigma or 0), -powers.astype(int))[..., None]


def operator_svd(a: Operator, rank: int, seed: Any) -> Any:
    return _of_operator(_svd, a, rank, seed)


def _svd(a: Operator, like: QMatrix, exponent: Array | None, rank: int, seed: Any) -> Any:
    tall = a.H if (is_wide := a.shape[0] < a.shape[1]) else a
    n, k = tall.shape[-1], rank + _SPARE_TRIPLETS
    is_small = _is_whole(tall, k) and math.prod(a.shape) <= _DENSE_ENTRIES
    if is_small or rank == 0 or 2 * k >= n:
        u, s, vh = checked.svd(tall @ like.identity(n, n if rank else 1))
        u, s, v = u[:, :rank], s[:rank], vh.H[:, :rank] if rank else like.zeros(n, 0)
    else:
        u, s, v = _leading_triplets(tall, like, rank, generator(seed))
    u, v = (v, u) if is_wide else (u, v)
    return SVDResult(u, rescaled(like, s, exponent), v.H)


def generator(seed: Any) -> np.random.Generator:
    """Without a seed, results repeat."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_integer("seed", seed, 0)
    return np.random.default_rng(seed or 0)


def _leading_triplets(a: Any, like: QMatrix, rank: int, rng: Any) -> tuple[QMatrix, Array, QMatrix]:
    """A^H A gives the vectors. Sweeps with A and A^H apart then mend those of small values."""
    adjoint, (_, n) = a.H, a.shape
    gram = of_functions((n, n), lambda x: adjoint @ (a @ x), lambda x: adjoint @ (a @ x), like)
    accuracy = truncated_svd.ACCURACY
    if _is_whole(gram, k := rank + _SPARE_TRIPLETS):
        _, v = _selected(*checked.eigh(_dense(gram, like, k)), k, "LA")
    else:
        _, v = extreme_eigenpairs(
            gram, like, Goal.of(gram, like, k, accuracy / 2, _MOST_ROUNDS, rng), "LM"
        )
    for _ in range(_MOST_SWEEPS):
        basis = checked.qr(a @ v)[0]
        v, s, turn = checked.svd(adjoint @ basis)
        left, s, right = basis @ turn.H[:, :rank], s[:rank], v[:, :rank]
        allowed = accuracy * s + truncated_svd.ROUNDING * like.eps * s[:1]
        if truncated_svd.holds(a, left, s, right, allowed) and truncated_svd.holds(
            adjoint, right, s, left, allowed
        ):
            return left, s, right
    raise ConvergenceError("The smallest of these singular values did not converge. Ask for fewer.")


def _of_operator(work: Callable[..., Any], a: Operator, *arguments: Any, **keywords: Any) -> Any:
    """``work(scaled, like, e, ...)``, with ``a = scaled * 2**e``, on the configured backend.

    An operator has no arrays of its own, so the results are arrays of that backend.
    """
    if a.linear == "real":
        raise InputError("An operator with linear='real' has no quaternion eigenvectors or SVD.")
    backend, rows = (choose_backend(None) or BACKENDS.find("numpy")).start(), rows_of(a)
    sample = np.zeros((0, 0, 4), float if rows is None else rows.entries.dtype)
    given = admit(backend.asarray(sample), "a")
    like = given.on(None, exactly=type(a) is Operator)
    with computing_on(like.backend):
        scaled, exponent = balance_operator(a, like, 0.0)
        result = work(scaled, like, None if exponent is None else -exponent, *arguments, **keywords)
        return restored(given, result, like.backend)


def _is_whole(a: QMatrix | Operator, k: int) -> bool:
    most = _DENSE_MATRIX if isinstance(a, QMatrix) else _DENSE_OPERATOR
    return len(a.shape) > 2 or a.shape[-1] <= max(most, 2 * room_needed(k))


def _dense(a: QMatrix | Operator, like: QMatrix, columns_at_once: int) -> QMatrix:
    if isinstance(a, QMatrix):
        return a
    identity, n = like.identity(a.shape[-1]), a.shape[-1]
    pieces = (slice(j, min(j + columns_at_once, n)) for j in range(0, n, columns_at_once))
    return hermitian_part(hstack([a @ identity[:, piece] for piece in pieces]), "a")


def _selected(w: Array, v: QMatrix, k: int, which: str, sigma: Any = 0.0) -> tuple[Array, QMatrix]:
    values = v.backend.to_numpy(w).astype(float)
    # A sigma far outside would round the differences between the values away.
    centre = np.clip(sigma, values[..., :1], values[..., -1:]) if which == "SM" else 0.0
    chosen = v.backend.asarray(np.sort(wanted_first(values - centre, which)[..., :k]))
    return v.xp.take_along_axis(w, chosen, axis=w.ndim - 1), take_rows(v.H, chosen).H
