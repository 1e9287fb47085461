"""Other algebras."""

import numpy as np

import quatreg
from public_table.common import SOME, identity_like, inverse, right_side, row
from quatreg.testing import reference as ref


def slices_of(a):
    return np.stack([a, np.flip(a, -3) / 4, np.flip(a, -2) / 8], axis=-4)


def block_circulant(t):
    return np.concatenate(
        [np.concatenate([t[..., i - j, :, :, :] for j in range(3)], -2) for i in range(3)], -3
    )


@row("tensor.matmul", on=SOME)
def check_tensor_matmul(call, a):
    t, b = slices_of(a), slices_of(ref.adj(a))
    call.expect(block_circulant(call(t, b)), ref.mul(block_circulant(t), block_circulant(b)))


@row("tensor.adjoint", on=SOME)
def check_tensor_adjoint(call, a):
    assert np.array_equal(
        block_circulant(call(slices_of(a))), ref.adj(block_circulant(slices_of(a)))
    )


@row("tensor.pinv", "tensor.lstsq", on=("small", "wide", "stacked"))
def check_tensor_pinv(call, a):
    t, b = slices_of(a), slices_of(call.rounded(right_side(a)))
    x, kappa = inverse(block_circulant(t))
    if call.function is quatreg.tensor.pinv:
        call.expect(block_circulant(call(t)), x, kappa)
    else:
        call.expect(block_circulant(call(t, b)), ref.mul(x, block_circulant(b)), kappa)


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
def check_dual_matmul(call, a):
    change, b = dual_part(a), ref.adj(a)
    standard, dual = call((a, change), (b, 2 * b))
    call.expect(standard, ref.mul(a, b))
    call.expect(dual, ref.mul(2 * a + change, b))


@row("dual.adjoint", on=SOME)
def check_dual_adjoint(call, a):
    assert np.array_equal(call((a, 2 * a)), [ref.adj(a), 2 * ref.adj(a)])


@row("dual.pinv", on=SOME)
def check_dual_pinv(call, a):
    x, tangent, kappa = dual_inverse(a, change := dual_part(a))
    call.expect(np.array(call((a, change))), [x, tangent], 3 * kappa)


@row("dual.lstsq", on=SOME)
def check_dual_lstsq(call, a):
    (x, tangent, kappa), b = dual_inverse(a, change := dual_part(a)), right_side(a)
    wanted = [ref.mul(x, b), ref.mul(tangent + 2 * x, b)]
    call.expect(np.array(call((a, change), (b, 2 * b))), wanted, 3 * kappa)


def split_as_real(a):
    w, x, y, z = np.moveaxis(a, -1, 0)
    return np.block([[w + y, z - x], [z + x, w - y]])


@row("split.matmul", on=SOME)
def check_split_matmul(call, a):
    call.expect(split_as_real(call(a, ref.adj(a))), split_as_real(a) @ split_as_real(ref.adj(a)))


@row("split.adjoint", on=SOME)
def check_split_adjoint(call, a):
    call.expect(split_as_real(call(a).astype(float)), split_as_real(a).mT)


@row("split.pinv", "split.lstsq", on=("small", "wide", "stacked"))
def check_split_pinv(call, a):
    x, kappa, b = (
        np.linalg.pinv(split_as_real(a)),
        np.linalg.cond(split_as_real(a)).max(),
        right_side(a),
    )
    if call.function is quatreg.split.pinv:
        call.expect(split_as_real(call(a)), x, kappa)
    else:
        call.expect(split_as_real(call(a, b)), x @ split_as_real(b), 10 * kappa)
