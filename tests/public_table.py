"""Each public function that takes arrays, with an answer that owes nothing to the library.

A row's check takes a `Door` and a matrix. It calls the function through the door, which converts
the arguments and the results, and compares with NumPy on the complex adjoint.
"""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
from scipy.signal import convolve2d
from scipy.sparse import csr_matrix
from skimage.data import astronaut

import quatreg
from examples import psnr, real
from quatreg.testing import reference as ref
from quatreg_apps import GestureClassifier

TABLE = {}
TAKES_DASK = set()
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


def row(*names, on=ALL, dask=False):
    def enter(check):
        for name in names:
            path = name if name.startswith("quatreg") else f"quatreg.{name}"
            TABLE[path] = (check, on)
            if dask:
                TAKES_DASK.add(path)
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


def expect_orthonormal(door, q):
    door.expect(ref.mul(ref.adj(q), q), identity_like(q))


# Inverses and least squares


@row("pinv", dask=True)
def _(door, a):
    door.expect(door(a), *inverse(a))


@row("lstsq", dask=True)
def _(door, a):
    (x, kappa), b = inverse(a), right_side(a)
    door.expect(door(a, b), ref.mul(x, b), 10 * kappa)


@row("solve", on=FULL_RANK, dask=True)
def _(door, a):
    a = door.rounded(square(a))
    (x, kappa), b = inverse(a), right_side(a)
    door.expect(door(a, b), ref.mul(x, b), kappa)


@row("inv", on=FULL_RANK, dask=True)
def _(door, a):
    a = door.rounded(square(a))
    door.expect(door(a), *inverse(a))


@row("iterates", on=SOME)
def _(door, a):
    *_, last = door.function(door.send(a), "ns")
    door.expect(door.fetch(last), *inverse(a))


@row("penrose_residuals")
def _(door, a):
    x = door.rounded(ref.gaussian(*a.shape[:-3], a.shape[-2], a.shape[-3]))
    found = np.array(door(a, x, reals=(0, 1, 2, 3))).reshape(4, -1)[:, 0]
    door.expect(found, ref.penrose(*(each.reshape(-1, *each.shape[-3:])[0] for each in (a, x))))


@row("extend_pinv")
def _(door, a):
    x, kappa = inverse(a)
    door.expect(door(a[..., :-1, :], inverse(a[..., :-1, :])[0], a[..., -1:, :]), x, kappa)


@row("weighted_pinv")
def _(door, a):
    m, n = a.shape[-3:-1]
    rows, columns = (
        np.linspace(1, 3, m),
        real(np.eye(n) * 2 + np.eye(n, k=1) / 2 + np.eye(n, k=-1) / 2),
    )
    r, s = real(np.diag(rows**0.5)), real(np.linalg.inv(np.linalg.cholesky(columns[..., 0]).T))
    x, kappa = inverse(ref.mul(r, a, s))
    door.expect(door(a, door.send_real(rows), columns), ref.mul(s, x, r), 3 * kappa)


def with_index(a, index):
    """T diag(C, N) T^-1, of the order of a's shorter side, and its Drazin inverse."""
    n = min(a.shape[-3:-1])
    c, c_inverse = ref.conditioned(n - index, n - index, 3)
    whole, wanted = np.zeros((2, *a.shape[:-3], n, n, 4))
    whole[..., : n - index, : n - index, :], wanted[..., : n - index, : n - index, :] = c, c_inverse
    whole[..., n - index :, n - index :, 0] = np.eye(index, k=1)
    t, t_inverse = ref.conditioned(n, n, 2, seed=1)
    return ref.mul(t, whole, t_inverse), ref.mul(t, wanted, t_inverse)


@row("drazin", on=("small", "ill-conditioned", "stacked"))
def _(door, a):
    a, wanted = with_index(a, 2)
    door.expect(door(a), wanted, 30)


@row("group_inverse", on=("small", "ill-conditioned", "stacked"))
def _(door, a):
    a, wanted = with_index(a, 1)
    door.expect(door(a), wanted, 10)


@row("matrix_index", on=("small", "ill-conditioned", "stacked"))
def _(door, a):
    assert np.array_equal(door(with_index(a, 2)[0], reals=(0,)), np.full(a.shape[:-3], 2))


# Products, norms and entries


