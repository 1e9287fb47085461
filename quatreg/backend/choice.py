"""Which backend holds an array, and which one the settings name."""

from dataclasses import replace

import numpy as np

from quatreg.backend.protocol import Backend, StandardBackend
from quatreg.errors import BackendUnavailableError
from quatreg.runtime.discovery import Catalogue
from quatreg.runtime.settings import Settings, Table, checks_config_files, choices_in

BACKENDS = Catalogue("backend", Backend, reserved="numpy cupy torch")
_NUMPY_TYPES = (np.ndarray, np.generic)


def backends() -> dict[str, Backend]:
    """The registered backends by name, whether or not they can run here.

    :returns: a dictionary from names to `Backend` instances.

    .. seealso:: `config`, `backend_of`

    >>> "numpy" in quatreg.backends()
    True
    """
    return dict(BACKENDS.offered)


def backend_of(array: object) -> Backend:
    """The backend that holds `array`. Lists and other plain data belong to NumPy.

    :param array: an array of any library.
    :returns: a `Backend`.

    .. seealso:: `backends`

    >>> quatreg.backend_of(np.ones(3)).name
    'numpy'
    """
    if not isinstance(array, _NUMPY_TYPES):
        for backend in BACKENDS.offered.values():
            if backend.owns(array):
                return backend.beside(array)
        if hasattr(array, "__array_namespace__"):
            return StandardBackend(namespace=array.__array_namespace__()).beside(array)
    return BACKENDS.find("numpy")


def computing_for(home: Backend) -> Backend:
    """The backend that computes for the arrays of `home`, where none is named."""
    return home if home.is_mutable else BACKENDS.find("numpy")


def choose_backend(
    backend: str | Backend | None, settings: Settings | None = None
) -> Backend | None:
    """The backend that is named, or None where the array's own library is to compute.

    A backend that cannot run raises `BackendUnavailableError` here, before any work.
    """
    choice = (settings or Settings()).choice("backend") if backend is None else backend
    if choice is None:
        return None
    if choice == "auto":
        return _first_gpu()
    named = _named(choice)
    named.start()
    return named


def _named(choice: object) -> Backend:
    if isinstance(choice, Backend):
        return choice
    name, _, device = str(choice).partition(":")
    named = BACKENDS.find(name)
    return replace(named, device=device) if device else named


def _first_gpu() -> Backend | None:
    for backend in BACKENDS.offered.values():
        try:
            if backend.start().is_gpu:
                return backend
        except BackendUnavailableError:
            continue
    return None


@checks_config_files
def _check_backend_names(file: Table) -> None:
    for name in choices_in(file, "backend"):
        if name != "auto":
            _named(name)
