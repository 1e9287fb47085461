"""Fast, verified pseudoinverses and least squares of quaternion matrices."""

from typing import TYPE_CHECKING, Any

from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.structured import from_sparse, toeplitz
from quatreg.application import Application, Engine
from quatreg.backend import Array, Backend
from quatreg.configuration import config
from quatreg.errors import (
    BackendUnavailableError,
    CapabilityError,
    ConfigError,
    ConvergenceError,
    ConvergenceWarning,
    InputError,
    MissingExtraError,
    OutOfMemoryError,
    QuatregError,
    QuatregWarning,
    SingularMatrixError,
)
from quatreg.linalg import (
    adjoint,
    cond,
    from_xyzw,
    matmul,
    matrix_rank,
    norm,
    penrose_residuals,
    qr,
    svd,
    to_xyzw,
)
from quatreg.registry import applications, backend_of, backends, solvers
from quatreg.solving.api import lstsq, pinv, solve
from quatreg.solving.info import Info
from quatreg.solving.problem import Problem, System
from quatreg.solving.solver import Capability, IterativeSolver, Solver, Step

__version__ = "0.1.0"

__all__ = [
    "Application",
    "Array",
    "Backend",
    "BackendUnavailableError",
    "Capability",
    "CapabilityError",
    "ConfigError",
    "ConvergenceError",
    "ConvergenceWarning",
    "Engine",
    "Info",
    "InputError",
    "IterativeSolver",
    "MissingExtraError",
    "Operator",
    "OutOfMemoryError",
    "Problem",
    "QMatrix",
    "QuatregError",
    "QuatregWarning",
    "SingularMatrixError",
    "Solver",
    "Step",
    "System",
    "adjoint",
    "applications",
    "backend_of",
    "backends",
    "cond",
    "config",
    "from_sparse",
    "from_xyzw",
    "hookimpl",
    "lstsq",
    "matmul",
    "matrix_rank",
    "norm",
    "penrose_residuals",
    "pinv",
    "qr",
    "solve",
    "solvers",
    "svd",
    "to_xyzw",
    "toeplitz",
]

if TYPE_CHECKING:
    from quatreg.hooks import hookimpl
else:

    def __getattr__(name: str) -> Any:
        # pluggy and SciPy are slow to import, and most programs need neither of these.
        from importlib import import_module

        if name == "hookimpl":
            return import_module("quatreg.hooks").hookimpl
        if name in ("io", "testing"):
            return import_module(f"quatreg.{name}")
        raise AttributeError(f"module 'quatreg' has no attribute {name!r}")
