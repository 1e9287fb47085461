"""The default: the cheapest route whose answer passes the driver's check."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from quatreg import Capability, Problem, QMatrix, Solver, System
from quatreg.algebra import Diagonal
from quatreg.factor import factors_quickly
from quatreg_solvers._deflation import Deflation
from quatreg_solvers._krylov import Preconditioner, check_preconditioner
from quatreg_solvers._leading import LEAST_RTOL, Leading
from quatreg_solvers._system_routes import routes_for
from quatreg_solvers.cholqr import CholQR, UnshiftedCholQR
from quatreg_solvers.cod import COD
from quatreg_solvers.lu import LU
from quatreg_solvers.qr import QR
from quatreg_solvers.qsvd import QSVD

# Below this order the SVD costs less than looking for a gap.
_DEFLATE_FROM = 48
# From this many rows a column on, one Cholesky pass is so much cheaper than QR that it goes first.
_TALL = 2
# The same where calls are costly, since Cholesky QR takes more of them.
_TALL_FOR_FEW_CALLS = 8
# And only from this m n**2 on, where a GPU's arithmetic should outweigh its calls.
_WORK_BEYOND_THE_CALLS = 2**28
# Nearer to square, the Gram matrix of every eighth column shows whether one pass may do.
_ONE_COLUMN_IN = 8
# Its eigenvalues' mean square may be this many times their squared mean. Gaussian columns give 1.1.
_MOST_SPREAD = 1.5


@dataclass(frozen=True)
class Auto(Solver):
    """The fastest route that meets the accuracy contract.

    .. seealso:: `QSVD`, `quatreg.solvers`

    >>> from quatreg_solvers import Auto
    >>> quatreg.pinv(quatreg.diag([2, 4]), solver=Auto())[..., 0].round(6) + 0
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """

    name = "auto"
    capabilities = QSVD.capabilities | Capability.OPERATOR
    takes_short_cut = True
    solves_to_rounding = True
    preconditioner: Preconditioner = field(default=None, kw_only=True)
    """For sparse and matrix-free input, as for `CG`."""

    def __post_init__(self) -> None:
        check_preconditioner(self.preconditioner, "diagonal")

    def routes(self, problem: Problem | System | Diagonal) -> Sequence[Solver]:
        if isinstance(problem, Diagonal):
            return (QSVD(),)
        if isinstance(problem, System):
            return routes_for(problem, self.preconditioner)
        a, (m, n) = problem.a, problem.a.shape[-2:]
        if len(a.shape) > 2:
            return CholQR(), QSVD()
        if a.backend._tuning.prefers_few_calls and a.components == 4:
            # The library's own LU and QR take a few large calls, where Cholesky QR takes many.
            saves_time = m >= _TALL_FOR_FEW_CALLS * n and m * n * n >= _WORK_BEYOND_THE_CALLS
            first = LU() if m == n else CholQR() if saves_time else QR()
            return (first, Deflation(), QSVD()) if n >= _DEFLATE_FROM else (first, QSVD())
        if not factors_quickly(a):
            first = LU() if m == n else CholQR()
            return (first, Deflation(), QSVD()) if n >= _DEFLATE_FROM else (first, QSVD())
        leading = [Leading()] if problem.rtol >= LEAST_RTOL and n >= _DEFLATE_FROM else []
        if m == n:
            return *leading, LU(), QR(), COD(), QSVD()
        if m >= _TALL * n or _looks_well_conditioned(a):
            return *leading, UnshiftedCholQR(), QR(), COD(), QSVD()
        return *leading, QR(), COD(), QSVD()


def _looks_well_conditioned(a: QMatrix) -> bool:
    """Whether some of the columns are nearly orthogonal. If not, the whole is ill-conditioned."""
    g = a[:, ::_ONE_COLUMN_IN].gram()
    return bool(g.shape[-1] * g.norm() ** 2 < _MOST_SPREAD * g.trace() ** 2)
