"""NVRTC and the driver's modules. A kernel is compiled, by g++, when it is asked for by name."""

import ctypes
import os
import re
import zlib
from pathlib import Path

import numpy as np

from cupy_on_cpu import build
from cupy_on_cpu.bindings import Library, new_handle, objects
from cupy_on_cpu.memory import host, put

library = Library("nvrtc", failure=11)
driver = Library("cu", failure=801)

_COOPERATES = re.compile(r"__sync|__shfl|__ballot|__any_sync|__all_sync|grid::InStep")
# CuPy's partition kernels have no barriers: they count on the lanes of a warp keeping in step.
_IN_STEP = re.compile(r"void (?:bitonic_sort_step|merge)\([^)]*\)\s*\{")
_DYNAMIC_SHARED = re.compile(r"extern\s+__shared__\s+([\w\s:<>]+?)\s+(\w+)\s*\[\s*\]")
_IMAGE_SIZE = 24


def _text(address):
    return ctypes.string_at(address).decode()


@library.answers("Version")
def _version(major, minor):
    put(major, 12)
    put(minor, 9)


@library.answers("CreateProgram")
def _create(program, source, *_):
    put(program, new_handle({"source": _text(source), "names": {}}), np.uintp)


@library.answers("CompileProgram")
def _note_options(program, count, options):
    given = map(_text, host(options, np.uintp, count).tolist())
    objects[program]["options"] = [option for option in given if option.startswith(("-D", "-I"))]


@library.answers("AddNameExpression")
def _add_name(program, name):
    objects[program]["names"][_text(name)] = ctypes.create_string_buffer(ctypes.string_at(name))


@library.answers("GetLoweredName")
def _lowered_name(program, name, lowered):
    put(lowered, ctypes.addressof(objects[program]["names"][_text(name)]), np.uintp)


@library.answers("GetCUBINSize", "GetPTXSize", "GetProgramLogSize")
def _image_size(program, size):
    put(size, _IMAGE_SIZE, np.uintp)


@library.answers("GetCUBIN", "GetPTX")
def _image(program, image):
    """The image is only the program's handle, written out."""
    ctypes.memmove(image, f"{program:{_IMAGE_SIZE - 1}}".encode(), _IMAGE_SIZE)


@library.answers("GetProgramLog")
def _log(program, log):
    ctypes.memmove(log, b" " * (_IMAGE_SIZE - 1), _IMAGE_SIZE)


@driver.answers("ModuleLoadData")
def _load(module, image):
    put(module, int(ctypes.string_at(image, _IMAGE_SIZE - 1)), np.uintp)


@driver.answers("ModuleGetFunction")
def _compile(function, module, name):
    program = objects[module]
    if _text(name).startswith("quatreg_") and (folder := os.environ.get("CUPY_ON_CPU_SOURCES")):
        path = Path(folder, f"{_text(name)}.{zlib.crc32(program['source'].encode()):x}.cu")
        path.write_text(program["source"])
    source = _DYNAMIC_SHARED.sub(r"\1* const \2 = (\1*)grid::shared", program["source"])
    source = _IN_STEP.sub(r"\g<0> const grid::InStep in_step;", source)
    cooperates = bool(_COOPERATES.search(source))
    # CuPy has float32 subnormals flushed to zero. The CPU can only do that for both precisions.
    flushes = not re.search(r"\bdouble\b", source)
    source += f"\nEXPORT_KERNEL({cooperates:d}, {flushes:d}, {_text(name)})\n"
    compiled = build.kernel(source, program["options"])
    put(function, ctypes.addressof(ctypes.c_char.in_dll(compiled, "exported_kernel")), np.uintp)