@row("matmul", dask=True)
def _(door, a):
    b = door.rounded(ref.gaussian(a.shape[-2], 30))
    door.expect(door(a, b), ref.mul(a, b))


@row("adjoint", dask=True)
def _(door, a):
    assert np.array_equal(door(a), ref.adj(a))


@row("norm", dask=True)
def _(door, a):
    moduli, s = np.linalg.norm(a, axis=-1), values(a)
    wanted = {"fro": np.linalg.norm(s, axis=-1), 2: s[..., 0], "nuc": s.sum(axis=-1)}
    wanted |= {1: moduli.sum(axis=-2).max(axis=-1), np.inf: moduli.sum(axis=-1).max(axis=-1)}
    for order, size in wanted.items():
        door.expect(door(a, order, reals=(0,)), size)


@row("conj", dask=True)
def _(door, a):
    assert np.array_equal(door(a), a * BARS)


@row("modulus", dask=True)
def _(door, a):
    door.expect(door(a, reals=(0,)), np.linalg.norm(a, axis=-1))


@row("multiply", dask=True)
def _(door, a):
    b = door.rounded(ref.gaussian(1, a.shape[-2]))
    door.expect(door(a, b), entrywise(a, b))


def by_eigenvalues(function, a):
    """A function of each entry, as that of its complex 2 x 2 matrix."""
    w, v = np.linalg.eig(ref.to_complex(a[..., None, None, :]))
    return ref.from_complex(v * function(w)[..., None, :] @ np.linalg.inv(v))[..., 0, 0, :]


@row("exp", "log", "unit", on=SOME, dask=True)
def _(door, a):
    functions = {quatreg.exp: np.exp, quatreg.log: np.log, quatreg.unit: lambda w: w / np.abs(w)}
    door.expect(door(a), by_eigenvalues(functions[door.function], a))


@row("power", on=SOME, dask=True)
def _(door, a):
    for p in (3, -2, 0, 0.7):
        door.expect(door(a, p), by_eigenvalues(lambda w, p=p: w**p, a))


@row("triu", "tril", on=SOME, dask=True)
def _(door, a):
    for k in (0, 1, -2):
        mask = getattr(np, door.function.__name__)(np.ones(a.shape[-3:-1]), k)
        assert np.array_equal(door(a, k), a * mask[..., None])


@row("diagonal", on=SOME, dask=True)
def _(door, a):
    found = door.function(door.send(a))
    found = found if isinstance(door.send(a), quatreg.QMatrix) else door.fetch(found)
    assert np.array_equal(found, np.diagonal(a, 0, -3, -2).mT)


def complex_result(door, result):
    found = quatreg.backend_of(result).to_numpy(result)
    assert found.dtype == np.result_type(door.kind.dtype, np.complex64)
    return found


@row("to_complex", on=SOME, dask=True)
def _(door, a):
    assert np.array_equal(complex_result(door, door.function(door.send(a))), ref.to_complex(a))


@row("from_complex", on=SOME, dask=True)
def _(door, a):
    assert np.array_equal(door.fetch(door.function(quatreg.to_complex(door.send(a))), True), a)


def fourier_matrix(n, sign):
    angles = sign * 2 * np.pi * np.outer(np.arange(n), np.arange(n))[..., None] / n
    return np.cos(angles) * [1, 0, 0, 0] + np.sin(angles) * np.array([0, 1, 2, -2]) / 3


@row("fft.fft", "fft.ifft", "fft.fft2", "fft.ifft2", on=SOME, dask=True)
def _(door, a):
    name, (m, n) = door.function.__name__, a.shape[-3:-1]
    sign, is_2d = (1 if name[0] == "i" else -1), name[-1] == "2"
    down, across = (fourier_matrix(side, sign) / side**0.5 for side in (m, n))
    left = ref.mul(across, a.swapaxes(-2, -3)).swapaxes(-2, -3)
    right = ref.mul(a, across)
    if is_2d:
        left, right = ref.mul(down, left), ref.mul(right.swapaxes(-2, -3), down).swapaxes(-2, -3)
    door.expect(door(a, [1, 2, -2], norm="ortho"), left)
    door.expect(door(a, [1, 2, -2], "right", norm="ortho"), right)


