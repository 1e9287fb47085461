"""Inverses and least squares."""

import pickle

import numpy as np

from examples import real
from public_table.common import FULL_RANK, SOME, inverse, right_side, row, square
from quatreg.testing import reference as ref


@row("pinv")
def check_pinv(call, a):
    call.expect(call(a), *inverse(a))


@row("lstsq")
def check_lstsq(call, a):
    (x, kappa), b = inverse(a), right_side(a)
    call.expect(call(a, b), ref.mul(x, b), 10 * kappa)


@row("solve", on=FULL_RANK)
def check_solve(call, a):
    a = call.rounded(square(a))
    (x, kappa), b = inverse(a), right_side(a)
    call.expect(call(a, b), ref.mul(x, b), kappa)


@row("inv", on=FULL_RANK)
def check_inv(call, a):
    a = call.rounded(square(a))
    call.expect(call(a), *inverse(a))


@row("factorize")
def check_factorize(call, a):
    (x, kappa), b, c = inverse(a), right_side(a), right_side(ref.adj(a))
    factors = call.function(call.send(a))
    call.expect(call.fetch(factors.solve(call.send(b))), ref.mul(x, b), 10 * kappa)
    # The arrays of array-api-strict do not pickle.
    loaded = factors if "strict" in call.kind.name else pickle.loads(pickle.dumps(factors))
    call.expect(call.fetch(loaded.H.solve(call.send(c))), ref.mul(ref.adj(x), c), 10 * kappa)


@row("solve_triangular", on=("small", "blocked", "stacked"))
def check_solve_triangular(call, a):
    n = a.shape[-2]
    r = a[..., :n, :, :] * np.tri(n).T[..., None] + np.eye(n)[..., None] * [1, 0, 1, 1]
    for triangle, lower in ((r, False), (ref.adj(r), True)):
        (x, kappa), b = inverse(triangle), right_side(r)
        call.expect(call(triangle, b, lower), ref.mul(x, b), kappa)


@row("iterates", on=SOME)
def check_iterates(call, a):
    *_, last = call.function(call.send(a), "ns")
    call.expect(call.fetch(last), *inverse(a))


@row("penrose_residuals")
def check_penrose_residuals(call, a):
    x = call.rounded(ref.gaussian(*a.shape[:-3], a.shape[-2], a.shape[-3]))
    found = np.array(call(a, x, reals=(0, 1, 2, 3))).reshape(4, -1)[:, 0]
    call.expect(found, ref.penrose(*(each.reshape(-1, *each.shape[-3:])[0] for each in (a, x))))


@row("extend_pinv")
def check_extend_pinv(call, a):
    x, kappa = inverse(a)
    call.expect(call(a[..., :-1, :], inverse(a[..., :-1, :])[0], a[..., -1:, :]), x, kappa)


@row("weighted_pinv")
def check_weighted_pinv(call, a):
    m, n = a.shape[-3:-1]
    rows, columns = (
        np.linspace(1, 3, m),
        real(np.eye(n) * 2 + np.eye(n, k=1) / 2 + np.eye(n, k=-1) / 2),
    )
    r, s = real(np.diag(rows**0.5)), real(np.linalg.inv(np.linalg.cholesky(columns[..., 0]).T))
    x, kappa = inverse(ref.mul(r, a, s))
    call.expect(call(a, call.send_real(rows), columns), ref.mul(s, x, r), 3 * kappa)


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
def check_drazin(call, a):
    a, wanted = with_index(a, 2)
    call.expect(call(a), wanted, 30)


@row("group_inverse", on=("small", "ill-conditioned", "stacked"))
def check_group_inverse(call, a):
    a, wanted = with_index(a, 1)
    call.expect(call(a), wanted, 10)


@row("matrix_index", on=("small", "ill-conditioned", "stacked"))
def check_matrix_index(call, a):
    assert np.array_equal(call(with_index(a, 2)[0], reals=(0,)), np.full(a.shape[:-3], 2))
