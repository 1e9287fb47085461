"""What someone who knows the matrix and LAPACK would write. Conversions are included.

Each works on the complex adjoint, asks for only the half of the answer that is needed, and checks
nothing. Where there is no entry here, NumPy's or PyTorch's own call is the expert's way.
"""

import numpy as np
from scipy.linalg import eigh, get_blas_funcs, get_lapack_funcs, qr, solve_triangular, svd

from peers import as_column, embed, from_column, unembed
from quatreg import Array

_BLOCK = 64


def _tall_adjoint(a: Array) -> Array:
    """In Fortran's order. That of a wide matrix is transposed, which costs nothing."""
    return embed(a).T if a.shape[0] < a.shape[1] else np.asfortranarray(embed(a))


def _from_half(half: Array, a: Array) -> Array:
    """The pseudoinverse of `a`, from the first half of the rows of that of `_tall_adjoint`."""
    first, second = np.split(half, 2, axis=1)
    pairs = (first.T, -second.T.conj()) if a.shape[0] < a.shape[1] else (first, second)
    return np.stack(pairs, axis=-1).view(a.dtype)


def pinv_by_cholesky(a: Array) -> Array:
    """For a well-conditioned matrix."""
    c, n = _tall_adjoint(a), min(a.shape[:2])
    (herk, gemm), (potrf, potri) = (
        get_blas_funcs(("herk", "gemm"), (c,)),
        get_lapack_funcs(("potrf", "potri"), (c,)),
    )
    inverse = potri(potrf(herk(1.0, c, trans=2), overwrite_a=1)[0], overwrite_c=1)[0][:n]
    inverse[:, :n] += np.triu(inverse[:, :n], 1).conj().T
    return _from_half(gemm(1.0, inverse, c, trans_b=2), a)


def pinv_by_qr(a: Array) -> Array:
    """For a photograph, which has full rank without its black lines."""
    rows, columns = a.any(axis=(1, 2)), a.any(axis=(0, 2))
    core = a[rows][:, columns]
    c, n = _tall_adjoint(core), min(core.shape[:2])
    geqrt, trtri, gemqrt = get_lapack_funcs(("geqrt", "trtri", "gemqrt"), (c,))
    packed, t, _ = geqrt(min(_BLOCK, n), c, overwrite_a=1)
    half = np.zeros((len(c), n), c.dtype, order="F")
    half[: 2 * n] = np.triu(trtri(packed[: 2 * n])[0][:n]).conj().T
    x = np.zeros((a.shape[1], a.shape[0], 4), a.dtype)
    x[np.ix_(columns, rows)] = _from_half(gemqrt(packed, t, half, overwrite_c=1)[0].conj().T, core)
    return x


def pinv_by_pivoted_qr(a: Array) -> Array:
    """For a deficient rank with a gap."""
    q, r, order = qr(_tall_adjoint(a), True, mode="economic", pivoting=True, check_finite=False)
    rank = np.count_nonzero(abs(r.diagonal()) > max(a.shape) * 2**-52 * abs(r[0, 0]))
    z, t = qr(r[:rank, np.argsort(order)].conj().T, mode="economic", check_finite=False)
    rows = solve_triangular(t, z[: len(z) // 2].conj().T, check_finite=False)
    return _from_half((q[:, :rank] @ rows).conj().T, a)


def pinv_by_eigenvectors(a: Array, rtol: float) -> Array:
    """For a large cutoff."""
    c = _tall_adjoint(a)
    w, v = eigh(get_blas_funcs("herk", (c,))(1.0, c, trans=2), lower=False, driver="evd")
    v, w = v[:, w > rtol**2 * w[-1]], w[w > rtol**2 * w[-1]]
    return _from_half((v[: len(v) // 2] / w) @ (c @ v).conj().T, a)


def lstsq(a: Array, b: Array) -> Array:
    """The normal equations, from one real product of the array as it lies in memory."""
    real, n = a.reshape(len(a), -1), a.shape[1]
    gram, right = (real.T @ real).reshape(n, 4, n, 4), (real.T @ b).reshape(n, 4, 1, 4)
    normal, projected = (np.einsum("iajb,abc->ijc", each, _CONJ_TIMES) for each in (gram, right))
    return from_column(np.linalg.solve(embed(normal), as_column(projected[:, 0])))


def solve(a: Array, b: Array) -> Array:
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (c := embed(a).T,))
    return from_column(getrs(*getrf(c, overwrite_a=1)[:2], as_column(b), trans=1)[0])


def inv(a: Array) -> Array:
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (c := embed(a).T,))
    half = np.eye(len(c), len(a), dtype=c.dtype, order="F")
    rows = getrs(*getrf(c, overwrite_a=1)[:2], half, overwrite_b=1)[0].T
    return np.stack(np.split(rows, 2, axis=1), axis=-1).view(a.dtype)


def matrix_rank(a: Array) -> int:
    """A Cholesky factor shows that a photograph has full rank without its black lines."""
    c = _tall_adjoint(a[a.any(axis=(1, 2))][:, a.any(axis=(0, 2))])
    gram = get_blas_funcs("herk", (c,))(1.0, c, trans=2)
    gram[np.diag_indices_from(gram)] -= 64 * 2**-52 * gram.trace()
    has_failed = get_lapack_funcs("potrf", (gram,))(gram, overwrite_a=1)[1]
    return int(np.linalg.matrix_rank(c) if has_failed else len(gram)) // 2


def leading_svd(a: Array, rank: int) -> tuple[Array, Array, Array]:
    """The randomised SVD, with enough power steps for four digits on a photograph."""
    c = embed(a)
    adjoint, basis = c.conj().T, np.random.default_rng(0).standard_normal((c.shape[1], 4 * rank))
    for _ in range(5):
        basis = np.linalg.qr(adjoint @ (c @ basis))[0]
    u, s, vh = svd(c @ basis, full_matrices=False, check_finite=False)
    return u[:, : 2 * rank], s[: 2 * rank : 2], vh[: 2 * rank] @ basis.conj().T


def shrink(a: Array, threshold: float) -> Array:
    """By the eigenvectors of the smaller Gram matrix, for a wide matrix or a stack."""
    c = embed(a)
    w, u = np.linalg.eigh(c @ c.conj().mT)
    weights = np.maximum(1 - threshold / np.sqrt(np.abs(w)), 0)[..., None, :]
    top = (u[..., : a.shape[-3], :] * weights) @ u.conj().mT @ c
    return np.stack(np.split(top, 2, axis=-1), axis=-1).view(a.dtype)


def pinv_of_a_stack(a: Array) -> Array:
    """The normal equations, for small tall matrices."""
    adjoint = (c := embed(a)).conj().mT
    return unembed(np.linalg.solve(adjoint @ c, adjoint))


def _conj_times() -> Array:
    """Entry (a, b, c) is component c of the conjugate of unit a times unit b."""
    units = embed(np.eye(4)[:, None, None])
    return unembed(units.conj().mT[:, None] @ units)[..., 0, 0, :]


_CONJ_TIMES = _conj_times()
