"""What people use today. Each takes and returns ``(m, n, 4)``, conversions included."""

from typing import Any

import numpy as np
import quaternion
import scipy.linalg
from quatica import solver as quatica

from quatreg import Array


def _embed(a: Array) -> Array:
    """The complex adjoint, built without temporaries so that the peers lose no time here."""
    m, n = a.shape[-3:-1]
    pairs = np.ascontiguousarray(a).view(np.complex128 if a.dtype == np.float64 else np.complex64)
    c = np.empty((*a.shape[:-3], 2 * m, 2 * n), pairs.dtype)
    c[..., :m, :n], c[..., :m, n:] = pairs[..., 0], pairs[..., 1]
    c[..., m:, :n], c[..., m:, n:] = -pairs[..., 1].conj(), pairs[..., 0].conj()
    return c


def _unembed(c: Array) -> Array:
    m, n = c.shape[-2] // 2, c.shape[-1] // 2
    return np.stack([c[..., :m, :n], c[..., :m, n:]], axis=-1).view(c.real.dtype)


def svd_route(a: Array) -> Array:
    rtol = max(a.shape[-3:-1]) * np.finfo(a.dtype).eps
    return _unembed(np.linalg.pinv(_embed(a), rtol=rtol))


def scipy_cholesky(a: Array) -> Array:
    c = _embed(a)
    if a.shape[0] < a.shape[1]:
        return _unembed(scipy.linalg.cho_solve(scipy.linalg.cho_factor(c @ c.conj().T), c).conj().T)
    h = c.conj().T
    return _unembed(scipy.linalg.cho_solve(scipy.linalg.cho_factor(h @ c), h))


def scipy_qr(a: Array) -> Array:
    is_wide, c = a.shape[0] < a.shape[1], _embed(a)
    q, r = scipy.linalg.qr(c.conj().T if is_wide else c, mode="economic")
    x = scipy.linalg.solve_triangular(r, q.conj().T)
    return _unembed(x.conj().T if is_wide else x)


def numpy_lstsq(a: Array, b: Array) -> Array:
    x, n = np.linalg.lstsq(_embed(a), _embed(b[:, None])[:, 0])[0], a.shape[1]
    return np.stack([x[:n], -x[n:].conj()], axis=-1).view(np.float64)


def _compute(method: Any, a: Array) -> Array:
    return quaternion.as_float_array(method.compute(quaternion.as_quat_array(a))[0])


def quatica_ns(a: Array) -> Array:
    return _compute(
        quatica.NewtonSchulzPseudoinverse(gamma=1, tol=1e-6, compute_residuals=False), a
    )


def quatica_hyperpower(a: Array) -> Array:
    """It has order 3 only."""
    return _compute(quatica.HigherOrderNewtonSchulzPseudoinverse(tol=1e-8), a)


def quatica_cgne(a: Array, tol: float) -> Array:
    return _compute(quatica.CGNEQSolver(tol=tol, max_iter=5000), a)


def quatica_rsp(a: Array, block: int, steps: int) -> Array:
    method = quatica.RandomizedSketchProjectPseudoinverse(block, max_iter=steps, tol=0, seed=0)
    return _compute(method, a)


def quatica_hybrid(a: Array, block: int, tol: float) -> Array:
    return _compute(quatica.HybridRSPNewtonSchulz(r=block, p=4, T=5, tol=tol, seed=0), a)


def quatica_qgmres(a: Array, b: Array, tol: float) -> Array:
    system = quaternion.as_quat_array(a), quaternion.as_quat_array(b[:, None])
    return quaternion.as_float_array(quatica.QGMRESSolver(tol, len(a)).solve(*system)[0])[:, 0]
