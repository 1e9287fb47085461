"""Each kernel that a backend offers, against the portable form of its routine on NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quatreg.algebra.operand import Operand
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sparse import Rows
from quatreg.backend import BACKENDS, Array, Backend
from quatreg.backend.routines import ROUTINES, takes_backend
from quatreg.factor import lu
from quatreg.factor.householder import upper_triangle
from quatreg.factor.pivoted_lu import PivotedLU
from quatreg.testing import reference as ref

_BOUND = 1e-4


def compare_kernels(backend: Backend) -> None:
    backend, host = backend.start(), BACKENDS.find("numpy")
    for name, portable in ROUTINES.items():
        offered = [getattr(each, name) for each in backend._kernel_sets if hasattr(each, name)]
        for kernel in offered:
            for here, there in zip(_calls(backend)[name], _calls(host)[name], strict=True):
                with backend.scope():
                    found = kernel(*here)
                    if found is None:  # it declines
                        continue
                    found = _arrays(backend, name, found)
                with host.scope():
                    wanted = portable(host, *there) if takes_backend(portable) else portable(*there)
                    wanted = _arrays(host, name, wanted)
                for pair in zip(found, wanted, strict=True):
                    ref.expect_close(*pair, _BOUND, f"The result of the kernel {name}")


def _calls(backend: Backend) -> dict[str, list[tuple[Any, ...]]]:
    """The arguments on which each routine is tried."""
    from scipy.sparse import csr_array

    def sent(values: Array) -> Array:
        return backend.asarray(values.astype("F" if np.iscomplexobj(values) else "f"))

    def matrix(values: Array) -> QMatrix:
        return QMatrix.wrap(sent(values), backend)

    tall, square = ref.conditioned(40, 36, 3)[0], ref.conditioned(36, 36, 3, seed=1)[0]
    stack = np.stack([ref.conditioned(5, 5, 3, seed=i)[0] for i in range(3)])
    a, b, other = sent(tall), sent(square), sent(ref.gaussian(40, 36))
    factored = [(matrix(each),) for each in (tall, square, stack)] + [(matrix(ref.adj(tall)).H,)]
    positive = [(matrix(ref.mul(ref.adj(each), each)),) for each in (tall, stack)]
    columns, packed = sent(np.linspace(1, 2, 36)), lu(QMatrix(square))
    sparse = Rows.of_parts([csr_array(np.triu(square[..., c]).astype("f")) for c in range(4)])
    triangle = matrix(square * np.tri(36).T[..., None] + ref.eye(36))
    left, right, adjoint = Operand(a), Operand(b), Operand(a, True)
    return {
        "product": [
            (left, right, False),
            (adjoint, left, True),
            (right, adjoint, False),
            (adjoint, Operand(sent(tall[:, :2])), False),
            (Operand(sent(stack)), Operand(sent(stack[0])), False),
        ],
        "transposed": [(adjoint,)],
        "affine": [(b, 0.5, 2.0)],
        "add_scaled": [(a, other, -0.5)],
        "scale_columns": [(None, a, columns), (other, a, columns)],
        "joined_columns": [([sent(ref.gaussian(1100, k)) for k in (2, 1)],)],
        "residual_and_gradient": [(matrix(tall), matrix(square[:, :2]), matrix(tall[:, :2]))],
        "norms": [(a, (-3, -2, -1)), (a, (-3, -1))],
        "embed": factored,
        "from_blocks": [(sent(ref.to_complex(tall)),)],
        "from_column_pairs": [(sent(ref.to_complex(tall)),)],
        "upper_triangle": [(*each, 0.5) for each in factored],
        "with_real_diagonal": factored,
        "dots": [(a, other)],
        "of_each": [(name, other) for name in ("conj", "modulus", "unit", "exp", "log")],
        "multiply": [(a, other), (a, sent(tall[0, 0])), (sent(tall[:, :1]), sent(tall[:1]))],
        "change_basis": [(a, sent(ref.gaussian(4)), "a")],
        "as_pure": [(sent(tall[..., 1:]),)],
        "sparse_product": [(sparse, b)],
        "solve_complex": [(sent(ref.to_complex(square)), sent(ref.to_complex(square[:, :2])))],
        "inverse_triangle": [(triangle,)],
        "substitute": [(triangle, matrix(square), is_adjoint) for is_adjoint in (False, True)],
        "lu_inverse": [(matrix(packed._packed.to_array()), backend.asarray(packed.rows))],
        "pivoted_factors": factored[:2],
        "tall_svd": [(*each, None) for each in factored],
        "right_vectors": [(*each, 0.0) for each in factored],
        "reduced_form": [(matrix(square), True, is_triangular) for is_triangular in (True, False)],
        "split_hermitian": [(matrix(square),)],
        "eigh": [(*each, -np.inf) for each in positive],
        **dict.fromkeys(("cholesky", "inverse_cholesky", "eigenvalues"), positive),
        **dict.fromkeys(("qr", "qr_triangle", "singular_values"), factored),
        **dict.fromkeys(("packed_lu", "separate_lu"), factored[:2]),
    }


def _unpermuted_lu(rows: Array, lower: QMatrix, upper: QMatrix) -> QMatrix:
    return (upper_triangle(lower.H).H @ upper_triangle(upper))[lower.xp.argsort(rows), :]


def _unpermuted_qr(q: Any, r: QMatrix, columns: Array) -> tuple[QMatrix, QMatrix]:
    q = q(k := r.shape[-2]) @ r.identity(k)
    return (q @ upper_triangle(r))[:, r.xp.argsort(columns)], q.gram()


def _unpacked(rows: Array, packed: QMatrix) -> QMatrix:
    factors = PivotedLU(rows, packed)
    return _unpermuted_lu(rows, factors.lower, factors.upper)


# Where factors are not unique, these give what every valid choice of them has in common.
_INVARIANTS: dict[str, Callable[..., Any]] = {
    "eigh": lambda w, v: (w, v.scale_columns(w) @ v.H, v.gram()),
    "tall_svd": lambda u, s, vh: (s, u.scale_columns(s) @ vh, u.gram()),
    "right_vectors": lambda s, v: (s, v.scale_columns(s) @ v.H),
    "reduced_form": lambda t, z: (z @ t @ z.H, z.gram()),
    "packed_lu": _unpacked,
    "separate_lu": _unpermuted_lu,
    "pivoted_factors": _unpermuted_qr,
}


def _arrays(backend: Backend, name: str, result: Any) -> list[Array]:
    """What is compared of a routine's result, as real arrays on the host."""
    result = _INVARIANTS[name](*result) if name in _INVARIANTS else result
    parts = result if isinstance(result, tuple) else (result,)
    return [_on_host(backend, each) for each in parts]


def _on_host(backend: Backend, value: Any) -> Array:
    if isinstance(value, Operand):
        array = backend.to_numpy(value.data)
        return ref.adj(array) if value.adjoint else array
    value = value.dense() if hasattr(value, "dense") else value
    value = value.to_array() if isinstance(value, QMatrix) else value
    array = np.array([value]) if isinstance(value, float) else backend.to_numpy(value)
    return np.stack([array.real, array.imag]) if np.iscomplexobj(array) else array
