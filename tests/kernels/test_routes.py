"""The routes of `auto` on the kernels, and small problems that go through them whole."""

import numpy as np
import pytest

import quatreg
from examples import EPS
from quatreg import QMatrix
from quatreg.algebra import probes
from quatreg.algebra.qmatrix import stored
from quatreg.solving.kinds.penrose import _ConditionBounds, _Probed
from quatreg.testing import reference as ref
from quatreg_solvers import QR, QSVD, Auto

pytestmark = [pytest.mark.host_only, pytest.mark.usefixtures("kernels")]


@pytest.mark.parametrize(
    ("shape", "kappa", "rank", "route"),
    [
        ((30, 30), 1e3, None, "lu"),
        ((190, 190), 1e8, None, "lu"),
        ((40, 30), 1e10, None, "qr"),
        ((180, 200), 1e10, None, "qr"),
        ((900, 40), 10, None, "cholqr"),
        ((70, 60), 1e6, 59, "cod"),
        ((60, 70), 1e8, 20, "cod"),
        ((60, 60), 100, 45, "cod"),
        ((400, 60), 100, 45, "cod"),
        ((70, 60), 1e19, None, "qsvd"),
    ],
)
def test_the_route_is_named_and_works_by_that_name(shape, kappa, rank, route):
    a, wanted = ref.conditioned(*shape, kappa, rank)
    x, info = quatreg.pinv(a, full_output=True)
    by_name = quatreg.pinv(a, solver=info.solver)
    assert info.solver == route
    if route != "qsvd":
        assert info.rank == (rank or min(shape))
        bound = 100 * kappa * EPS
        assert max(ref.error(x, wanted), ref.error(by_name, wanted), *ref.penrose(a, x)) < bound


@pytest.mark.parametrize("tail", [1e-14, 1e-12, 1e-10])
def test_cod_drops_values_above_rounding_as_the_svd_would(tail):
    a, _ = ref.with_spectrum(60, 50, np.r_[np.linspace(1, 0.1, 30), np.full(20, tail)])
    x, info = quatreg.pinv(a, rtol=1e-6, full_output=True)
    assert (info.solver, info.rank) == ("cod", 30)
    assert ref.error(x, ref.pinv(a, 1e-6)) < 100 * 10 * EPS


@pytest.mark.parametrize("n", [60, 200])
def test_large_pivot_growth_goes_on_to_qr(n):
    wilkinson = np.eye(n) - np.tril(np.ones((n, n)), -1) * 0.99
    wilkinson[:, -1] = np.linspace(1, 0.5, n)
    a, b = wilkinson[..., None] * [0.5, 0.5, -0.5, 0.5], ref.gaussian(n, 1)
    x, info = quatreg.solve(a, b, full_output=True)
    assert info.solver == "qr"
    assert ref.error(ref.mul(a, x), b) < 1000 * EPS
    assert ref.error(quatreg.pinv(a), ref.pinv(a)) < 100 * np.linalg.cond(wilkinson) * EPS


def test_a_rank_that_pivoting_misses_is_still_found():
    n, angle = 90, 1.2
    kahan = np.sin(angle) ** np.arange(n)[:, None] * (np.eye(n) - np.cos(angle) * np.tri(n, k=-1).T)
    a = (kahan * (1 - 1e-9) ** np.arange(n))[..., None] * [1, 0, 0, 0]
    x, info = quatreg.pinv(a, rtol=1e-10, full_output=True)
    assert info.rank == n - 1
    assert ref.error(x, ref.pinv(a, 1e-10)) < 1e-10


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("count", [(), (3,), (4,), (17,), (5, 7)])
@pytest.mark.parametrize("ridge", [0.0, 0.3, 1e9])
def test_small_problems_and_stacks(dtype, count, ridge):
    for m, n in ((1, 1), (4, 4), (8, 6), (6, 8), (5, 1), (17, 17), (30, 18), (18, 30)):
        a = (ref.gaussian(*count, m, n) / 4 + np.eye(m, n)[..., None] * 3).astype(dtype)
        b, wanted = ref.gaussian(*count, m, 3, seed=1).astype(dtype), ref.ridge_inverse(a, ridge)
        x, info = quatreg.pinv(a, ridge=ridge, full_output=True)
        assert info.solver in ("lu", "qr")
        assert ref.error(x, wanted) < 50 * np.finfo(dtype).eps
        x, info = quatreg.lstsq(a, b, ridge=ridge, full_output=True)
        assert info.solver in ("lu", "qr")
        assert ref.error(x, ref.mul(wanted, b)) < 50 * np.finfo(dtype).eps


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", [(37, 9, 5), (20, 28, 192), (4, 3, 3)])
@pytest.mark.parametrize("ridge", [0.0, 2.0])
def test_real_stacks(dtype, shape, ridge):
    a = (ref.gaussian(*shape)[..., :1] / 4 + 3 * np.eye(*shape[1:])[..., None]).astype(dtype)
    wanted = ref.ridge_inverse(a * [1, 0, 0, 0], ridge)[..., :1]
    matrix = QMatrix.wrap(a, quatreg.backend_of(a))
    x, info = quatreg.pinv(matrix, ridge=ridge, full_output=True)
    assert info.solver == "qr"
    assert ref.error(x.to_array(), wanted) < 50 * np.finfo(dtype).eps
    flipped = quatreg.pinv(matrix.H, ridge=ridge).H.to_array()
    assert ref.error(flipped, wanted) < 50 * np.finfo(dtype).eps


def test_members_that_do_not_pass_go_the_usual_way():
    a, b = ref.gaussian(21, 5, 5), ref.gaussian(21, 5, 1, seed=1)
    a[3], a[9, :, 1], a[20] = 0, a[9, :, 0], a[20] * 1e-200
    x, info = quatreg.lstsq(a, b, full_output=True)
    assert [info.rank[i] for i in (0, 3, 9, 20)] == [5, 0, 4, 5]
    assert max(map(ref.error, x, ref.mul(ref.pinv(a), b))) < 1e-12
    with pytest.raises(quatreg.SingularMatrixError):
        quatreg.solve(a, b)
    for spoilt in (b, a):
        spoilt[12, 0, 0, 0] = np.nan
        with pytest.raises(quatreg.InputError, match="NaN"):
            quatreg.lstsq(a, b)


@pytest.mark.parametrize("method", ["qr", "qr in lanes"])
@pytest.mark.parametrize("products", [1, 2])
def test_the_kernel_measures_what_the_driver_measures(kernels, method, products):
    a = QMatrix(ref.conditioned(12, 9, 1e9)[0])
    vectors = (probes(a, 9).to_array(), probes(a, 12).to_array())
    x, (error, kappa) = kernels.solve_small(method, stored(a), None, 0.0, vectors, products)
    probed = _Probed(a, QMatrix(x))
    errors = probed.errors(QR(), 0.0)
    bounds = _ConditionBounds(probed)
    if products == 2:
        bounds.sharpen()
    assert kappa == pytest.approx(bounds.least, rel=1e-6)
    # Both errors are rounding, and the measuring rounds differently.
    assert 0.2 < error / max(errors) < 5


def test_a_subclass_of_auto_keeps_its_own_routes():
    class Careful(Auto):
        def routes(self, problem):
            return (QSVD(),)

    assert quatreg.pinv(ref.gaussian(3, 3), solver=Careful(), full_output=True)[1].solver == "qsvd"