@row("from_xyzw", "to_xyzw", on=SOME, dask=True)
def _(door, a):
    order = [3, 0, 1, 2] if door.function is quatreg.from_xyzw else [1, 2, 3, 0]
    found = door.function(door.send(a))
    assert np.array_equal(
        np.asarray(found) if not door.kind.holds_reals else door.fetch(found), a[..., order]
    )


@row("from_real", on=SOME, dask=True)
def _(door, a):
    assert np.array_equal(door(door.send_real(a[..., 1]), reals=(0,)), real(a[..., 1]))


@row("diag", on=SOME, dask=True)
def _(door, a):
    s = a[..., 0, :, 1]
    assert np.array_equal(
        door(door.send_real(s), reals=(0,)), real(s[..., None] * np.eye(s.shape[-1]))
    )


@row("from_rgb", on=("stacked", "photograph"), dask=True)
def _(door, a):
    assert np.array_equal(door(door.send_real(a[..., 1:]), reals=(0,)), a * [0, 1, 1, 1])


@row("to_rgb", on=("stacked", "photograph"), dask=True)
def _(door, a):
    assert np.array_equal(door(a, reals=(0,)), a[..., 1:])


# Factorisations


@row("svd", dask=True)
def _(door, a):
    u, s, vh = door(a, reals=(1,))
    door.expect(s, values(a))
    door.expect(ref.mul(u * s[..., None, :, None], vh), a)
    expect_orthonormal(door, u)
    expect_orthonormal(door, ref.adj(vh))
    door.expect(door(a, compute_uv=False, reals=(0,)), values(a))
    u, s, vh = door(h := hermitian(a), hermitian=True, reals=(1,))
    door.expect(s, values(a))
    door.expect(ref.mul(u * s[..., None, :, None], vh), h)
    assert ref.error(door(a, rank=2, reals=(1,))[1], values(a)[..., :2]) < 1e-4


@row("svdvals", dask=True)
def _(door, a):
    door.expect(door(a, reals=(0,)), values(a))


@row("matrix_rank")
def _(door, a):
    assert np.array_equal(door(a, reals=(0,)), np.full(a.shape[:-3], rank_and_kappa(a)[0]))


@row("cond", on=FULL_RANK)
def _(door, a):
    kappa = values(a)[..., 0] / values(a)[..., -1]
    door.expect(door(a, reals=(0,)), kappa, kappa.max())


@row("null_space", on=("rank-deficient", "wide", "stacked"))
def _(door, a):
    a = ref.adj(a) if a.ndim > 3 else a
    v = door(a)
    door.expect(ref.mul(v, ref.adj(v)), identity_like(a) - ref.mul(inverse(a)[0], a), 4)
    expect_orthonormal(door, v)


@row("shrink", dask=True)
def _(door, a):
    u, s, vh = np.linalg.svd(ref.to_complex(a), full_matrices=False)
    wanted = ref.from_complex(u * np.maximum(s - 0.3, 0)[..., None, :] @ vh)
    door.expect(door(a, 0.3), wanted)


def expect_qr(door, a, q, r):
    door.expect(ref.mul(q, r), a)
    expect_orthonormal(door, q)
    assert is_upper(r)
    assert (np.diagonal(r[..., 0], 0, -2, -1) >= 0).all()


def expect_lu(door, a, rows, lower, upper):
    door.expect(ref.mul(lower, upper), np.take_along_axis(a, rows[..., None, None], -3))
    assert is_upper(upper)
    assert is_upper(ref.adj(lower))
    assert np.linalg.norm(lower, axis=-1).max() <= 2


@row("qr", dask=True)
def _(door, a):
    expect_qr(door, a, *door(a))
    if not door.kind.name.startswith("dask"):
        q, r = door(a, "complete")
        assert q.shape[-2] == a.shape[-3]
        expect_qr(door, a, q, r)
    door.expect(ref.mul(ref.adj(r := door(a, "r")), r), ref.mul(ref.adj(a), a))


@row("lu")
def _(door, a):
    expect_lu(door, a, *door(a, reals=(0,)))


@row("cholesky")
def _(door, a):
    lower = door(g := positive(a))
    door.expect(ref.mul(lower, ref.adj(lower)), g)
    assert is_upper(ref.adj(lower))
    assert np.array_equal(door(g, upper=True), ref.adj(lower))


