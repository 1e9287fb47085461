"""The built-in backends. Each imports its library only when it is used."""

from quatreg import Backend, hookimpl
from quatreg_backends.cupy import CupyBackend
from quatreg_backends.numpy import NumpyBackend
from quatreg_backends.torch import TorchBackend

__all__: list[str] = []


@hookimpl
def quatreg_backends() -> list[Backend]:
    return [NumpyBackend(), CupyBackend(), TorchBackend()]
