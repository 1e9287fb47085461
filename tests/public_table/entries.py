"""Products, norms and entries."""

import numpy as np

import quatreg
from examples import real
from public_table.common import BARS, SOME, complex_result, entrywise, row, values
from quatreg.testing import reference as ref


@row("matmul")
def check_matmul(call, a):
    b = call.rounded(ref.gaussian(a.shape[-2], 30))
    call.expect(call(a, b), ref.mul(a, b))


@row("adjoint")
def check_adjoint(call, a):
    assert np.array_equal(call(a), ref.adj(a))


@row("norm")
def check_norm(call, a):
    moduli, s = np.linalg.norm(a, axis=-1), values(a)
    wanted = {"fro": np.linalg.norm(s, axis=-1), 2: s[..., 0], "nuc": s.sum(axis=-1)}
    wanted |= {1: moduli.sum(axis=-2).max(axis=-1), np.inf: moduli.sum(axis=-1).max(axis=-1)}
    for order, size in wanted.items():
        call.expect(call(a, order, reals=(0,)), size)


@row("conj")
def check_conj(call, a):
    assert np.array_equal(call(a), a * BARS)


@row("modulus")
def check_modulus(call, a):
    call.expect(call(a, reals=(0,)), np.linalg.norm(a, axis=-1))


@row("multiply")
def check_multiply(call, a):
    b = call.rounded(ref.gaussian(1, a.shape[-2]))
    call.expect(call(a, b), entrywise(a, b))


def by_eigenvalues(function, a):
    """A function of each entry, as that of its complex 2 x 2 matrix."""
    w, v = np.linalg.eig(ref.to_complex(a[..., None, None, :]))
    return ref.from_complex(v * function(w)[..., None, :] @ np.linalg.inv(v))[..., 0, 0, :]


@row("exp", "log", "unit", on=SOME)
def check_exp(call, a):
    functions = {quatreg.exp: np.exp, quatreg.log: np.log, quatreg.unit: lambda w: w / np.abs(w)}
    call.expect(call(a), by_eigenvalues(functions[call.function], a))


@row("power", on=SOME)
def check_power(call, a):
    for p in (3, -2, 0, 0.7):
        call.expect(call(a, p), by_eigenvalues(lambda w, p=p: w**p, a))


@row("triu", "tril", on=SOME)
def check_triu(call, a):
    for k in (0, 1, -2):
        mask = getattr(np, call.function.__name__)(np.ones(a.shape[-3:-1]), k)
        assert np.array_equal(call(a, k), a * mask[..., None])


@row("diagonal", on=SOME)
def check_diagonal(call, a):
    found = call.function(call.send(a))
    found = found if isinstance(call.send(a), quatreg.QMatrix) else call.fetch(found)
    assert np.array_equal(found, np.diagonal(a, 0, -3, -2).mT)


@row("to_complex", on=SOME)
def check_to_complex(call, a):
    assert np.array_equal(complex_result(call, call.function(call.send(a))), ref.to_complex(a))


@row("from_complex", on=SOME)
def check_from_complex(call, a):
    assert np.array_equal(call.fetch(call.function(quatreg.to_complex(call.send(a))), True), a)


def fourier_matrix(n, sign):
    angles = sign * 2 * np.pi * np.outer(np.arange(n), np.arange(n))[..., None] / n
    return np.cos(angles) * [1, 0, 0, 0] + np.sin(angles) * np.array([0, 1, 2, -2]) / 3


@row("fft.fft", "fft.ifft", "fft.fft2", "fft.ifft2", on=SOME)
def check_fft_fft(call, a):
    name, (m, n) = call.function.__name__, a.shape[-3:-1]
    sign, is_2d = (1 if name[0] == "i" else -1), name[-1] == "2"
    down, across = (fourier_matrix(side, sign) / side**0.5 for side in (m, n))
    left = ref.mul(across, a.swapaxes(-2, -3)).swapaxes(-2, -3)
    right = ref.mul(a, across)
    if is_2d:
        left, right = ref.mul(down, left), ref.mul(right.swapaxes(-2, -3), down).swapaxes(-2, -3)
    call.expect(call(a, [1, 2, -2], norm="ortho"), left)
    call.expect(call(a, [1, 2, -2], "right", norm="ortho"), right)


@row("from_xyzw", "to_xyzw", on=SOME)
def check_from_xyzw(call, a):
    order = [3, 0, 1, 2] if call.function is quatreg.from_xyzw else [1, 2, 3, 0]
    found = call.function(call.send(a))
    assert np.array_equal(
        np.asarray(found) if not call.kind.holds_reals else call.fetch(found), a[..., order]
    )


@row("from_real", on=SOME)
def check_from_real(call, a):
    assert np.array_equal(call(call.send_real(a[..., 1]), reals=(0,)), real(a[..., 1]))


@row("diag", on=SOME)
def check_diag(call, a):
    s = a[..., 0, :, 1]
    assert np.array_equal(
        call(call.send_real(s), reals=(0,)), real(s[..., None] * np.eye(s.shape[-1]))
    )


@row("from_rgb", on=("stacked", "photograph"))
def check_from_rgb(call, a):
    assert np.array_equal(call(call.send_real(a[..., 1:]), reals=(0,)), a * [0, 1, 1, 1])


@row("to_rgb", on=("stacked", "photograph"))
def check_to_rgb(call, a):
    assert np.array_equal(call(a, reals=(0,)), a[..., 1:])
