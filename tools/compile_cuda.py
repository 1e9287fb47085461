"""Compile each of quatreg's CUDA kernels for real GPUs with NVRTC, which needs no device.

CuPy generates their full source at the first call, so the kernels' tests run first, on the
emulator, which writes that source out.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distribution
from itertools import product
from pathlib import Path

from quatreg_backends._cuda_programs import NAMES

ARCHITECTURES = ("sm_80", "sm_90")
ROOT = Path(__file__).parents[1]


def installed(wheel: str, path: str) -> str:
    return str(distribution(wheel).locate_file(path))


def errors_of(source: Path, architecture: str) -> str:
    """The compiler's log if it fails, with the options that CuPy would pass."""
    folder = installed("nvidia-cuda-nvrtc-cu12", "nvidia/cuda_nvrtc/lib")
    for builtins in Path(folder).glob("libnvrtc-builtins.so.*"):
        ctypes.CDLL(builtins, ctypes.RTLD_GLOBAL)
    nvrtc, program = ctypes.CDLL(f"{folder}/libnvrtc.so.12"), ctypes.c_void_p()
    headers = installed("cupy-cuda12x", "cupy/_core/include")
    options = [
        f"-arch={architecture}",
        *("--std=c++17", "-ftz=true", "--device-as-default-execution-space"),
        *(f"-I{headers}{part}" for part in ("", "/cupy/_cccl/libcudacxx", "/cupy/_cccl/thrust")),
        "-I" + installed("nvidia-cuda-runtime-cu12", "nvidia/cuda_runtime/include"),
    ]
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.read_bytes(), None, 0, None, None)
    encoded = (ctypes.c_char_p * len(options))(*map(str.encode, options))
    has_failed, size = nvrtc.nvrtcCompileProgram(program, len(options), encoded), ctypes.c_size_t()
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    nvrtc.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return f"{source.name}, {architecture}:\n{log.value.decode()}" if has_failed else ""


def main(folder: Path) -> None:
    tests = [sys.executable, "-m", "pytest", "-q", ROOT / "tests/backends/test_cuda_kernels.py"]
    environment = os.environ | {"CUPY_ON_CPU_SOURCES": str(folder)}
    subprocess.run([ROOT / "tools/cupy_on_cpu/run", *tests], env=environment, check=True)
    sources = sorted(folder.glob("*.cu"))
    seen = {each.name.partition(".")[0] for each in sources}
    if missing := [name for name in NAMES if f"quatreg_{name}" not in seen]:
        sys.exit(f"No test has run the kernels {missing}.")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        logs = list(pool.map(errors_of, *zip(*product(sources, ARCHITECTURES), strict=True)))
    if any(logs):
        sys.exit("\n".join(filter(None, logs)))
    print(f"{len(NAMES)} kernels, in {len(sources)} variants, compile for {ARCHITECTURES}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
