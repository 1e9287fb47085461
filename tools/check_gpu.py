"""Run the GPU tests and then the GPU benchmark, and write a report for the manual.

Each part stops within eight minutes. With --wheels it needs no network and no install: the
checkout's own code runs, on the packages that gather_wheels.py has put in that folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SECONDS_A_PART = 470
# The most telling come first, in case time runs out.
TESTS = [
    "tests/backends/test_cuda_kernels.py",
    "tests/public_api/test_array_types.py",
    *("tests/solvers", "tests/solving", "tests/factor", "tests/algebra"),
]
REPORTED_LINES = 40


def run(*arguments: object) -> tuple[bool, list[str]]:
    """Whether Python succeeded, and what it printed, even if it ran out of time."""
    command = [sys.executable, "-u", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        try:
            status = subprocess.call(command, stdout=log, stderr=log, timeout=SECONDS_A_PART)
        except subprocess.TimeoutExpired:
            log.write(f"\nStopped after {SECONDS_A_PART} s.\n")
            status = 1
        log.seek(0)
        print(text := log.read(), flush=True)
    return status == 0, text.splitlines()


def install(wheels: Path, site: str) -> None:
    """The wheel of quatreg only brings its entry points, since the checkout comes first."""
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-deps", "--no-compile"]
    subprocess.run([*pip, "--target", site, *wheels.glob("*.whl")], check=True)
    folders = [ROOT, ROOT / "backends", ROOT / "plugins", site, os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(map(str, filter(None, folders)))


def main(site: str) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wheels", type=Path, help="the folder that gather_wheels.py has filled")
    parser.add_argument("--report", type=Path, default=Path("gpu-report.md"))
    parser.add_argument("--rehearse", action="store_true", help="few tests and small sizes")
    given = parser.parse_args()
    report = given.report.resolve()
    if given.wheels:
        install(given.wheels, site)
    os.chdir(ROOT)
    tests = [*TESTS[:2], "-k", "cuda or pinv"] if given.rehearse else TESTS
    options = [
        "-q",
        "--tb=line",
        "--on",
        "cupy",
        "-m",
        "not slow",
        "-n",
        "auto",
        "--maxprocesses=8",
    ]
    passed, log = run("-m", "pytest", *options, "--continue-on-collection-errors", *tests)
    ending = [line for line in log[-REPORTED_LINES:] if not line.endswith("%]")]
    report.write_text("\n".join(["## Tests", "", "```", *ending, "```", ""]))
    sizes = ["--orders", 16, "--stack", 20] if given.rehearse else []
    agreed, table = run("benchmarks/on_a_gpu.py", *sizes)
    with report.open("a") as file:
        file.write("\n".join(["", "## Speed", "", *table, ""]))
    print(f"The report is in {report}.")
    return 0 if passed and agreed else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(folder))
