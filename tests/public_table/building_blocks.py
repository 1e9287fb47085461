"""The building blocks of plugins, which take a QMatrix."""

import numpy as np

import quatreg
from public_table.common import (
    ALL,
    SOME,
    expect_lu,
    expect_orthonormal,
    expect_qr,
    inverse,
    positive,
    right_side,
    row,
    values,
)
from quatreg.testing import reference as ref


def block(*names, on=SOME):
    """The check gets the function, which takes and gives NumPy arrays in place of each QMatrix."""
    return lambda check: row(*names, on=on)(lambda call, a: check(call, call.as_block, a))


@block("factor.qr", on=ALL)
def check_factor_qr(call, qr, a):
    expect_qr(call, a, *qr(a))


@block("factor.svd", on=ALL)
def check_factor_svd(call, svd, a):
    u, s, vh = svd(a)
    call.expect(s, values(a))
    call.expect(ref.mul(u * s[..., None, :, None], vh), a)


@block("factor.lu")
def check_factor_lu(call, lu, a):
    expect_lu(call, a, *lu(a, then=lambda found: (found.rows, found.lower, found.upper)))


@block("factor.pivoted_qr", on=("small", "rank-deficient", "wide"))
def check_factor_pivoted_qr(call, pivoted_qr, a):
    k = min(a.shape[:2])
    q, r, columns = pivoted_qr(a, then=lambda f: (f.q(k) @ f.r.identity(k), f.r, f.columns))
    call.expect(ref.mul(q, r), a[:, columns])
    expect_orthonormal(call, q)


@block("factor.inverse_triangle", on=("small", "blocked", "stacked"))
def check_factor_inverse_triangle(call, inverse_triangle, a):
    n = a.shape[-2]
    r = a[..., :n, :, :] * np.tri(n).T[..., None] + np.eye(n)[..., None] * [1, 0, 1, 1]
    call.expect(inverse_triangle(r), *inverse(r))


@block(
    "factor.inverse_cholesky",
    "factor.regularised_inverse_cholesky",
    on=("small", "blocked", "stacked"),
)
def check_factor_inverse_cholesky(call, inverse_cholesky, a):
    s = inverse_cholesky(
        g := positive(a), then=lambda found: found[0] if isinstance(found, tuple) else found
    )
    call.expect(ref.mul(s, ref.adj(s)), *inverse(g))


@block("factor.reciprocal")
def check_factor_reciprocal(call, reciprocal, a):
    call.expect(reciprocal(a[..., :1, :1, :]), ref.pinv(a[..., :1, :1, :]))


@block("algebra.embed")
def check_algebra_embed(call, embed, a):
    m, n = a.shape[-3:-1]
    rows, columns = (np.arange(2 * side).reshape(2, -1).T.ravel() for side in (m, n))
    assert np.array_equal(embed(a), ref.to_complex(a)[..., rows, :][..., columns])


@block("algebra.unembed")
def check_algebra_unembed(call, unembed, a):
    with call.scope(matrix := quatreg.QMatrix(call.send(a))):
        assert np.array_equal(call.function(quatreg.algebra.embed(matrix), matrix), a)


@block("algebra.hstack", "algebra.vstack")
def check_algebra_hstack(call, join, a):
    axis = -2 if call.function is quatreg.algebra.hstack else -3
    assert np.array_equal(join([a, 2 * a]), np.concatenate([a, 2 * a], axis))


@block("algebra.widened")
def check_algebra_widened(call, widened, a):
    assert widened(a).dtype == np.float64
    assert np.array_equal(widened(a), a)


@block("algebra.spectral_norm")
def check_algebra_spectral_norm(call, spectral_norm, a):
    assert ref.error(spectral_norm(a, a, 300), values(a)[..., 0]) < 1e-3


@block("algebra.largest_eigenvalue")
def check_algebra_largest_eigenvalue(call, largest_eigenvalue, a):
    g = quatreg.QMatrix(call.send(positive(a)))
    found = largest_eigenvalue(g.__matmul__, right_side(positive(a), 1), 300)
    assert ref.error(found, values(positive(a))[..., 0]) < 1e-3


@block("algebra.gaussian", "algebra.probes", on=("small",))
def check_algebra_gaussian(call, draw, a):
    is_random = call.function is quatreg.algebra.gaussian
    drawn = draw(a, (2000, 2), np.random.default_rng(0)) if is_random else draw(a, 2000)
    assert (drawn.shape, drawn.dtype) == ((2000, 2, 4), call.kind.dtype)
    assert abs(np.mean(drawn**2) - 1 / 4) < 0.01
