"""The default: the cheapest route whose answer passes the driver's check."""

from collections.abc import Sequence
from dataclasses import dataclass

from quatreg import Capability, Problem, Solver, System
from quatreg.algebra import Diagonal
from quatreg_solvers._deflation import Deflation
from quatreg_solvers.cgne import CGNE
from quatreg_solvers.cholqr import CholQR
from quatreg_solvers.qgmres import QGMRES
from quatreg_solvers.qsvd import QSVD

# Below this order the SVD costs less than looking for a gap.
_DEFLATE_FROM = 48


@dataclass(frozen=True)
class Auto(Solver):
    """The fastest route that meets the accuracy contract."""

    name = "auto"
    capabilities = QSVD.capabilities | Capability.OPERATOR

    def routes(self, problem: Problem | System | Diagonal) -> Sequence[Solver]:
        if isinstance(problem, Diagonal):
            return (QSVD(),)
        if isinstance(problem, System):
            # Only CG keeps to the minimum-norm solution of a singular system.
            return (QGMRES(), CGNE()) if problem.exact else (CGNE(),)
        if len(problem.a.shape) == 2 and problem.a.shape[-1] >= _DEFLATE_FROM:
            return CholQR(), Deflation(), QSVD()
        return CholQR(), QSVD()
