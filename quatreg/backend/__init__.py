"""Array libraries: what the core asks of one, and which one computes."""

from quatreg.backend.choice import BACKENDS, backend_of, backends, choose_backend, computing_for
from quatreg.backend.protocol import Array, Backend, StandardBackend, computing_on, move

__all__ = [
    "BACKENDS",
    "Array",
    "Backend",
    "StandardBackend",
    "backend_of",
    "backends",
    "choose_backend",
    "computing_for",
    "computing_on",
    "move",
]