@row("eigh")
def _(door, a):
    w, v = door(h := hermitian(a), reals=(0,))
    door.expect(w, np.linalg.eigvalsh(ref.to_complex(h))[..., ::2])
    door.expect(ref.mul(v * w[..., None, :, None], ref.adj(v)), h)
    expect_orthonormal(door, v)
    b = from_spectrum(np.linspace(1, 3, h.shape[-2]), seed=3)[::-1, ::-1]
    w, v = door(h, b, reals=(0,))
    door.expect(ref.mul(b, v * w[..., None, :, None]), ref.mul(h, v), 3)
    door.expect(ref.mul(ref.adj(v), b, v), identity_like(v), 3)


@row("eigvalsh")
def _(door, a):
    h = hermitian(a)
    wanted = np.linalg.eigvalsh(ref.to_complex(h))[..., ::2]
    door.expect(door(h, reals=(0,)), wanted)
    door.expect(door(h * np.tri(h.shape[-2])[..., None], UPLO="L", reals=(0,)), wanted)


@row("eigsh")
def _(door, a):
    w, v = door(h := hermitian(a), 2, "LA", reals=(0,))
    door.expect(w, np.linalg.eigvalsh(ref.to_complex(h))[..., -4::2])
    door.expect(ref.mul(h, v), v * w[..., None, :, None])
    expect_orthonormal(door, v)


def general(a):
    """Not normal, with eigenvalues in the right half-plane and well-conditioned vectors."""
    return square(a) / values(a)[..., :1, None, None] / 2 + np.eye(n := min(a.shape[-3:-1]))[
        ..., None
    ] * (np.linspace(1, 2, n)[:, None] * [1, 0, 1, 0])


def as_entries(w):
    return np.stack([w.real, w.imag, 0 * w.real, 0 * w.real], axis=-1)


FEW = ("small", "wide", "stacked", "ill-conditioned")


@row("schur", "hessenberg", on=(*FEW, "blocked"))
def _(door, a):
    t, z = door(a := square(a))
    door.expect(ref.mul(z, t, ref.adj(z)), a)
    expect_orthonormal(door, z)
    assert is_upper(t if door.function is quatreg.schur else t[..., 1:, :, :])


@row("eig", "eigvals", on=FEW)
def _(door, a):
    found = door.function(door.send(a := general(a)))
    w = complex_result(door, found[0] if door.function is quatreg.eig else found)
    wanted = np.linalg.eigvals(ref.to_complex(a))
    for part in (np.real, lambda z: np.abs(z.imag)):
        door.expect(np.sort(part(w)), np.sort(part(wanted))[..., ::2], 10)
    if door.function is quatreg.eig:
        v = door.fetch(found[1])
        door.expect(ref.mul(a, v), entrywise(v, as_entries(w)[..., None, :, :]))


@row("det", "slogdet", on=FEW)
def _(door, a):
    wanted = values(a := general(a)).prod(axis=-1)
    if door.function is quatreg.det:
        door.expect(door(a, reals=(0,)), wanted, a.shape[-2])  # each factor has its rounding
    else:
        door.expect(np.array(door(a, reals=(0, 1))), [wanted**0, np.log(wanted)])


@row("polar")
def _(door, a):
    for side in ("right", "left"):
        u, p = door(a, side)
        door.expect(ref.mul(u, p) if side == "right" else ref.mul(p, u), a)
        door.expect(
            np.linalg.eigvalsh(ref.to_complex(p))[..., ::-2][..., : min(a.shape[-3:-1])], values(a)
        )
        expect_orthonormal(door, u if a.shape[-3] >= a.shape[-2] else ref.adj(u))


@row("expm", "logm", "sqrtm", on=FEW)
def _(door, a):
    function = {quatreg.expm: np.exp, quatreg.logm: np.log, quatreg.sqrtm: np.sqrt}[door.function]
    w, v = np.linalg.eig(ref.to_complex(a := general(a)))
    door.expect(door(a), ref.from_complex(v * function(w)[..., None, :] @ np.linalg.inv(v)), 3)


@row("solve_sylvester", on=FEW)
def _(door, a):
    left, right = general(a), general(ref.gaussian(3, 3))
    x = ref.gaussian(*left.shape[:-2], 3)
    door.expect(door(left, right, ref.mul(left, x) + ref.mul(x, right)), x, 3)


# Operators


