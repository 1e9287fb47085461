import pickle

import numpy as np
import pytest

import quatreg
from examples import EPS, QI, QJ, QK, A
from quatreg import QMatrix
from quatreg.algebra import embed, unembed
from quatreg.testing import reference as ref

SHAPES = [
    (3, 4, 5),
    (70, 80, 90),
    (2300, 130, 126),
    (126, 2300, 130),
    (130, 126, 2300),
    (100, 100, 1),
    (1, 100, 100),
    (100, 1, 100),
    (12, 300, 20),
    (20, 300, 12),
    (200, 12, 40),
    (0, 3, 2),
    (2, 0, 3),
]


def both_ways(backend, a):
    """The same matrix as stored, and as a pending adjoint."""
    return QMatrix(backend.asarray(a)), QMatrix(backend.asarray(ref.adj(a))).H


def test_units_do_not_commute(on):
    i, j = QI[None, None], QJ[None, None]
    assert np.array_equal(on(quatreg.matmul, i, j), QK[None, None])
    assert np.array_equal(on(quatreg.matmul, j, i), -QK[None, None])


@pytest.mark.parametrize(("m", "k", "n"), SHAPES)
def test_every_form_of_the_product(backend, m, k, n):
    a, b = ref.gaussian(m, k), ref.gaussian(k, n, seed=1)
    wanted = ref.mul(a, b)
    for left in both_ways(backend, a):
        for right in both_ways(backend, b):
            assert ref.error(backend.to_numpy((left @ right).to_array()), wanted) < 10 * EPS


@pytest.mark.parametrize("n", [3, 12, 64])
def test_stacks_broadcast(on, n):
    a, b = ref.gaussian(2, 1, n, n), ref.gaussian(3, n, n, seed=1)
    assert ref.error(on(quatreg.matmul, a, b), ref.mul(a, b)) < 10 * EPS


def test_integer_products_are_exact():
    a = np.random.default_rng(0).integers(-9, 9, (80, 80, 4))
    assert np.array_equal(quatreg.matmul(a, a), ref.mul(a, a))


@pytest.mark.parametrize("shape", [(5, 3), (70, 60), (600, 40), (3000, 140), (2, 50, 40)])
def test_gram(backend, shape):
    a = ref.gaussian(*shape)
    for matrix in both_ways(backend, a):
        assert (
            ref.error(backend.to_numpy(matrix.gram().to_array()), ref.mul(ref.adj(a), a)) < 10 * EPS
        )


def test_hermitian_product(backend):
    a = ref.gaussian(300, 300)
    g = ref.mul(ref.adj(a), a)
    left, right = (QMatrix(backend.asarray(each)) for each in (g, ref.mul(g, g)))
    product = backend.to_numpy(left.hermitian_product(right).to_array())
    assert ref.error(product, ref.mul(g, g, g)) < 20 * EPS


def test_arithmetic_and_slicing():
    a, b = ref.gaussian(2, 4, 3), ref.gaussian(2, 3, 4, seed=1)
    p, q = QMatrix(a), QMatrix(b).H
    assert p.shape == q.shape == (2, 4, 3)
    assert np.allclose((p + q * 2 - p / 4).to_array(), 0.75 * a + 2 * ref.adj(b))
    assert np.array_equal(q[1, 1:3, :2].to_array(), ref.adj(b)[1, 1:3, :2])
    assert np.array_equal(q[0][-1, [2, 0]].to_array(), ref.adj(b)[0, -1:, [2, 0]].swapaxes(0, 1))
    assert np.array_equal(pickle.loads(pickle.dumps(q)).to_array(), ref.adj(b))
    with pytest.raises(quatreg.InputError, match="Cannot multiply"):
        p @ q
    with pytest.raises(quatreg.InputError, match="differ"):
        p + q.H


def test_embedding_round_trips_and_multiplies():
    a = QMatrix(A)
    assert np.array_equal(unembed(embed(a) @ embed(a), a).to_array(), ref.mul(A, A))
