"""What every backend must do. The checks use float32, which every device has."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy

import numpy as np

from quatreg.algebra.qmatrix import QMatrix
from quatreg.api.inverses import pinv
from quatreg.backend import Array, Backend
from quatreg.errors import CapabilityError
from quatreg.factor import qr, svd
from quatreg.testing import reference as ref
from quatreg.testing.kernel_checks import compare_kernels

_BOUND = 1e-4


def _placed(backend: Backend, *arrays: Array) -> tuple[Backend, list[Array]]:
    started = backend.start()
    singles = (
        each.astype(np.complex64 if np.iscomplexobj(each) else np.float32) for each in arrays
    )
    return started, [started.asarray(each) for each in singles]


def _close(value: Array, wanted: Array, what: str) -> None:
    value, wanted = (np.stack([np.real(each), np.imag(each)]) for each in (value, wanted))
    ref.expect_close(value, wanted, _BOUND, what)


def _expect(backend: Backend, value: Array, wanted: Array, what: str) -> None:
    _close(backend.to_numpy(value), wanted, what)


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
    for name in ("cholesky", "inverse_cholesky"):
        with suppress(np.linalg.LinAlgError), backend.scope():
            getattr(backend, name)(indefinite)
            raise AssertionError(f"{name} must raise NumPy's LinAlgError where it fails.")


def converts_complex_numbers(backend: Backend) -> None:
    pairs = ref.gaussian(3, 5)[..., :2]
    backend, (placed,) = _placed(backend, pairs)
    with backend.scope():
        values = backend.to_complex(placed)
        _expect(backend, values, pairs[..., 0] + 1j * pairs[..., 1], "to_complex")
        _expect(backend, backend.to_pairs(values), pairs, "to_pairs")
        _expect(backend, backend.to_pairs(values.mT), pairs.swapaxes(0, 1), "to_pairs of a view")


def multiplies_into_scratch(backend: Backend) -> None:
    a, b = ref.gaussian(2, 3), ref.gaussian(4)
    backend, (left, right) = _placed(backend, a, b)
    with backend.scope():
        first, second = (backend.scratch(slot, (2, 3, 8), left.dtype) for slot in ("left", "right"))
        first[...] = 1
        backend.matmul_into(first[..., :4], left, right)
        second[...] = 0
        backend.synchronize()
        wanted = np.concatenate([a @ b, np.ones((2, 3, 4))], axis=-1)
        _expect(backend, first, wanted, "matmul_into, in a view of scratch,")


def _matrices(rows: int, columns: int) -> Iterator[Array]:
    """Real and complex, single and stacked, and well-conditioned."""
    parts = ref.gaussian(3, rows, columns) / 8
    for stack in (parts[..., 0], parts[..., 0] + 1j * parts[..., 1]):
        yield from (each + 2 * np.eye(rows, columns) for each in (stack[0], stack))


def _adjoint(a: Array) -> Array:
    return a.conj().mT


def _identities(basis: Array) -> Array:
    return np.zeros((*basis.shape[:-2], 1, 1)) + np.eye(basis.shape[-1])


def factors_matrices(backend: Backend) -> None:
    for a in (*_matrices(9, 4), *_matrices(4, 9)):
        backend, (placed,) = _placed(backend, a)
        with backend.scope():
            q, r, u, s, vh = map(backend.to_numpy, (*backend.qr(placed), *backend.svd(placed)))
            triangle = np.triu(backend.to_numpy(backend.qr_triangle(placed)))
            _expect(
                backend, backend.svd(placed, vectors=False), np.linalg.svdvals(a), "svd's values"
            )
        _close(_adjoint(triangle) @ triangle, _adjoint(a) @ a, "qr_triangle")
        _close(q @ np.triu(r), a, "qr")
        _close(u * np.linalg.svdvals(a)[..., None, :] @ vh, a, "svd")
        _close(s, np.linalg.svdvals(a), "svd's values")
        for name, basis in (("qr", q), ("svd", u), ("svd", _adjoint(vh))):
            _close(_adjoint(basis) @ basis, _identities(basis), f"The orthonormal factor of {name}")


def factors_hermitian_matrices(backend: Backend) -> None:
    for g in (_adjoint(a) @ a for a in _matrices(6, 6)):
        (backend, (placed,)), lower = _placed(backend, g), np.linalg.cholesky(g)
        with backend.scope():
            _expect(backend, backend.cholesky(placed), lower, "cholesky")
            _expect(
                backend, backend.inverse_cholesky(placed), np.linalg.inv(lower), "inverse_cholesky"
            )
            _expect(
                backend, backend.eigh(placed, vectors=False), np.linalg.eigvalsh(g), "eigh's values"
            )
            w, v = map(backend.to_numpy, backend.eigh(placed))
        _close(w, np.linalg.eigvalsh(g), "eigh's values")
        _close(v * w[..., None, :] @ _adjoint(v), g, "eigh")


def inverts_matrices_and_triangles(backend: Backend) -> None:
    for a in _matrices(6, 6):
        # Quaternions on a triangle's diagonal put an entry under it in each 2 x 2 block.
        blocks = np.kron(np.tri(3).T, np.ones((2, 2))) if np.iscomplexobj(a) else np.tri(6).T
        for name, matrix, what in (
            ("inverse", a, "inverse"),
            ("inverse_triangle", np.triu(a), "inverse_triangle"),
            (
                "inverse_triangle",
                a * blocks,
                "inverse_triangle, with 2 x 2 blocks on the diagonal,",
            ),
        ):
            backend, (placed,) = _placed(backend, matrix)
            with backend.scope():
                _expect(backend, getattr(backend, name)(placed), np.linalg.inv(matrix), what)


def multiplies_sparse_matrices(backend: Backend) -> None:
    """A backend may have none."""
    from scipy.sparse import csr_matrix

    a, x = np.triu(ref.gaussian(6)), ref.gaussian(4, seed=1)
    backend, (placed,) = _placed(backend, x)
    with suppress(CapabilityError), backend.scope():
        _expect(backend, backend.sparse(csr_matrix(a), placed.dtype) @ placed, a @ x, "sparse")


def survives_copying(backend: Backend) -> None:
    """A copy is made as a pickle is, and Dask pickles the backend for its workers."""
    backend, (placed,) = _placed(backend, a := ref.gaussian(3, 2))
    duplicate = copy(backend)
    with duplicate.scope():
        gram = QMatrix.wrap(placed, duplicate).gram().to_array()
    _expect(duplicate, gram, ref.mul(ref.adj(a), a), "A product on a copy of the backend")


def factors_quaternion_matrices(backend: Backend) -> None:
    """Of low rank, and wide enough for blocks of reflectors."""
    a = ref.conditioned(45, 40, 10, rank=30)[0]
    backend, (placed,) = _placed(backend, a)
    with backend.scope():
        (q, r), (u, s, vh) = qr(matrix := QMatrix.wrap(placed, backend)), svd(matrix)
        _expect(backend, (q @ r).to_array(), a, "The quaternion QR factorisation")
        _expect(backend, (u.scale_columns(s) @ vh).to_array(), a, "The quaternion SVD")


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
    for solver in ("cholqr", "lu", "qr", "cod", "ns", "qsvd", "hybrid", "cgne", "qgmres"):
        x = pinv(a.astype(np.float32), solver=solver, backend=backend, seed=0)
        ref.expect_close(x, wanted, 10 * _BOUND, f"The pseudoinverse by {solver}")


BACKEND_CHECKS: list[Callable[[Backend], None]] = [
    moves_arrays_both_ways,
    multiplies_in_every_form,
    multiplies_into_scratch,
    multiplies_sparse_matrices,
    converts_complex_numbers,
    reports_a_failed_cholesky,
    factors_matrices,
    factors_hermitian_matrices,
    inverts_matrices_and_triangles,
    factors_quaternion_matrices,
    compare_kernels,
    survives_copying,
    transforms_and_sums,
    runs_the_solvers,
]
