import numpy as np
import pytest

import quatreg
from examples import EPS, A, B
from quatreg import QMatrix
from quatreg.factor import inverse_cholesky, regularised_inverse_cholesky
from quatreg.testing import reference as ref

MATRICES = {
    "tall": ref.gaussian(50, 37),
    "very tall": ref.gaussian(200, 7),
    "wide": ref.gaussian(9, 40),
    "one entry": ref.gaussian(1, 1),
    "a whole panel": ref.gaussian(32, 32),
    "unitary": ref.orthonormal(35, 35),
    "repeated values": ref.with_spectrum(12, 9, [3, 3, 3, 1, 1, 1e-9, 1e-9])[0],
    "B": B,
    "zeros": np.zeros((4, 3, 4)),
    "all ones": np.ones((40, 34, 4)),
    "huge": 1e200 * A,
    "tiny": 1e-200 * A,
    "stack": ref.gaussian(2, 3, 6, 4),
    "empty": np.zeros((0, 3, 4)),
}


def assert_orthonormal(q):
    gram = ref.mul(ref.adj(q), q)
    assert ref.error(gram, np.broadcast_to(ref.eye(q.shape[-2]), gram.shape)) < 30 * EPS


@pytest.mark.parametrize("name", MATRICES)
def test_qr(on, name):
    q, r = on(quatreg.qr, MATRICES[name])
    assert ref.error(ref.mul(q, r), MATRICES[name]) < 30 * EPS
    assert_orthonormal(q)
    assert not np.tril(np.abs(r).sum(axis=-1), -1).any()
    diagonal = np.diagonal(r, axis1=-3, axis2=-2)
    assert (diagonal[..., 0, :] >= 0).all()
    assert not diagonal[..., 1:, :].any()


@pytest.mark.parametrize("name", MATRICES)
def test_svd(on, name):
    a = MATRICES[name]
    u, s, vh = on(quatreg.svd, a)
    assert ref.error(ref.mul(u * s[..., None, :, None], vh), a) < 50 * EPS
    assert ref.error(s, np.linalg.svdvals(ref.to_complex(a))[..., ::2]) < 30 * EPS
    assert_orthonormal(u)
    assert_orthonormal(ref.adj(vh))


@pytest.mark.parametrize("shape", [(5, 5), (150, 100), (60, 9, 7)])
def test_cholesky(backend, shape):
    a = ref.gaussian(*shape)
    s = backend.to_numpy(inverse_cholesky(QMatrix(backend.asarray(a)).gram()).to_array())
    assert np.abs(np.tril(np.abs(s).sum(axis=-1), -1)).max() < 100 * EPS
    q = ref.mul(a, s)
    assert ref.error(ref.mul(ref.adj(q), q), np.broadcast_to(ref.eye(shape[-1]), s.shape)) < 1e-12


def test_cholesky_of_an_indefinite_matrix_raises_and_a_shift_mends_a_singular_one():
    with pytest.raises(np.linalg.LinAlgError):
        inverse_cholesky(QMatrix(-ref.eye(3)))
    assert 0 < regularised_inverse_cholesky(QMatrix(B).gram().affine(1.0, -1e-15))[1] < 1e-12


@pytest.mark.parametrize("order", ["fro", 2, "nuc", 1, np.inf])
@pytest.mark.parametrize("scale", [1, 1e200, 1e-200])
def test_norms(on, order, scale):
    a = ref.gaussian(6, 4)
    if order in (2, "nuc"):
        wanted = np.linalg.norm(ref.to_complex(a), order) / (2 if order == "nuc" else 1)
    else:
        wanted = np.linalg.norm(np.linalg.norm(a, axis=-1), order)
    assert on(quatreg.norm, a * scale, order) / scale == pytest.approx(wanted, rel=1e-13)


def test_rank_and_condition(on):
    assert [on(quatreg.matrix_rank, m) for m in (A, B, A.swapaxes(0, 1), B.swapaxes(0, 1))] == [
        2,
        1,
        1,
        2,
    ]
    a, _ = ref.with_spectrum(9, 7, [1, 0.1, 1e-3, 1e-6])
    assert on(quatreg.matrix_rank, a) == 4
    assert on(quatreg.matrix_rank, a, rtol=1e-2) == 2
    assert on(quatreg.cond, ref.conditioned(9, 7, 1e6)[0]) == pytest.approx(1e6)
    assert on(quatreg.cond, np.zeros((2, 2, 4))) == np.inf


@pytest.mark.parametrize("rows", [75, 150])
def test_singular_values_of_square_and_tall_matrices(on, rows):
    assert on(quatreg.cond, ref.conditioned(rows, 70, 1e5)[0]) == pytest.approx(1e5)


@pytest.mark.parametrize("shape", [(7, 4), (4, 7), (90, 3), (3, 90)])
def test_penrose_residuals(on, shape):
    a, x = ref.gaussian(*shape), ref.gaussian(*shape[::-1], seed=1)
    assert on(quatreg.penrose_residuals, a, x) == pytest.approx(ref.penrose(a, x), rel=1e-12)


@pytest.mark.host_only
def test_another_svd_driver_is_tried_and_then_the_error_is_clear(monkeypatch):
    def fail(*args, **keywords):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr("quatreg_backends._kernels.chosen", lambda: None)
    monkeypatch.setattr(np.linalg, "svd", fail)
    assert ref.error(quatreg.pinv(B, solver="qsvd"), ref.adj(B) / 4) < 10 * EPS
    assert quatreg.svd(B)[1] == pytest.approx([2, 0])
    monkeypatch.setattr("scipy.linalg.svd", fail)
    for call in (lambda: quatreg.pinv(B, solver="qsvd"), lambda: quatreg.svd(B)):
        with pytest.raises(quatreg.ConvergenceError, match="either driver"):
            call()
