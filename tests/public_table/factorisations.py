"""Factorisations."""

import numpy as np

import quatreg
from public_table.common import (
    FULL_RANK,
    complex_result,
    entrywise,
    expect_lu,
    expect_orthonormal,
    expect_qr,
    from_spectrum,
    hermitian,
    identity_like,
    inverse,
    is_upper,
    positive,
    rank_and_kappa,
    row,
    square,
    values,
)
from quatreg.testing import reference as ref


@row("svd")
def check_svd(call, a):
    u, s, vh = call(a, reals=(1,))
    call.expect(s, values(a))
    call.expect(ref.mul(u * s[..., None, :, None], vh), a)
    expect_orthonormal(call, u)
    expect_orthonormal(call, ref.adj(vh))
    call.expect(call(a, compute_uv=False, reals=(0,)), values(a))
    u, s, vh = call(h := hermitian(a), hermitian=True, reals=(1,))
    call.expect(s, values(a))
    call.expect(ref.mul(u * s[..., None, :, None], vh), h)
    assert ref.error(call(a, rank=2, reals=(1,))[1], values(a)[..., :2]) < 1e-4


@row("svdvals")
def check_svdvals(call, a):
    call.expect(call(a, reals=(0,)), values(a))


@row("matrix_rank")
def check_matrix_rank(call, a):
    assert np.array_equal(call(a, reals=(0,)), np.full(a.shape[:-3], rank_and_kappa(a)[0]))


@row("cond", on=FULL_RANK)
def check_cond(call, a):
    kappa = values(a)[..., 0] / values(a)[..., -1]
    call.expect(call(a, reals=(0,)), kappa, kappa.max())


@row("null_space", on=("rank-deficient", "wide", "stacked"))
def check_null_space(call, a):
    a = ref.adj(a) if a.ndim > 3 else a
    v = call(a)
    call.expect(ref.mul(v, ref.adj(v)), identity_like(a) - ref.mul(inverse(a)[0], a), 4)
    expect_orthonormal(call, v)


@row("shrink")
def check_shrink(call, a):
    u, s, vh = np.linalg.svd(ref.to_complex(a), full_matrices=False)
    wanted = ref.from_complex(u * np.maximum(s - 0.3, 0)[..., None, :] @ vh)
    call.expect(call(a, 0.3), wanted)


@row("qr")
def check_qr(call, a):
    expect_qr(call, a, *call(a))
    if not call.kind.name.startswith("dask"):
        q, r = call(a, "complete")
        assert q.shape[-2] == a.shape[-3]
        expect_qr(call, a, q, r)
    call.expect(ref.mul(ref.adj(r := call(a, "r")), r), ref.mul(ref.adj(a), a))


@row("lu")
def check_lu(call, a):
    expect_lu(call, a, *call(a, reals=(0,)))


@row("cholesky")
def check_cholesky(call, a):
    lower = call(g := positive(a))
    call.expect(ref.mul(lower, ref.adj(lower)), g)
    assert is_upper(ref.adj(lower))
    assert np.array_equal(call(g, upper=True), ref.adj(lower))


@row("eigh")
def check_eigh(call, a):
    w, v = call(h := hermitian(a), reals=(0,))
    call.expect(w, np.linalg.eigvalsh(ref.to_complex(h))[..., ::2])
    call.expect(ref.mul(v * w[..., None, :, None], ref.adj(v)), h)
    expect_orthonormal(call, v)
    b = from_spectrum(np.linspace(1, 3, h.shape[-2]), seed=3)[::-1, ::-1]
    w, v = call(h, b, reals=(0,))
    call.expect(ref.mul(b, v * w[..., None, :, None]), ref.mul(h, v), 3)
    call.expect(ref.mul(ref.adj(v), b, v), identity_like(v), 3)


@row("eigvalsh")
def check_eigvalsh(call, a):
    h = hermitian(a)
    wanted = np.linalg.eigvalsh(ref.to_complex(h))[..., ::2]
    call.expect(call(h, reals=(0,)), wanted)
    call.expect(call(h * np.tri(h.shape[-2])[..., None], UPLO="L", reals=(0,)), wanted)


@row("eigsh")
def check_eigsh(call, a):
    w, v = call(h := hermitian(a), 2, "LA", reals=(0,))
    call.expect(w, np.linalg.eigvalsh(ref.to_complex(h))[..., -4::2])
    call.expect(ref.mul(h, v), v * w[..., None, :, None])
    expect_orthonormal(call, v)


def general(a):
    """Not normal, with eigenvalues in the right half-plane and well-conditioned vectors."""
    return square(a) / values(a)[..., :1, None, None] / 2 + np.eye(n := min(a.shape[-3:-1]))[
        ..., None
    ] * (np.linspace(1, 2, n)[:, None] * [1, 0, 1, 0])


def as_entries(w):
    return np.stack([w.real, w.imag, 0 * w.real, 0 * w.real], axis=-1)


FEW = ("small", "wide", "stacked", "ill-conditioned")


@row("schur", "hessenberg", on=(*FEW, "blocked"))
def check_schur(call, a):
    t, z = call(a := square(a))
    call.expect(ref.mul(z, t, ref.adj(z)), a)
    expect_orthonormal(call, z)
    assert is_upper(t if call.function is quatreg.schur else t[..., 1:, :, :])


@row("eig", "eigvals", on=FEW)
def check_eig(call, a):
    found = call.function(call.send(a := general(a)))
    w = complex_result(call, found[0] if call.function is quatreg.eig else found)
    wanted = np.linalg.eigvals(ref.to_complex(a))
    for part in (np.real, lambda z: np.abs(z.imag)):
        call.expect(np.sort(part(w)), np.sort(part(wanted))[..., ::2], 10)
    if call.function is quatreg.eig:
        v = call.fetch(found[1])
        call.expect(ref.mul(a, v), entrywise(v, as_entries(w)[..., None, :, :]))


@row("det", "slogdet", on=FEW)
def check_det(call, a):
    wanted = values(a := general(a)).prod(axis=-1)
    if call.function is quatreg.det:
        call.expect(call(a, reals=(0,)), wanted, a.shape[-2])  # each factor has its rounding
    else:
        call.expect(np.array(call(a, reals=(0, 1))), [wanted**0, np.log(wanted)])


@row("polar")
def check_polar(call, a):
    for side in ("right", "left"):
        u, p = call(a, side)
        call.expect(ref.mul(u, p) if side == "right" else ref.mul(p, u), a)
        call.expect(
            np.linalg.eigvalsh(ref.to_complex(p))[..., ::-2][..., : min(a.shape[-3:-1])], values(a)
        )
        expect_orthonormal(call, u if a.shape[-3] >= a.shape[-2] else ref.adj(u))


@row("expm", "logm", "sqrtm", on=FEW)
def check_expm(call, a):
    function = {quatreg.expm: np.exp, quatreg.logm: np.log, quatreg.sqrtm: np.sqrt}[call.function]
    w, v = np.linalg.eig(ref.to_complex(a := general(a)))
    call.expect(call(a), ref.from_complex(v * function(w)[..., None, :] @ np.linalg.inv(v)), 3)


@row("solve_sylvester", on=FEW)
def check_solve_sylvester(call, a):
    left, right = general(a), general(ref.gaussian(3, 3))
    x = ref.gaussian(*left.shape[:-2], 3)
    call.expect(call(left, right, ref.mul(left, x) + ref.mul(x, right)), x, 3)
