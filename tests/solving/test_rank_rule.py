import dask.array as da
import numpy as np
import pytest

import quatreg
from examples import EPS, real
from quatreg.testing import reference as ref


@pytest.mark.parametrize("m", [300, 3000, 20_000])
def test_a_float32_line_keeps_its_intercept(on, m):
    t = np.arange(m)
    x = on(quatreg.lstsq, real(np.c_[np.ones(m), t], "f4"), real(100 + 2 * t, "f4"))
    assert x[:, 0] == pytest.approx([100, 2], rel=1e-3)


@pytest.mark.parametrize("shape", [(3, 3), (20, 16), (64, 64), (3000, 5), (200_000, 3), (400, 90)])
def test_singular_float32_is_still_seen(on, shape):
    repeated = ref.gaussian(*shape) + 3
    repeated[:, -1] = repeated[:, 0]
    product = ref.mul(ref.gaussian(shape[0], 2), ref.gaussian(2, shape[1], seed=1))
    for a, rank in ((repeated, shape[1] - 1), (product, 2), (np.full((*shape, 4), 0.1), 1)):
        assert on(quatreg.matrix_rank, a.astype("f4")) == rank
        assert on(quatreg.pinv, a.astype("f4"), full_output=True)[1].rank == rank


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_the_rank_is_judged_at_the_precision_of_a(wrap):
    (a, inverse), b = ref.conditioned(5, 5, 3, rank=2), ref.gaussian(5, 1)
    assert ref.error(quatreg.lstsq(wrap(a.astype("f4")), b), ref.mul(inverse, b)) < 1e-5
    with pytest.raises(quatreg.SingularMatrixError, match="rtol=0"):
        quatreg.solve(wrap(a.astype("f4")), b)


@pytest.mark.parametrize("solver", ["auto", "qsvd", "ns"])
def test_rtol_0_takes_a_badly_scaled_matrix(on, solver):
    scales, wanted = np.logspace(0, 30, 8)[:, None], ref.gaussian(8, 1)
    a = ref.gaussian(40, 8)
    x = on(quatreg.lstsq, a * scales, ref.mul(a, wanted), rtol=0, solver=solver)
    assert ref.error(x[:, 0] * scales, wanted[:, 0]) < 100 * EPS
    x = on(quatreg.solve, a[:8] * scales[:, None], ref.mul(a[:8], wanted) * scales[:, None], rtol=0)
    assert ref.error(x, wanted) < 1e-12
    x = on(quatreg.pinv, real(np.diag([1, 1e-2, 1e-200])), rtol=0, solver=solver)
    assert np.diag(x[..., 0]) == pytest.approx([1, 1e2, 1e200])


@pytest.mark.parametrize("n", [4, 9, 19])
def test_a_repeated_value_at_the_cutoff(on, n):
    x, info = on(quatreg.pinv, real(np.eye(n) + 1), rtol=1 / (n + 1), full_output=True)
    assert info.rank == 1 == on(quatreg.matrix_rank, real(np.eye(n) + 1), rtol=1 / (n + 1))
    assert ref.error(x, real(np.ones((n, n)) / n / (n + 1))) < 100 * EPS
