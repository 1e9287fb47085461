"""The default: the cheapest route whose answer passes the driver's check."""

from collections.abc import Sequence
from dataclasses import dataclass

from quatreg import Capability, Problem, Solver, System
from quatreg.algebra import Diagonal
from quatreg.factor import factors_quickly
from quatreg_solvers._deflation import Deflation
from quatreg_solvers.cgne import CGNE
from quatreg_solvers.cholqr import CholQR
from quatreg_solvers.cod import COD
from quatreg_solvers.lu import LU
from quatreg_solvers.qgmres import QGMRES
from quatreg_solvers.qr import QR
from quatreg_solvers.qsvd import QSVD

# Below this order the SVD costs less than looking for a gap.
_DEFLATE_FROM = 48
# From this many rows a column on, one Cholesky pass is so much cheaper than QR that it goes first.
_TALL = 2


@dataclass(frozen=True)
class Auto(Solver):
    """The fastest route that meets the accuracy contract."""

    name = "auto"
    capabilities = QSVD.capabilities | Capability.OPERATOR
    _takes_small_problems_whole = True  # by LU or QR; see quatreg/solving/whole.py

    def routes(self, problem: Problem | System | Diagonal) -> Sequence[Solver]:
        if isinstance(problem, Diagonal):
            return (QSVD(),)
        if isinstance(problem, System):
            # Only CG keeps to the minimum-norm solution of a singular system.
            return (QGMRES(), CGNE()) if problem.exact else (CGNE(),)
        a, (m, n) = problem.a, problem.a.shape[-2:]
        if len(a.shape) > 2:
            return CholQR(), QSVD()
        if not factors_quickly(a):
            return (CholQR(), Deflation(), QSVD()) if n >= _DEFLATE_FROM else (CholQR(), QSVD())
        if m == n:
            return LU(), QR(), COD(), QSVD()
        return (CholQR(), QR(), COD(), QSVD()) if m >= _TALL * n else (QR(), COD(), QSVD())