def expect_operator(door, operator, a):
    b, x = door.rounded(right_side(a)), door.rounded(ref.gaussian(a.shape[-2], 2))
    door.expect(door.fetch(quatreg.matmul(operator, door.send(x))), ref.mul(a, x))
    wanted, kappa = inverse(a)
    door.expect(door.fetch(quatreg.lstsq(operator, door.send(b))), ref.mul(wanted, b), 10 * kappa)


@row("toeplitz", on=("small",))
def _(door, a):
    column, first_row = a[:, 0], a[0]
    dense = np.array(
        [[column[i - j] if i >= j else first_row[j - i] for j in range(3)] for i in range(5)]
    )
    expect_operator(door, door.function(door.send_real(column), door.send_real(first_row)), dense)


@row("circulant", on=("small", "wide"))
def _(door, a):
    kernel, (h, w) = a[:3, :3], (3, 3)
    places = [(i, j) for i in range(h) for j in range(w)]
    dense = np.array([[kernel[i - p, j - q] for p, q in places] for i, j in places])
    expect_operator(door, door.function(door.send(kernel)), dense)


@row("low_rank", on=("small", "rank-deficient"))
def _(door, a):
    right = door.rounded(ref.adj(ref.orthonormal(60, a.shape[1])))
    expect_operator(door, door.function(door.send(a), door.send(right)), ref.mul(a, right))


@row("from_sparse", on=("small", "wide"))
def _(door, a):
    a = a * (np.abs(a[..., :1]) > 0.01)
    operator = door.function(*(csr_matrix(a[..., c]) for c in range(4)))
    has_none = door.kind.name == "strict"  # the array API has no sparse matrices
    with pytest.raises(quatreg.CapabilityError, match="sparse") if has_none else nullcontext():
        expect_operator(door, operator, a)


# Other algebras


def slices_of(a):
    return np.stack([a, np.flip(a, -3) / 4, np.flip(a, -2) / 8], axis=-4)


def block_circulant(t):
    return np.concatenate(
        [np.concatenate([t[..., i - j, :, :, :] for j in range(3)], -2) for i in range(3)], -3
    )


@row("tensor.matmul", on=SOME)
def _(door, a):
    t, b = slices_of(a), slices_of(ref.adj(a))
    door.expect(block_circulant(door(t, b)), ref.mul(block_circulant(t), block_circulant(b)))


@row("tensor.adjoint", on=SOME)
def _(door, a):
    assert np.array_equal(
        block_circulant(door(slices_of(a))), ref.adj(block_circulant(slices_of(a)))
    )


@row("tensor.pinv", "tensor.lstsq", on=("small", "wide", "stacked"))
def _(door, a):
    t, b = slices_of(a), slices_of(door.rounded(right_side(a)))
    x, kappa = inverse(block_circulant(t))
    if door.function is quatreg.tensor.pinv:
        door.expect(block_circulant(door(t)), x, kappa)
    else:
        door.expect(block_circulant(door(t, b)), ref.mul(x, block_circulant(b)), kappa)


def dual_part(a):
    """A change that keeps the rank."""
    m, n = a.shape[-3:-1]
    return (ref.mul(ref.gaussian(m, m), a) + ref.mul(a, ref.gaussian(n, n, seed=1))) / (m + n)


def dual_inverse(a, change):
    x, kappa = inverse(a)
    left, right = identity_like(x) - ref.mul(a, x), identity_like(a) - ref.mul(x, a)
    by_range, by_rows = (
        ref.mul(x, ref.adj(x), ref.adj(change), left),
        ref.mul(right, ref.adj(change), ref.adj(x), x),
    )
    return x, by_range + by_rows - ref.mul(x, change, x), kappa


@row("dual.matmul", on=SOME)
def _(door, a):
    change, b = dual_part(a), ref.adj(a)
    standard, dual = door((a, change), (b, 2 * b))
    door.expect(standard, ref.mul(a, b))
    door.expect(dual, ref.mul(2 * a + change, b))


@row("dual.adjoint", on=SOME)
def _(door, a):
    assert np.array_equal(door((a, 2 * a)), [ref.adj(a), 2 * ref.adj(a)])


@row("dual.pinv", on=SOME)
def _(door, a):
    x, tangent, kappa = dual_inverse(a, change := dual_part(a))
    door.expect(np.array(door((a, change))), [x, tangent], 3 * kappa)


