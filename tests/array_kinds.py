"""Every kind of array that quatreg accepts: how to make one, and how to read the answer back."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module

import numpy as np
import pytest

import quatreg
from quatreg.backend import tuning
from quatreg_backends import _kernels
from quatreg_backends.torch import TorchBackend


def from_numpy(value):
    assert isinstance(value, np.ndarray | np.generic)
    return np.asarray(value)


@dataclass(frozen=True)
class Kind:
    name: str
    send: Callable
    fetch: Callable = from_numpy
    """It asserts that the answer is of this kind."""
    dtype: type = np.float64
    library: str = "numpy"
    holds_reals: bool = True
    """False where it is a type for quaternions alone, and real numbers are NumPy's."""
    prepare: Callable = lambda monkeypatch: None


def as_matlab_gives_it(a):
    """`loadmat` and ctypes spell out the byte order of their type."""
    shared = np.asarray((np.ctypeslib.as_ctypes_type(a.dtype) * a.size)()).reshape(a.shape)
    shared[...] = a
    assert memoryview(shared).format[0] in "<>"
    return shared


def scattered(a):
    """Read-only, in Fortran's order, reversed, and with gaps."""
    view = np.zeros([2 * side for side in a.shape], a.dtype, order="F")[
        (slice(None, None, -2),) * a.ndim
    ]
    view[...] = a
    view.flags.writeable = False
    return view


def misaligned(a):
    view = np.frombuffer(ctypes.create_string_buffer(a.nbytes + 1), a.dtype, offset=1)
    view[...] = a.ravel()
    return view.reshape(a.shape)


def from_numpy_quaternion(value):
    return (
        import_module("quaternion").as_float_array(value)
        if value.dtype.name == "quaternion"
        else None
    )


def from_quaternionic(value):
    return value.ndarray if isinstance(value, import_module("quaternionic").array) else None


def from_qmatrix(value):
    return value.to_array() if isinstance(value, quatreg.QMatrix) else None


def as_pending_adjoint(a):
    return quatreg.QMatrix(np.swapaxes(a, -2, -3) * [1, -1, -1, -1]).H


def from_dask(fetch_block, value):
    assert isinstance(value, import_module("dask.array").Array)
    computed = fetch_block(value.compute(scheduler="synchronous"))
    assert (computed.shape, computed.dtype) == (value.shape, value.dtype)
    return computed


def to_dask(send_block, a):
    chunks = [-(-side // 3) for side in a.shape]
    return import_module("dask.array").from_array(send_block(a), chunks, asarray=False)


def on_backend(name, find_backend, **others):
    def fetch(value):
        assert quatreg.backend_of(value) == find_backend()
        return find_backend().to_numpy(value)

    return Kind(name, lambda a: find_backend().asarray(a.copy()), fetch, **others)


def chunked(kind):
    send, fetch = partial(to_dask, kind.send), partial(from_dask, kind.fetch)
    return Kind(f"dask of {kind.name}", send, fetch, library=kind.library)


def strict_backend():
    xp = import_module("array_api_strict")
    return quatreg.backend_of(xp.ones(1, device=xp.Device("device1")))


@cache
def torch_backend():
    return quatreg.backends()["torch"].start()


def cupy_backend(number):
    cupy = import_module("cupy")
    if not cupy.cuda.is_available() or cupy.cuda.runtime.getDeviceCount() <= number:
        pytest.skip(f"there is no CUDA device {number}")
    return quatreg.backends()["cupy"].__class__(str(number))


def jax_backend():
    return quatreg.backend_of(import_module("jax.numpy").ones(1))


def without_kernels(monkeypatch):
    monkeypatch.setattr(_kernels, "chosen", lambda: None)


def as_on_a_gpu(monkeypatch):
    """The CPU then takes the steps that a GPU would."""
    monkeypatch.setattr(TorchBackend, "is_gpu", True)
    monkeypatch.setattr(TorchBackend, "synchronize", lambda _: None)


def as_a_large_matrix_on_a_gpu(monkeypatch):
    as_on_a_gpu(monkeypatch)
    monkeypatch.setattr(tuning, "GPU", tuning.GPU._replace(most_entries_for_the_host=0))


def tensor(name, **others):
    return on_backend(name, torch_backend, library="torch", **others)


NUMPY = Kind("numpy", np.array)
CUPY = on_backend("cupy", partial(cupy_backend, 0), library="cupy")
KINDS = [
    NUMPY,
    Kind("float32", np.array, dtype=np.float32),
    Kind("matlab", as_matlab_gives_it),
    Kind("matlab float32", as_matlab_gives_it, dtype=np.float32),
    Kind("scattered", scattered),
    Kind("misaligned", misaligned),
    Kind("byte-swapped", lambda a: a.astype(a.dtype.newbyteorder())),
    Kind("list", np.ndarray.tolist),
    Kind(
        "numpy-quaternion",
        lambda a: import_module("quaternion").as_quat_array(a),
        from_numpy_quaternion,
        holds_reals=False,
    ),
    Kind(
        "quaternionic",
        lambda a: import_module("quaternionic").array(a),
        from_quaternionic,
        holds_reals=False,
    ),
    Kind("QMatrix", as_pending_adjoint, from_qmatrix, holds_reals=False),
    chunked(NUMPY),
    on_backend("strict", strict_backend, library="array_api_strict"),
    tensor("torch"),
    tensor("torch float32", dtype=np.float32),
    tensor("torch with no kernels", prepare=without_kernels),
    tensor("torch as a GPU", prepare=as_on_a_gpu, dtype=np.float32),
    tensor("torch as a GPU, large", prepare=as_a_large_matrix_on_a_gpu),
    on_backend("jax", jax_backend, library="jax", dtype=np.float32),
    CUPY,
    on_backend("cupy:1", partial(cupy_backend, 1), library="cupy", dtype=np.float32),
    chunked(CUPY),
]
