"""The Nystrom preconditioner of CGNE-Q."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from quatreg import Operator, QMatrix
from quatreg.algebra import gaussian, ratio
from quatreg.factor import qr, svd

Preconditioner: TypeAlias = Callable[[QMatrix], QMatrix]


def nystrom(
    a: QMatrix | Operator, like: QMatrix, rank: int, generator: Callable[[], np.random.Generator]
) -> Preconditioner:
    """Flattens the leading eigenvalues of A^H A to the last one found, and leaves the rest.

    The paper's (Y Y^H)+ has rank r, and would confine the iteration to r dimensions.
    """
    if not rank:
        return lambda z: z
    xp, omega = like.xp, gaussian(like, (a.shape[-2], min(rank, *a.shape)), generator())
    q, _ = qr(a @ (a.H @ omega))
    u, s, _ = svd(a.H @ q)
    # The sketch may be wider than the rank. Flattening to its rounding would lose the solution.
    level = xp.maximum(s[-1], s[0] * like.eps**0.25)
    shrink = u.scale_columns(1 - ratio(xp, level, xp.maximum(s, level)) ** 2)
    return lambda z: z - shrink @ (u.H @ z)