@row("dual.lstsq", on=SOME)
def _(door, a):
    (x, tangent, kappa), b = dual_inverse(a, change := dual_part(a)), right_side(a)
    wanted = [ref.mul(x, b), ref.mul(tangent + 2 * x, b)]
    door.expect(np.array(door((a, change), (b, 2 * b))), wanted, 3 * kappa)


def split_as_real(a):
    w, x, y, z = np.moveaxis(a, -1, 0)
    return np.block([[w + y, z - x], [z + x, w - y]])


@row("split.matmul", on=SOME)
def _(door, a):
    door.expect(split_as_real(door(a, ref.adj(a))), split_as_real(a) @ split_as_real(ref.adj(a)))


@row("split.adjoint", on=SOME)
def _(door, a):
    door.expect(split_as_real(door(a).astype(float)), split_as_real(a).mT)


@row("split.pinv", "split.lstsq", on=("small", "wide", "stacked"))
def _(door, a):
    x, kappa, b = (
        np.linalg.pinv(split_as_real(a)),
        np.linalg.cond(split_as_real(a)).max(),
        right_side(a),
    )
    if door.function is quatreg.split.pinv:
        door.expect(split_as_real(door(a)), x, kappa)
    else:
        door.expect(split_as_real(door(a, b)), x @ split_as_real(b), 10 * kappa)


# The building blocks of plugins, which take a QMatrix


def block(*names, on=SOME):
    """The check gets the function, which takes and gives NumPy arrays in place of each QMatrix."""
    return lambda check: row(*names, on=on)(lambda door, a: check(door, door.as_block, a))


@block("factor.qr", on=ALL)
def _(door, qr, a):
    expect_qr(door, a, *qr(a))


@block("factor.svd", on=ALL)
def _(door, svd, a):
    u, s, vh = svd(a)
    door.expect(s, values(a))
    door.expect(ref.mul(u * s[..., None, :, None], vh), a)


@block("factor.lu")
def _(door, lu, a):
    expect_lu(door, a, *lu(a, then=lambda found: (found.rows, found.lower, found.upper)))


@block("factor.pivoted_qr", on=("small", "rank-deficient", "wide"))
def _(door, pivoted_qr, a):
    k = min(a.shape[:2])
    q, r, columns = pivoted_qr(a, then=lambda f: (f.q(k) @ f.r.identity(k), f.r, f.columns))
    door.expect(ref.mul(q, r), a[:, columns])
    expect_orthonormal(door, q)


@block("factor.inverse_triangle", on=("small", "blocked", "stacked"))
def _(door, inverse_triangle, a):
    n = a.shape[-2]
    r = a[..., :n, :, :] * np.tri(n).T[..., None] + np.eye(n)[..., None] * [1, 0, 1, 1]
    door.expect(inverse_triangle(r), *inverse(r))


@block(
    "factor.inverse_cholesky",
    "factor.regularised_inverse_cholesky",
    on=("small", "blocked", "stacked"),
)
def _(door, inverse_cholesky, a):
    s = inverse_cholesky(
        g := positive(a), then=lambda found: found[0] if isinstance(found, tuple) else found
    )
    door.expect(ref.mul(s, ref.adj(s)), *inverse(g))


@block("factor.reciprocal")
def _(door, reciprocal, a):
    door.expect(reciprocal(a[..., :1, :1, :]), ref.pinv(a[..., :1, :1, :]))


@block("algebra.embed")
def _(door, embed, a):
    m, n = a.shape[-3:-1]
    rows, columns = (np.arange(2 * side).reshape(2, -1).T.ravel() for side in (m, n))
    assert np.array_equal(embed(a), ref.to_complex(a)[..., rows, :][..., columns])


@block("algebra.unembed")
def _(door, unembed, a):
    with door.scope(matrix := quatreg.QMatrix(door.send(a))):
        assert np.array_equal(door.function(quatreg.algebra.embed(matrix), matrix), a)


@block("algebra.hstack", "algebra.vstack")
def _(door, join, a):
    axis = -2 if door.function is quatreg.algebra.hstack else -3
    assert np.array_equal(join([a, 2 * a]), np.concatenate([a, 2 * a], axis))


@block("algebra.widened")
def _(door, widened, a):
    assert widened(a).dtype == np.float64
    assert np.array_equal(widened(a), a)


