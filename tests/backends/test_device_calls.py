"""What each call asks of a CUDA device, as the emulator counts it. These are counts, not times."""

from functools import partial

import numpy as np
import pytest
from scipy.sparse import diags_array

import quatreg
from quatreg.testing import reference as ref

counts = pytest.importorskip("cupy_on_cpu", reason="run by tox -e cupy").counts
pytestmark = pytest.mark.library(name="cupy")


def so_far():
    """Launches and library calls together, and waits for the device."""
    found = counts()
    return np.array([found["launches"] + found["library_calls"], found["waits"]])


def cost(function, *arrays, **keywords):
    import cupy

    call = partial(function, *map(cupy.asarray, arrays), **keywords)
    call()  # which starts the device, and sends it the probes
    before = so_far()
    result = call()
    return so_far() - before, result


def hermitian(n):
    a = ref.gaussian(n, n)
    return a + ref.adj(a)


SQUARE, TALL = ref.gaussian(256, 256), ref.gaussian(300, 256)
BUDGETS = {
    "multiply": (quatreg.multiply, [SQUARE, SQUARE[:1]], (3, 1)),
    **{
        n: (getattr(quatreg, n), [SQUARE], (3, 1))
        for n in ("exp", "log", "modulus", "unit", "conj")
    },
    "pinv, tall": (quatreg.pinv, [TALL], (45, 3)),
    "pinv, wide": (quatreg.pinv, [ref.gaussian(256, 512)], (45, 3)),
    "pinv, square": (quatreg.pinv, [SQUARE], (45, 3)),
    "pinv, very tall": (quatreg.pinv, [ref.gaussian(2000, 64)], (45, 3)),
    "solve": (quatreg.solve, [SQUARE, SQUARE[0]], (45, 3)),
    "solve, order 512": (quatreg.solve, [ref.gaussian(512, 512), ref.gaussian(512)], (45, 3)),
    "svd": (quatreg.svd, [SQUARE], (60, 4)),
    "qr": (quatreg.qr, [TALL], (60, 4)),
    "eigh": (quatreg.eigh, [hermitian(256)], (60, 4)),
    "pinv, a stack": (quatreg.pinv, [ref.gaussian(1000, 8, 6)], (8, 2)),
    "solve, a stack": (quatreg.solve, [ref.gaussian(1000, 8, 8), ref.gaussian(1000, 8, 1)], (8, 2)),
    "qr, a stack": (quatreg.qr, [ref.gaussian(1000, 8, 8)], (9, 1)),
}


@pytest.mark.parametrize("name", BUDGETS)
def test_a_call(name):
    function, arrays, most = BUDGETS[name]
    spent, _ = cost(function, *arrays)
    assert spent[0] > 0
    assert (spent <= most).all(), spent


@pytest.mark.parametrize("a", [SQUARE, TALL, ref.conditioned(256, 256, 1e6)[0]], ids=range(3))
def test_the_average_step_of_newton_schulz(a):
    spent, (_, info) = cost(quatreg.pinv, a, solver="ns", full_output=True)
    assert (spent / info.iterations <= (25, 1.5)).all(), (spent, info.iterations)


def test_a_step_of_sparse_conjugate_gradients():
    chain, marks = diags_array([-1, 2.01, -1], offsets=[-1, 0, 1], shape=(500, 500)), []
    a = quatreg.from_sparse(chain, *[0 * chain] * 3)
    solve = partial(quatreg.solve, a, solver="cg", callback=lambda *_: marks.append(so_far()))
    cost(solve, ref.gaussian(500))
    assert (np.median(np.diff(marks, axis=0), axis=0) <= (8, 1)).all()
