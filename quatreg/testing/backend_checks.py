"""What every backend must do. The checks use float32, which every device has."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.inverses import pinv
from quatreg.backend import Array, Backend
from quatreg.testing import reference as ref

_BOUND = 1e-4


def _placed(backend: Backend, *arrays: Array) -> tuple[Backend, list[Array]]:
    started = backend.start()
    return started, [started.asarray(array.astype(np.float32)) for array in arrays]


def _expect(backend: Backend, value: Array, wanted: Array, what: str) -> None:
    ref.expect_close(backend.to_numpy(value), wanted, _BOUND, what)


def moves_arrays_both_ways(backend: Backend) -> None:
    host = ref.gaussian(3, 5)
    backend, (array,) = _placed(backend, host)
    if not backend.owns(array) or backend.owns([1.0]) or backend.beside(array) != backend:
        raise AssertionError("owns and beside must recognise the backend's own arrays.")
    _expect(backend, array, host, "An array sent there and back")


def multiplies_in_every_form(backend: Backend) -> None:
    for m, k, n in ((3, 4, 2), (2, 90, 40), (70, 80, 90)):
        a, b = ref.gaussian(m, k), ref.gaussian(k, n, seed=1)
        backend, placed = _placed(backend, a, b)
        left, right = (QMatrix.wrap(each, backend) for each in placed)
        with backend.scope():
            _expect(backend, (left @ right).to_array(), ref.mul(a, b), "A product")
            _expect(backend, right.gram().to_array(), ref.mul(ref.adj(b), b), "A Gram matrix")


def reports_a_failed_cholesky(backend: Backend) -> None:
    backend, (indefinite,) = _placed(backend, np.diag([1.0, -1.0]))
    with suppress(np.linalg.LinAlgError), backend.scope():
        backend.inverse_cholesky(indefinite)
        raise AssertionError("inverse_cholesky must raise NumPy's LinAlgError where it fails.")


def factors_real_matrices(backend: Backend) -> None:
    a = ref.gaussian(9)
    backend, (placed,) = _placed(backend, a)
    with backend.scope():
        r, (u, s, vh) = backend.qr_triangle(placed), backend.svd(placed)
        _expect(backend, r.mT @ r, a.T @ a, "qr_triangle")
        _expect(backend, u * s @ vh, a, "svd")
        _expect(backend, backend.inverse_triangle(r) @ r, np.eye(4), "inverse_triangle")
        _expect(backend, backend.inverse(r.mT) @ r.mT, np.eye(4), "inverse")
        q, r = backend.qr(placed)
        _expect(backend, q @ r, a, "qr")
        _expect(backend, backend.svd(placed, vectors=False), np.linalg.svdvals(a), "svd's values")


def transforms_and_sums(backend: Backend) -> None:
    from scipy.fft import dctn

    planes, index = ref.gaussian(2, 5), np.array([2, 0, 2, 3])
    backend, (placed, values) = _placed(backend, planes, np.array([1, 2, 3, 4]))
    with backend.scope():
        _expect(backend, backend.dct(placed), dctn(planes, axes=(1, 2), norm="ortho"), "dct")
        _expect(backend, backend.dct(backend.dct(placed), inverse=True), planes, "The inverse dct")
        sums = backend.sum_by_index(backend.asarray(index), values, 5)
        _expect(backend, sums, np.array([2, 0, 4, 4, 0]), "sum_by_index")


def runs_the_solvers(backend: Backend) -> None:
    a, wanted = ref.conditioned(40, 40, 3)
    for solver in ("cholqr", "ns", "qsvd", "hybrid", "cgne", "qgmres"):
        x = pinv(a.astype(np.float32), solver=solver, backend=backend, seed=0)
        ref.expect_close(x, wanted, 10 * _BOUND, f"The pseudoinverse by {solver}")


BACKEND_CHECKS: list[Callable[[Backend], None]] = [
    moves_arrays_both_ways,
    multiplies_in_every_form,
    reports_a_failed_cholesky,
    factors_real_matrices,
    transforms_and_sums,
    runs_the_solvers,
]
