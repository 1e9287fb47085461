"""Fast, verified pseudoinverses and least squares of quaternion matrices."""

from typing import TYPE_CHECKING, Any

from quatreg._moved import keep_old_paths as _keep_old_paths
from quatreg._version import __version__ as __version__
from quatreg.algebra.operators import Operator
from quatreg.algebra.qmatrix import QMatrix
from quatreg.algebra.sparse import from_sparse
from quatreg.algebra.structured import toeplitz
from quatreg.api import numpy_functions as _numpy_functions  # noqa: F401
from quatreg.api.configuration import config
from quatreg.api.conversions import (
    diag,
    eye,
    from_complex,
    from_real,
    from_rgb,
    from_xyzw,
    to_complex,
    to_rgb,
    to_xyzw,
)
from quatreg.api.determinants import det, slogdet
from quatreg.api.eigenvalues import eig, eigvals, hessenberg, schur
from quatreg.api.entries import conj, exp, log, modulus, multiply, power, unit
from quatreg.api.factorization import Factorization, factorize
from quatreg.api.factors import cholesky, eigh, eigvalsh, lu, qr
from quatreg.api.inverses import inv, iterates, lstsq, pinv, solve
from quatreg.api.linalg import (
    adjoint,
    cond,
    matmul,
    matrix_rank,
    norm,
    penrose_residuals,
)
from quatreg.api.matrix_functions import expm, logm, polar, solve_sylvester, sqrtm
from quatreg.api.partial_spectra import eigsh
from quatreg.api.results import EighResult, EigResult, QRResult, SlogdetResult, SVDResult
from quatreg.api.singular import null_space, svd, svdvals
from quatreg.api.substitution import solve_triangular
from quatreg.api.thresholding import shrink
from quatreg.api.triangles import diagonal, tril, triu
from quatreg.application import Application, Engine, applications
from quatreg.backend import Array, Backend, backend_of, backends
from quatreg.errors import (
    BackendUnavailableError,
    CapabilityError,
    ConfigError,
    ConvergenceError,
    ConvergenceWarning,
    IndefiniteAndUnsolvedError,
    InputError,
    KeywordError,
    MissingExtraError,
    MissingMethodError,
    NoPrincipalValueError,
    NoSuchInverseError,
    NotPositiveDefiniteError,
    OutOfMemoryError,
    QuatregError,
    QuatregWarning,
    SingularAndUnsolvedError,
    SingularMatrixError,
)
from quatreg.solving.protocol.choice import solvers
from quatreg.solving.protocol.info import Info
from quatreg.solving.protocol.problem import Problem, System
from quatreg.solving.protocol.solver import Capability, IterativeSolver, Solver, Step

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
    "EigResult",
    "EighResult",
    "Engine",
    "Factorization",
    "IndefiniteAndUnsolvedError",
    "Info",
    "InputError",
    "IterativeSolver",
    "KeywordError",
    "MissingExtraError",
    "MissingMethodError",
    "NoPrincipalValueError",
    "NoSuchInverseError",
    "NotPositiveDefiniteError",
    "Operator",
    "OutOfMemoryError",
    "Problem",
    "QMatrix",
    "QRResult",
    "QuatregError",
    "QuatregWarning",
    "SVDResult",
    "SingularAndUnsolvedError",
    "SingularMatrixError",
    "SlogdetResult",
    "Solver",
    "Step",
    "System",
    "adjoint",
    "applications",
    "backend_of",
    "backends",
    "cholesky",
    "circulant",
    "cond",
    "config",
    "conj",
    "det",
    "diag",
    "diagonal",
    "drazin",
    "eig",
    "eigh",
    "eigsh",
    "eigvals",
    "eigvalsh",
    "exp",
    "expm",
    "extend_pinv",
    "eye",
    "factorize",
    "from_complex",
    "from_real",
    "from_rgb",
    "from_sparse",
    "from_xyzw",
    "group_inverse",
    "hessenberg",
    "hookimpl",
    "inv",
    "iterates",
    "log",
    "logm",
    "low_rank",
    "lstsq",
    "lu",
    "matmul",
    "matrix_index",
    "matrix_rank",
    "modulus",
    "multiply",
    "norm",
    "null_space",
    "penrose_residuals",
    "pinv",
    "polar",
    "power",
    "qr",
    "schur",
    "shrink",
    "slogdet",
    "solve",
    "solve_sylvester",
    "solve_triangular",
    "solvers",
    "sqrtm",
    "svd",
    "svdvals",
    "to_complex",
    "to_rgb",
    "to_xyzw",
    "toeplitz",
    "tril",
    "triu",
    "unit",
    "weighted_pinv",
]

_keep_old_paths("quatreg")
_keep_old_paths("quatreg.solving")
_ON_FIRST_USE = {
    "circulant": "generalised.circulant",
    "drazin": "generalised.drazin",
    "extend_pinv": "generalised.extend",
    "group_inverse": "generalised.drazin",
    "hookimpl": "runtime.hooks",
    "low_rank": "generalised.low_rank",
    "matrix_index": "generalised.drazin",
    "weighted_pinv": "generalised.weighted",
}

if TYPE_CHECKING:
    from quatreg import dual as dual
    from quatreg import fft as fft
    from quatreg import io as io
    from quatreg import linalg as linalg
    from quatreg import split as split
    from quatreg import tensor as tensor
    from quatreg import testing as testing
    from quatreg.generalised.circulant import circulant
    from quatreg.generalised.drazin import drazin, group_inverse, matrix_index
    from quatreg.generalised.extend import extend_pinv
    from quatreg.generalised.low_rank import low_rank
    from quatreg.generalised.weighted import weighted_pinv
    from quatreg.runtime.hooks import hookimpl
else:

    def __getattr__(name: str) -> Any:
        # Importing takes time, and most programs need none of these.
        from importlib import import_module

        if name in _ON_FIRST_USE:
            return getattr(import_module(f"quatreg.{_ON_FIRST_USE[name]}"), name)
        if name in ("dual", "fft", "io", "linalg", "split", "tensor", "testing"):
            return import_module(f"quatreg.{name}")
        raise AttributeError(f"module 'quatreg' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
