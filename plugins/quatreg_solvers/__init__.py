"""The built-in solvers, one method a file. Pass an instance as `solver` to fix its options."""

from quatreg import Solver, hookimpl
from quatreg_solvers.auto import Auto
from quatreg_solvers.cg import CG
from quatreg_solvers.cgne import CGNE
from quatreg_solvers.cholqr import CholQR
from quatreg_solvers.cod import COD
from quatreg_solvers.hybrid import Hybrid
from quatreg_solvers.hyperpower import Hyperpower
from quatreg_solvers.lsqr import LSQR
from quatreg_solvers.lu import LU
from quatreg_solvers.minres import MINRES
from quatreg_solvers.ns import NewtonSchulz
from quatreg_solvers.qgmres import QGMRES
from quatreg_solvers.qr import QR
from quatreg_solvers.qsvd import QSVD
from quatreg_solvers.rsp import RSP
from quatreg_solvers.splu import SparseLU

__all__ = [
    "CG",
    "CGNE",
    "COD",
    "LSQR",
    "LU",
    "MINRES",
    "QGMRES",
    "QR",
    "QSVD",
    "RSP",
    "Auto",
    "CholQR",
    "Hybrid",
    "Hyperpower",
    "NewtonSchulz",
    "SparseLU",
]


@hookimpl
def quatreg_solvers() -> list[Solver]:
    return [
        Auto(),
        NewtonSchulz(),
        Hyperpower(),
        RSP(),
        Hybrid(),
        CGNE(),
        QSVD(),
        QGMRES(),
        CholQR(),
        LU(),
        QR(),
        COD(),
        LSQR(),
        CG(),
        MINRES(),
        SparseLU(),
    ]
