"""What a user of NumPy types from habit, and QMatrix as an array of quaternions."""

import pickle

import numpy as np
import pytest
import quaternion
import scipy.linalg

import quatreg
from examples import QI, real
from quatreg import QMatrix
from quatreg.testing import reference as ref

A = ref.gaussian(4, 4)
POSITIVE = ref.mul(ref.adj(A), A)


def test_results_have_numpys_fields():
    assert quatreg.svd(A)._fields == np.linalg.svd(np.eye(2))._fields
    assert quatreg.qr(A)._fields == np.linalg.qr(np.eye(2))._fields
    assert quatreg.eigh(POSITIVE)._fields == np.linalg.eigh(np.eye(2))._fields
    assert np.array_equal(pickle.loads(pickle.dumps(quatreg.svd(A))).S, quatreg.svd(A)[1])
    assert all(getattr(quatreg.linalg, n) is getattr(quatreg, n) for n in quatreg.linalg.__all__)


@pytest.mark.parametrize("uplo", ["L", "U"])
def test_uplo_reads_one_triangle(uplo):
    a = np.random.default_rng(0).standard_normal((5, 5))
    spoilt = real(a) + np.eye(5)[..., None] * QI
    spoilt[(0, 4) if uplo == "L" else (4, 0)] = np.nan
    assert ref.error(quatreg.eigh(spoilt, UPLO=uplo)[0], np.linalg.eigvalsh(a, uplo)) < 1e-14


@pytest.mark.parametrize(("a_scale", "b_scale"), [(1, 1), (1e100, 1e-150), (1e-200, 1e-201)])
def test_the_generalised_problem_is_scipys(a_scale, b_scale):
    a, b = A + ref.adj(A), np.stack([POSITIVE, POSITIVE + ref.eye(4)])
    w, v = quatreg.eigh(a * a_scale, b * b_scale)
    wanted = [scipy.linalg.eigvalsh(ref.to_complex(a), ref.to_complex(each))[::2] for each in b]
    assert ref.error(w * (b_scale / a_scale), wanted) < 1e-12
    assert ref.error(ref.mul(ref.adj(v), b * b_scale, v), [ref.eye(4)] * 2) < 1e-12
    with pytest.raises(quatreg.NotPositiveDefiniteError, match="b is not"):
        quatreg.eigh(a, a)


def test_absolute_cutoffs():
    a = ref.with_spectrum(7, 5, [10, 3, 0.5, 0.01])[0]
    stack = np.stack([a, a / 10, a / 1000])
    wanted = [ref.from_complex(scipy.linalg.pinv(ref.to_complex(each), atol=0.1)) for each in stack]
    assert ref.error(quatreg.pinv(stack, atol=0.1), wanted) < 1e-13
    assert quatreg.pinv(a, atol=0.1, rtol=0.045, full_output=True)[1].rank == 2
    assert list(quatreg.matrix_rank(stack, 0.1)) == [3, 2, 0]
    assert list(quatreg.matrix_rank(stack, tol=[1, 1e-4, 1e-4])) == [2, 4, 3]
    assert quatreg.matrix_rank(POSITIVE, hermitian=True) == 4
    assert ref.error(quatreg.pinv(POSITIVE, hermitian=True), ref.pinv(POSITIVE)) < 1e-12


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: quatreg.pinv(A, rcond=1e-3), "Use 'rtol'"),
        (lambda: quatreg.null_space(A, rcond=1e-3), "Use 'rtol'"),
        (lambda: quatreg.solve(A, A, check_finite=False), "Leave it out"),
        (lambda: quatreg.svd(A, lapack_driver="gesvd"), "Leave it out"),
        (lambda: quatreg.svd(A, False, False), "compute_uv=False"),
        (lambda: quatreg.norm(A, axis=0), "column_norms"),
        (lambda: quatreg.cholesky(POSITIVE, lower=True), "upper=True"),
        (lambda: quatreg.eigh(POSITIVE, "U"), "UPLO='U'"),
        (lambda: quatreg.eigh(POSITIVE, eigvals_only=True), "eigvalsh"),
        (lambda: quatreg.qr(A, mode="economic"), "reduced"),
        (lambda: quatreg.multiply(A, A, out=A), "assign"),
        (lambda: quatreg.matrix_rank(A, tol=1, rtol=0.1), "not both"),
        (lambda: quatreg.svd(A, hermitian=True), "not Hermitian"),
        (lambda: quatreg.pinv(A, hermitian=True), "not Hermitian"),
    ],
)
def test_a_foreign_keyword_gets_advice(call, advice):
    with pytest.raises(quatreg.QuatregError, match=advice):
        call()


def test_a_matrix_meets_arrays_and_vectors(backend):
    q, b, v = QMatrix(backend.asarray(A)), ref.gaussian(4, 4, seed=1), ref.gaussian(4)
    for found, wanted in (
        (q @ b, ref.mul(A, b)),
        (b @ q, ref.mul(b, A)),
        (q + b, A + b),
        (b - q, b - A),
        (q.conj(), A * [1, -1, -1, -1]),
        (q @ quaternion.as_quat_array(b), ref.mul(A, b)),
    ):
        assert isinstance(found, QMatrix)
        assert ref.error(found, wanted) < 1e-15
    assert ref.error(backend.to_numpy(q @ v), ref.mul(A, v[:, None])[:, 0]) < 1e-15
    assert ref.error(backend.to_numpy(v @ q), ref.mul(v[None], A)[0]) < 1e-15
    assert ref.error(backend.to_numpy(abs(q)), np.linalg.norm(A, axis=-1)) < 1e-15
    for wrong in (1.0, v, np.ones((4, 4, 3))):
        with pytest.raises(quatreg.InputError):
            q + wrong


def test_a_matrix_is_an_array_of_its_entries():
    q = QMatrix(A.copy())
    other = q.copy()
    other[1, 2], other[:, 0] = QI, A[:, 0]
    assert (len(q), q.ndim, q[1].shape, len(list(q))) == (4, 2, (1, 4), 4)
    assert (bool(q == q.copy()), bool(q == other), bool(q != other)) == (True, False, True)
    assert np.argwhere(q != other).tolist() == [[1, 2]]
    assert (q == A).all()
    assert q not in [other, q[:2], None, "text"]
    assert {q: 1, other: 2}[q] == 1
    assert "0+1i+0j+0k" in repr(other)
    assert len(repr(QMatrix(ref.gaussian(300, 300)))) < 3000


def test_numpys_functions_are_right_or_reported():
    q = QMatrix(A)
    assert ref.error(np.linalg.inv(q), ref.pinv(A)) < 1e-14
    assert ref.error(np.dot(q, q), ref.mul(A, A)) < 1e-15
    assert np.linalg.svd(q[:, :2]).U.shape == (4, 4)
    assert np.linalg.norm(q) == np.linalg.norm(A)
    assert np.linalg.norm(q, 2) == quatreg.norm(A, 2)
    assert np.allclose(q, A)
    assert np.array_equal(np.stack([q, q]), [A, A])
    for call in (np.trace, np.diag, lambda q: np.linalg.matrix_power(q, 2)):
        with pytest.raises(TypeError, match="quaternions"):
            call(q)
