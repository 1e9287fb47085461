"""QuatIca's solvers. Each takes and returns ``(m, n, 4)``, conversions included."""

from typing import Any

import quaternion
from quatica import solver as quatica

from quatreg import Array


def _compute(method: Any, a: Array) -> Array:
    return quaternion.as_float_array(method.compute(quaternion.as_quat_array(a))[0])


def ns(a: Array) -> Array:
    return _compute(
        quatica.NewtonSchulzPseudoinverse(gamma=1, tol=1e-6, compute_residuals=False), a
    )


def hyperpower(a: Array) -> Array:
    """It has order 3 only."""
    return _compute(quatica.HigherOrderNewtonSchulzPseudoinverse(tol=1e-8), a)


def cgne(a: Array, tol: float) -> Array:
    return _compute(quatica.CGNEQSolver(tol=tol, max_iter=5000), a)


def rsp(a: Array, block: int, steps: int) -> Array:
    method = quatica.RandomizedSketchProjectPseudoinverse(block, max_iter=steps, tol=0, seed=0)
    return _compute(method, a)


def hybrid(a: Array, block: int, tol: float) -> Array:
    return _compute(quatica.HybridRSPNewtonSchulz(r=block, p=4, T=5, tol=tol, seed=0), a)


def qgmres(a: Array, b: Array, tol: float) -> Array:
    system = quaternion.as_quat_array(a), quaternion.as_quat_array(b[:, None])
    return quaternion.as_float_array(quatica.QGMRESSolver(tol, len(a)).solve(*system)[0])[:, 0]


def schur(a: Array) -> Any:
    from quatica.decomp.schur import quaternion_schur

    z, t = quaternion_schur(quaternion.as_quat_array(a))
    return quaternion.as_float_array(t), quaternion.as_float_array(z)
