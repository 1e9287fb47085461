"""The table itself, its matrices, and the arithmetic that its rows share."""

from functools import cache

import numpy as np
from skimage.data import astronaut

import quatreg
from quatreg.testing import reference as ref

TABLE = {}
BARS = np.array([1, -1, -1, -1])


@cache
def matrices(dtype):
    """Between them they reach each route: one kernel call, blocks, and `auto`'s later ones."""
    kappa = 1e3 if dtype is np.float32 else 1e9
    photo = np.pad(astronaut()[60:170, 170:246] / 255, [(0, 0), (0, 0), (1, 0)])
    made = {
        "small": ref.conditioned(5, 3, 4)[0],
        "blocked": ref.conditioned(70, 66, 4)[0],
        "rank-deficient": ref.conditioned(56, 50, 4, rank=35)[0],
        "ill-conditioned": ref.conditioned(38, 36, kappa)[0],
        "wide": ref.conditioned(6, 60, 4)[0],
        "stacked": np.reshape(
            [ref.conditioned(4, 3, 4, seed=i)[0] for i in range(6)], (2, 3, 4, 3, 4)
        ),
        "photograph": photo,
    }
    return {name: a.astype(dtype).astype(float) for name, a in made.items()}


ALL = ("small", "blocked", "rank-deficient", "ill-conditioned", "wide", "stacked", "photograph")
FULL_RANK = tuple(name for name in ALL if name != "rank-deficient")
SOME = ("small", "rank-deficient", "wide", "stacked")


def row(*names, on=ALL):
    def enter(check):
        for name in names:
            path = name if name.startswith("quatreg") else f"quatreg.{name}"
            TABLE[path] = (check, on)
        return check

    return enter


def values(a):
    return np.linalg.svdvals(ref.to_complex(a))[..., ::2]


def rank_and_kappa(a):
    """A deficient matrix has a gap down to rounding, and no other has one nearly as wide."""
    s = values(a).reshape(-1, min(a.shape[-3:-1]))
    rank = 1 + int(np.argmax(np.append(s[0, 1:], 0) < 1e-5 * s[0]))
    return rank, float(np.max(s[:, 0] / s[:, rank - 1]))


def inverse(a):
    """The pseudoinverse, and kappa."""
    kappa = rank_and_kappa(a)[1]
    return ref.pinv(a, 0.5 / kappa), kappa


def right_side(a, columns=2):
    return ref.gaussian(*a.shape[:-3], a.shape[-3], columns, seed=1)


def square(a):
    """With the singular values of a."""
    return from_spectrum(values(a), seed=4)


def hermitian(a):
    s = values(a)
    return from_spectrum(s * (-1.0) ** np.arange(s.shape[-1]), seed=3)


def positive(a):
    return from_spectrum(values(a) + 1e-4 * values(a)[..., :1], seed=3)


def from_spectrum(s, seed):
    n = s.shape[-1]
    return ref.mul(
        ref.orthonormal(n, n, 3) * s[..., None, :, None], ref.adj(ref.orthonormal(n, n, seed))
    )


def identity_like(a):
    return np.zeros((*a.shape[:-3], 1, 1, 1)) + ref.eye(a.shape[-2])


def entrywise(p, q):
    return ref.mul(p[..., None, None, :], q[..., None, None, :])[..., 0, 0, :]


def is_upper(r):
    return not np.tril(np.abs(r).sum(axis=-1), -1).any()


def expect_orthonormal(call, q):
    call.expect(ref.mul(ref.adj(q), q), identity_like(q))


def expect_qr(call, a, q, r):
    call.expect(ref.mul(q, r), a)
    expect_orthonormal(call, q)
    assert is_upper(r)
    assert (np.diagonal(r[..., 0], 0, -2, -1) >= 0).all()


def expect_lu(call, a, rows, lower, upper):
    call.expect(ref.mul(lower, upper), np.take_along_axis(a, rows[..., None, None], -3))
    assert is_upper(upper)
    assert is_upper(ref.adj(lower))
    assert np.linalg.norm(lower, axis=-1).max() <= 2


def complex_result(call, result):
    found = quatreg.backend_of(result).to_numpy(result)
    assert found.dtype == np.result_type(call.kind.dtype, np.complex64)
    return found
