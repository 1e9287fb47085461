"""Fill a folder with the wheels that check_gpu.py needs on a Linux machine with no network.

That machine must have NumPy, SciPy, pytest and CuPy. The folder stays under 64 MiB.
"""

import argparse
import subprocess
import sys
from pathlib import Path

PACKAGES = [
    *("array-api-compat", "pluggy>=1.7", "threadpoolctl", "typer", "rich"),
    *("array-api-strict", "hypothesis", "numpy-quaternion", "quaternionic", "pytest-xdist"),
    *("dask[array,distributed]", "scikit-image", "scikit-learn"),
]
# The machine has these, or the tests do without them.
LEFT_OUT = ("numpy", "scipy", "pytest", "numba", "llvmlite")
PLATFORMS = ["manylinux2014_x86_64", *(f"manylinux_2_{minor}_x86_64" for minor in range(17, 29))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--python", default="3.12", help="that machine's version")
    given, pip = parser.parse_args(), [sys.executable, "-m", "pip", "-q"]
    if any(given.folder.glob("*.whl")):
        sys.exit(f"{given.folder} already holds wheels, and two versions of one would clash.")
    target = [f"--python-version={given.python}", *(f"--platform={each}" for each in PLATFORMS)]
    download = ["download", "--only-binary=:all:", *target, "-d", given.folder, *PACKAGES]
    subprocess.run([*pip, *download], check=True)
    without_kernels = ["-Cwheel.cmake=false", "--no-deps", Path(__file__).parents[1]]
    subprocess.run([*pip, "wheel", "-w", given.folder, *without_kernels], check=True)
    for wheel in given.folder.glob("*.whl"):
        if wheel.name.partition("-")[0] in LEFT_OUT:
            wheel.unlink()
    size = sum(wheel.stat().st_size for wheel in given.folder.iterdir())
    print(f"{given.folder} holds {size / 2**20:.0f} MiB.")


if __name__ == "__main__":
    main()
