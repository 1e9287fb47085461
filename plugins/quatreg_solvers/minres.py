"""MINRES (Paige and Saunders, 1975), for any nonsingular Hermitian matrix.

Lanczos reduces A to a real tridiagonal matrix, with alpha on its diagonal and beta beside it.
Rotations (c, s) turn that into a triangle with the three diagonals gamma, delta and epsilon.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from quatreg import Operator, QMatrix, SingularMatrixError
from quatreg_solvers._krylov import HermitianIteration, Map, squared_length


@dataclass(frozen=True)
class MINRES(HermitianIteration):
    """MINRES, for a Hermitian matrix, which may be indefinite.

    .. seealso:: `CG`, `quatreg.solvers`

    >>> from quatreg_solvers import MINRES
    >>> quatreg.solve(quatreg.diag([2, 4]), np.eye(2, 4), solver=MINRES()).round(6) + 0
    array([[0.5 , 0.  , 0.  , 0.  ],
           [0.  , 0.25, 0.  , 0.  ]])
    """

    name = "minres"
    assumes = "hermitian"

    def _steps(
        self, a: QMatrix | Operator, x: QMatrix, r: QMatrix, precondition: Map
    ) -> Iterator[tuple[QMatrix, float]]:
        u, z = r, precondition(r)  # beta times the next Lanczos vector, and that preconditioned
        phi = beta = squared_length(u, z) ** 0.5
        # The recurrence gives the residual in the preconditioner's norm.
        unit = float(r.norm()) / beta if beta else 0.0
        u_before = w = w_before = r.zeros(*r.shape)
        c, s, delta, epsilon, beta_before, a_size = -1.0, 0.0, 0.0, 0.0, 1.0, 0.0
        while True:
            yield x, unit * phi
            if beta == 0:
                return
            v = z * (1 / beta)
            av = (a @ v).add_scaled(u_before, -beta / beta_before)
            alpha = float(v.inner(av))
            u, u_before = av.add_scaled(u, -alpha / beta), u
            z = precondition(u)
            beta, beta_before = squared_length(u, z) ** 0.5, beta
            a_size = max(a_size, math.hypot(alpha, beta))

            above, pivot = c * delta + s * alpha, s * delta - c * alpha
            gamma = math.hypot(pivot, beta)
            # ||A r|| / ||r||. Where that vanishes, r is in the null space for good.
            if not math.hypot(pivot, c * beta) > r.eps * a_size:
                raise SingularMatrixError("the matrix is singular")
            w, w_before = v.add_scaled(w, -above).add_scaled(w_before, -epsilon) * (1 / gamma), w
            delta, epsilon = -c * beta, s * beta
            c, s = pivot / gamma, beta / gamma
            x, phi = x.add_scaled(w, c * phi), s * phi
