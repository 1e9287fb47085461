"""Drazin and group inverses of T diag(C, N) T^-1, whose answer is T diag(C^-1, 0) T^-1."""

from itertools import product

import numpy as np
import pytest

import quatreg
from examples import ONE, QI, QJ, QK
from quatreg.testing import reference as ref


def built(order, index, kappa=3, blocks=1, seed=0):
    n = order + index * blocks
    t, t_inverse = ref.conditioned(n, n, 4, seed=seed + 1)
    form, inverse = np.zeros((2, n, n, 4))
    if order:
        form[:order, :order], inverse[:order, :order] = ref.conditioned(
            order, order, kappa, seed=seed
        )
    for i in range(order, n):
        if (i - order + 1) % index:
            form[i, i + 1] = QJ
    return ref.mul(t, form, t_inverse), ref.mul(t, inverse, t_inverse)


@pytest.mark.parametrize(
    ("order", "index"), [(4, 0), (5, 1), (3, 2), (4, 3), (0, 1), (0, 4), (2, 6)]
)
@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
@pytest.mark.slow
def test_the_drazin_inverse(on, order, index, scale):
    a, wanted = built(order, index, blocks=2)
    x, info = on(quatreg.drazin, a * scale, full_output=True)
    assert (on(quatreg.matrix_index, a * scale), info.rank) == (index, order)
    assert ref.error(x * scale, wanted) < 1e-11


def test_a_small_example():
    zero = 0 * ONE
    a = np.array([[QI, QJ, zero], [zero, zero, QK], [zero] * 3])
    assert quatreg.matrix_index(a) == 2
    assert ref.error(quatreg.drazin(a), [[-QI, -QJ, -ONE], [zero] * 3, [zero] * 3]) < 1e-14
    with pytest.raises(quatreg.SingularMatrixError, match=r"index 2.*drazin"):
        quatreg.group_inverse(a)


@pytest.mark.parametrize("solver", ["ns", "cgne", "lu", "qsvd"])
def test_any_solver_serves_a_stack(solver):
    a, wanted = map(np.stack, zip(built(4, 1), built(3, 1, blocks=2), strict=True))
    with quatreg.config(solver=solver):
        x, info = quatreg.group_inverse(a, full_output=True)
    assert (info.solver, info.rank) == (solver, (4, 3))
    assert ref.error(x, wanted) < 1e-8


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_right_or_reported(dtype):
    reported = 0
    for index, digits, order, seed in product((1, 2, 3, 4), range(1, 7), (4, 15), range(2)):
        kappa = 10.0 ** (digits if dtype == "f8" else digits / 2)
        a, wanted = built(order, index, kappa, seed=seed)
        try:
            x = quatreg.drazin(a.astype(dtype))
        except quatreg.ConvergenceError:
            assert kappa**index > (1e10 if dtype == "f8" else 1e2)
            reported += 1
        else:
            assert ref.error(x, wanted) < (1e-3 if dtype == "f8" else 2e-2), (index, kappa, order)
    assert reported


def test_the_command(cli):
    a, wanted = built(3, 1)
    np.save("a.npy", a)
    np.save("t.npy", np.stack([a, 2 * a, a.swapaxes(0, 1)]))
    for line, answer in (
        ("a.npy --kind drazin", wanted),
        ("a.npy --kind group --solver ns", wanted),
        ("a.npy --kind split", quatreg.split.pinv(a)),
        ("t.npy --kind tensor --transform dct", quatreg.tensor.pinv(np.load("t.npy"), "dct")),
    ):
        cli(f"pinv {line} -o x.npy")
        assert ref.error(np.load("x.npy"), answer) < 1e-12
    assert "drazin" in cli("pinv a.npy --kind drasin", status=2).err
