"""Turns Python functions into the C functions that CuPy calls.

CuPy takes each CUDA function from a table (`__pyx_capi__`) in a module of cuda-bindings or
nvmath-python. An entry is a capsule, named by the C signature, so it can be swapped for another.
"""

import ctypes
import itertools
import re
import sys
import traceback
from functools import partial
from importlib import import_module

import numpy as np

from cupy_on_cpu.build import runtime

# The letters that BLAS puts in a name.
TYPES = {"S": np.float32, "D": np.float64, "C": np.complex64, "Z": np.complex128}
# What handles stand for.
objects = {}
_handles = itertools.count(1)

_C_TYPES = (
    (
        r".*\*|.*(Handle|Descr|Params|Info|Generator|Stream)_t|CUmodule|nvrtcProgram",
        ctypes.c_size_t,
    ),
    (r"size_t|unsigned PY_LONG_LONG", ctypes.c_size_t),
    (r"int64_t|PY_LONG_LONG", ctypes.c_int64),
    (r"double", ctypes.c_double),
    (r"float", ctypes.c_float),
    (r"signed char", ctypes.c_char),
    (r".*", ctypes.c_int),
)
# With nothing to set up or to free, these only have to succeed.
_TRIVIAL = re.compile(r".*(Destroy|Unload|SetStream|SetMathMode|SetPointerMode|jSet).*")


def _python_api(name, result, *arguments):
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


_capsule = _python_api("PyCapsule_New", ctypes.py_object, *[ctypes.c_void_p] * 3)
_capsule_name = _python_api("PyCapsule_GetName", ctypes.c_void_p, ctypes.py_object)
_keep_for_ever = _python_api("Py_IncRef", None, ctypes.py_object)


def new_handle(thing=None):
    objects[handle := next(_handles)] = thing
    return handle


class Library:
    """The stand-ins for one CUDA library. `failure` is the status that it returns for an error."""

    def __init__(self, prefix, failure):
        self.prefix, self.failure, self.functions = prefix, failure, {}

    def answers(self, *names, counted=False):
        """A decorator. A `?` in a name is each of S, D, C, Z, and the dtype is passed first."""

        def register(function):
            for name in names:
                if "?" not in name:
                    self.functions[self.prefix + name] = function, counted
                    continue
                for letter, dtype in TYPES.items():
                    typed = partial(function, np.dtype(dtype))
                    self.functions[self.prefix + name.replace("?", letter)] = typed, counted
            return function

        return register

    def computes(self, *names):
        """As `answers`, for the calls that are work for the device."""
        return self.answers(*names, counted=True)

    def address(self, name, parameters):
        """Of the C function `name`: native/runtime.cpp's, else this library's, else a refusal."""
        if name in self.functions:
            function = self._callback(name, parameters(), *self.functions[name])
        elif (function := getattr(runtime(), name, None)) is None:
            trivial = _TRIVIAL.fullmatch(name)
            function = runtime().succeed if trivial else self._callback(name, (), _missing, False)
        _keep_for_ever(function)
        return ctypes.cast(function, ctypes.c_void_p).value

    def _callback(self, name, parameters, function, counted):
        def call(*arguments):
            # No exception can cross the C code above this, so it is printed and becomes a status.
            try:
                if counted:
                    runtime().count_library_call()
                with np.errstate(all="ignore"):
                    function(*arguments)
            except BaseException:
                sys.stderr.write(f"cupy_on_cpu: {name} failed\n{traceback.format_exc()}")
                return self.failure
            return 0

        return ctypes.CFUNCTYPE(ctypes.c_int, *map(_c_type, parameters))(call)


def _missing():
    raise NotImplementedError("This function is not emulated: a limit of cupy_on_cpu.")


def _c_type(text):
    return next(c_type for pattern, c_type in _C_TYPES if re.fullmatch(pattern, text.strip()))


def _parameters(signature):
    text = ctypes.string_at(signature).decode()
    return text[text.index("(") + 1 : -1].split(",")


def replace(module, library):
    table = import_module(module).__pyx_capi__
    for name, real in list(table.items()):
        signature = _capsule_name(real)
        table[name] = _capsule(library.address(name, partial(_parameters, signature)), signature, 0)