@block("algebra.spectral_norm")
def _(door, spectral_norm, a):
    assert ref.error(spectral_norm(a, a, 300), values(a)[..., 0]) < 1e-3


@block("algebra.largest_eigenvalue")
def _(door, largest_eigenvalue, a):
    g = quatreg.QMatrix(door.send(positive(a)))
    found = largest_eigenvalue(g.__matmul__, right_side(positive(a), 1), 300)
    assert ref.error(found, values(positive(a))[..., 0]) < 1e-3


@block("algebra.gaussian", "algebra.probes", on=("small",))
def _(door, draw, a):
    is_random = door.function is quatreg.algebra.gaussian
    drawn = draw(a, (2000, 2), np.random.default_rng(0)) if is_random else draw(a, 2000)
    assert (drawn.shape, drawn.dtype) == ((2000, 2, 4), door.kind.dtype)
    assert abs(np.mean(drawn**2) - 1 / 4) < 0.01


# Files and applications


@row("io.write_matrix", on=SOME)
def _(door, a):
    door.function(door.folder / "a.npy", door.send(a))
    assert np.array_equal(np.load(door.folder / "a.npy"), a)


@row("io.write_image", on=("photograph",), dask=True)
def _(door, a):
    from PIL import Image

    door.function(door.folder / "a.png", door.send_real(a[..., 1:]))
    with Image.open(door.folder / "a.png") as image:
        assert np.array_equal(image, np.rint(a[..., 1:] * 255))


@row("io.write_video", on=("photograph",), dask=True)
def _(door, a):
    import av

    frame = np.rint(a[..., 1:] * 255).astype(np.uint8)
    sent = door.kind.send(frame) if door.kind.library != "numpy" else frame
    door.function(door.folder / "a.mkv", [sent, sent], 25)
    with av.open(door.folder / "a.mkv") as video:
        assert np.array_equal(
            [f.to_ndarray(format="rgb24") for f in video.decode(video=0)], [frame] * 2
        )


@row("quatreg_apps.complete", "quatreg_apps.complete_video", on=("photograph",), dask=True)
def _(door, a):
    image = door.rounded(np.linspace(0, 1, 14)[:, None, None] * a[0, :14, 1:])  # of rank one
    image = image if door.function.__name__ == "complete" else image[None]
    missing = np.eye(14, dtype=bool)
    holed = door.send_real(np.where(missing[..., None], 0, image))
    filled = door.fetch_from_application(
        door.function(holed, missing=missing, iterations=2, seed=0)
    )
    assert np.array_equal(filled[..., ~missing, :], image[..., ~missing, :])
    assert psnr(filled, image) > 35


@row("quatreg_apps.deblur", on=("photograph",), dask=True)
def _(door, a):
    image, psf = a[:16, :20, 1:], np.outer([1, 8, 1], [1, 8, 1]) / 100
    blurred = np.dstack(
        [convolve2d(plane, psf, "same", "wrap") for plane in np.moveaxis(image, -1, 0)]
    )
    options = {"prior": "tikhonov", "boundary": "periodic", "strength": 1e-9}
    sharp = door.function(door.send_real(blurred), door.send_real(psf), **options)
    assert ref.error(door.fetch_from_application(sharp), image) < 1e-5


@row("quatreg_apps.fit_filter", on=("small",), dask=True)
def _(door, a):
    x, taps = ref.gaussian(60), a[:2, 0]
    y = entrywise(x, taps[0]) + entrywise(np.pad(x, [(1, 0), (0, 0)])[:-1], taps[1])
    fitted = door.function(door.send_real(x), door.send_real(y), 2)
    door.expect(door.fetch_from_application(fitted.apply(door.send_real(x))), y)


@row("quatreg_apps.GestureClassifier", on=("small",), dask=True)
def _(door, a):
    phases = np.linspace(0, 1, 20) * np.array([3, 20] * 4)[:, None, None] + np.arange(3)[:, None]
    series = np.sin(phases) + ref.gaussian(8, 3, 5).reshape(8, 3, 20) / 20
    model = GestureClassifier(random_state=0, filters=12).fit(
        door.send_real(series[:6]), [0, 1] * 3
    )
    assert list(model.predict(door.send_real(series[6:]))) == [0, 1]
