"""`python benchmarks` lists the benchmarks, and `python benchmarks NAME [ARGUMENTS]` runs one."""

import ast
import subprocess
import sys
from pathlib import Path


def scripts() -> dict[str, Path]:
    """The files that can be run. The others hold peers and shared code."""
    files = sorted(Path(__file__).parent.glob("[!_]*.py"))
    return {path.stem: path for path in files if '__name__ == "__main__"' in path.read_text()}


def main(name: str = "", *arguments: str) -> int:
    if name in scripts():
        return subprocess.call([sys.executable, scripts()[name], *arguments])
    print(__doc__)
    for each, path in scripts().items():
        summary = ast.get_docstring(ast.parse(path.read_text())) or ""
        print(f"  {each:18} {summary.splitlines()[0]}")
    return 0 if name in ("", "-h", "--help") else 2


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
