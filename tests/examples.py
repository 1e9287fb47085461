"""Small matrices with known answers, and helpers that several test files share."""

import tracemalloc

import numpy as np
from scipy.sparse import csr_array

import quatreg

ONE, QI, QJ, QK = np.eye(4)
A = np.array([[ONE, QI], [QJ, QK]])
B = np.array([[ONE, QI], [QJ, -QK]])
EPS = np.finfo(float).eps
SOLVERS = ["auto", "ns", "hyperpower", "rsp", "hybrid", "cgne", "qsvd", "qgmres", "cholqr"]
SOLVERS += ["lu", "qr", "cod", "lsqr"]
REGISTERED = [*SOLVERS, "cg", "minres", "splu"]
RECTANGULAR = [name for name in SOLVERS if name not in ("qgmres", "lu")]
ANY_RANK = ["auto", "ns", "hyperpower", "qsvd"]


def psnr(image, original):
    return -10 * np.log10(np.mean((np.clip(image, 0, 1) - original) ** 2))


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def real(matrix, dtype=float):
    return (np.asarray(matrix)[..., None] * ONE).astype(dtype)


def from_dense(a):
    return quatreg.from_sparse(*(csr_array(a[..., c]) for c in range(4)))


def dense_of(operator):
    return quatreg.matmul(operator, real(np.eye(operator.shape[1])))
