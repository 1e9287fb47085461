"""JAX stands for the libraries whose arrays are immutable."""

import numpy as np
import pytest

import quatreg
from quatreg.testing import reference as ref

jax = pytest.importorskip("jax", reason="run by tox -e jax")
pytestmark = [pytest.mark.host_only, pytest.mark.library(name="jax")]


@pytest.mark.parametrize("solver", ["auto", "ns", "qsvd"])
def test_the_answer_is_a_jax_array(solver):
    a, wanted = ref.conditioned(70, 60, 3)
    x = quatreg.pinv(jax.numpy.asarray(a), solver=solver)
    assert isinstance(x, jax.Array)
    assert ref.error(x, wanted) < 1e-5


def test_the_other_functions_answer_in_kind():
    a = jax.numpy.asarray(ref.gaussian(70, 60))

    def doubling(v):
        assert isinstance(v, jax.Array)
        return 2 * v

    halved = quatreg.solve(quatreg.Operator((70, 70), doubling, doubling), a)
    gram = quatreg.QMatrix(a).gram().to_array()
    results = [halved, gram, *quatreg.svd(a), quatreg.norm(a), quatreg.qr(a.astype(int))[0]]
    assert all(isinstance(each, jax.Array) for each in results)
    assert ref.error(gram, ref.mul(ref.adj(np.array(a)), a)) < 1e-5
    assert ref.error(halved, a / 2) < 1e-5


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap])
def test_a_tracer_is_refused(transform):
    with pytest.raises(quatreg.InputError, match="outside jit"):
        transform(quatreg.pinv)(jax.numpy.ones((2, 2, 2, 4)))
