"""The project's errors and warnings."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

from numpy.linalg import LinAlgError


class QuatregError(Exception):
    """Base of every error that quatreg raises."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.args == self.args

    def __hash__(self) -> int:
        return hash((type(self), self.args))


class InputError(QuatregError, ValueError):
    """An argument or a file is not what the call needs."""


class CapabilityError(QuatregError, ValueError):
    """The chosen solver or backend cannot do this kind of problem."""


class MissingMethodError(CapabilityError, NotImplementedError):
    """A solver lacks a method that its capabilities promise."""


class ConfigError(QuatregError, ValueError):
    """A solver, backend, option or setting is unknown or has a bad value."""


class KeywordError(ConfigError, TypeError):
    """A keyword of NumPy's or SciPy's that this function does not take."""


class ConvergenceError(QuatregError, LinAlgError):
    """The solver fell short of its accuracy."""


class SingularMatrixError(QuatregError, LinAlgError):
    """The call needs a nonsingular matrix, and this one is singular."""


class NotPositiveDefiniteError(InputError, LinAlgError):
    """The call needs a positive definite matrix, and this one is not."""


class NoPrincipalValueError(InputError, LinAlgError):
    """An eigenvalue is negative or zero, so there is no principal root or logarithm."""


class NoSuchInverseError(InputError, SingularMatrixError):
    """The matrix has no inverse of the kind that was asked for."""


class SingularAndUnsolvedError(SingularMatrixError, ConvergenceError):
    """The solver fell short because the matrix is singular, so either handler applies."""


class IndefiniteAndUnsolvedError(NotPositiveDefiniteError, ConvergenceError):
    """The solver fell short because the matrix is not positive definite."""


class BackendUnavailableError(QuatregError, RuntimeError):
    """The backend cannot run on this machine."""


class MissingExtraError(QuatregError, ImportError):
    """An optional dependency is not installed."""


class OutOfMemoryError(QuatregError, MemoryError):
    """The job does not fit in the memory of the host or the device."""


class QuatregWarning(UserWarning):
    """Something was dropped or could not be done, and the work went on."""


class ConvergenceWarning(QuatregWarning):
    """With ``on_failure="warn"``: the result is an iterate that fell short."""


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among `valid`, with the nearest one."""
    from difflib import get_close_matches

    choices = sorted(valid)
    nearest = get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} Valid: {', '.join(choices) or 'none'}."


def require(module: str, extra: str) -> Any:
    """Import an optional module, or raise an error that gives the install command."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, from the '{extra}' extra ({error}). "
            f'Run pip install "quatreg[{extra}]", or in a checkout pip install ".[{extra}]".'
        ) from error
