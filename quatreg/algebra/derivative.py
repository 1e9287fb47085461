"""The derivative of ``X = pinv(A)`` at constant rank, with or without a ridge r.

With the projectors L = I - AX and R = I - XA (Golub and Pereyra, 1973):

    dX = -X dA X + K(dA)^H,    K(Z) = L Z X X^H + X^H X Z R.

With a ridge, L and R are no projectors, and the last term becomes (X^H X + L^2 / r) Z R^2.
Gradients and dual quaternions both use this. The matrices need only ``@``, ``.H``, ``+``, ``-`` and
``/``.
"""

from typing import Any


def pinv_tangent(a: Any, x: Any, da: Any, ridge: Any) -> Any:
    """dX. `ridge` is None where there is none."""
    if a.shape[-2] < a.shape[-1]:
        return pinv_tangent(a.H, x.H, da.H, ridge).H
    return _k(a, x, da, ridge).H - (x @ da) @ x


def pinv_gradient(a: Any, x: Any, g: Any, ridge: Any) -> Any:
    """The gradient with respect to A, from the gradient g with respect to X."""
    if a.shape[-2] < a.shape[-1]:
        return pinv_gradient(a.H, x.H, g.H, ridge).H
    return _k(a, x, g.H, ridge) - x.H @ (g @ x.H)


def pinv_by_ridge(a: Any, x: Any, ridge: Any) -> Any:
    """``dX/dr = -(X X^H + R^2 / r) X``. The shorter ``-R X / r`` would magnify R's rounding."""
    if a.shape[-2] < a.shape[-1]:
        return pinv_by_ridge(a.H, x.H, ridge).H
    xa = x @ a
    rx = x - xa @ x
    return -((x @ x.H) @ x + (rx - xa @ rx) / ridge)


def _k(a: Any, x: Any, z: Any, ridge: Any) -> Any:
    """For a tall A. No matrix with the long side twice is formed."""
    xa = x @ a

    def left(y: Any) -> Any:
        return y - a @ (x @ y)

    def right(y: Any) -> Any:
        return y - y @ xa

    # Twice even with no ridge: that squares the rounding in R, which X^H X would magnify.
    zrr = right(right(z))
    total = left(z) @ (x @ x.H) + x.H @ (x @ zrr)
    return total if ridge is None else total + left(left(zrr)) / ridge
