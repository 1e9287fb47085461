import json
import os
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import numpy as np
import pytest

import quatreg
from examples import REGISTERED, SOLVERS, A

pytestmark = pytest.mark.host_only
ROOT = Path(__file__).parents[2]


def python(*arguments, folder, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PYTHONPATH": str(folder), "PATH": path} | variables
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=environment,
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(what, folder, **variables):
    pip = ["-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation"]
    python(*pip, "--target", folder, what, folder=folder, **variables)


def test_the_public_names():
    assert sorted(quatreg.__all__) == sorted(
        """Application Array Backend BackendUnavailableError Capability CapabilityError ConfigError
        ConvergenceError ConvergenceWarning Engine Info InputError IterativeSolver MissingExtraError
        NoSuchInverseError NotPositiveDefiniteError
        det slogdet eig eigvals hessenberg schur expm logm polar solve_sylvester sqrtm
        diagonal eigsh exp from_complex log power to_complex tril triu unit
        Operator OutOfMemoryError Problem QMatrix QuatregError QuatregWarning SingularMatrixError
        Solver Step System adjoint applications backend_of backends cond config from_sparse
        from_xyzw hookimpl lstsq matmul matrix_rank norm penrose_residuals pinv qr solve solvers
        svd to_xyzw toeplitz conj diag eye from_real from_rgb modulus multiply to_rgb cholesky eigh
        eigvalsh lu null_space shrink svdvals inv iterates circulant drazin group_inverse
        matrix_index extend_pinv low_rank weighted_pinv
        EigResult EighResult QRResult SVDResult SlogdetResult IndefiniteAndUnsolvedError
        KeywordError MissingMethodError NoPrincipalValueError SingularAndUnsolvedError
        Factorization factorize solve_triangular""".split()  # noqa: SIM905
    )
    assert all(hasattr(quatreg, name) for name in quatreg.__all__)


def test_importing_loads_no_plugin_and_solving_loads_no_extra(tmp_path):
    script = "import sys, quatreg; print(*sys.modules); "
    script += "quatreg.pinv([[[1, 2, 3, 4]]]); print(*sys.modules)"
    imported, solved = (
        set(line.split()) for line in python("-c", script, folder=tmp_path).splitlines()
    )
    assert not imported & {"quatreg_solvers", "quatreg_backends", "quatreg_apps", "pluggy"}
    assert not solved & {
        "scipy",
        "torch",
        "cupy",
        "dask",
        "sklearn",
        "skimage",
        "matplotlib",
        "typer",
    }


def test_broken_plugins_are_reported_and_stop_nothing_else(tmp_path):
    head = "import quatreg\nfrom quatreg_solvers import QSVD\n"
    hook = head + "@quatreg.hookimpl\ndef quatreg_{}():\n    {}\n"
    sources = {
        "a_import": "import no_such_module",
        "b_raises": hook.format("solvers", "raise RuntimeError('[bold]boom')"),
        "c_repeats": hook.format("solvers", "return [type('Mine', (QSVD,), {'name': 'ns'})()]"),
        "d_misspelt": hook.format("solver", "return []"),
        "e_junk": hook.format("backends", "return [3]"),
        "f_command": hook.format(
            "applications", "return [quatreg.Application('x', '', QSVD.capabilities, 'no:pe')]"
        ),
        "f_older": hook.format("solvers", "return [type('Mine', (QSVD,), {'name': 'lu'})()]"),
        "g_fine": hook.format("solvers", "return [type('Mine', (QSVD,), {'name': 'mine'})()]"),
    }
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(source)
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[quatreg]\n" + "".join(f"{n} = {n}\n" for n in sources))
    report = json.loads(python("-m", "quatreg", "plugins", "--json", folder=tmp_path))
    assert [row["name"] for row in report["solvers"]] == [*REGISTERED, "mine"]
    # A plugin may have had the name of a later built-in first.
    assert "f_older" in str(report["solvers"][SOLVERS.index("lu")])
    (note,) = report["displaced"]
    assert "'lu'" in note
    assert note in " ".join(python("-m", "quatreg", "plugins", folder=tmp_path).split())
    causes = [
        "no_such_module",
        "[bold]boom",
        "repeats the solver name 'ns'",
        "misspelt",
        "offers 3",
        "'x'",
    ]
    assert [cause in line for cause, line in zip(causes, report["failures"], strict=True)] == [
        True
    ] * 6


@pytest.mark.slow
def test_the_example_plugin_installs_and_works_by_name(tmp_path):
    install(ROOT / "plugins" / "example", tmp_path)
    np.save(tmp_path / "a.npy", A)
    (tmp_path / "settings.toml").write_text(
        'solver = "richardson"\n[solvers.richardson]\nomega = 0.5'
    )
    assert "quatreg-richardson" in python("-m", "quatreg", "plugins", folder=tmp_path)
    for flags, variables in (
        (["--solver", "richardson"], {}),
        ([], {"QUATREG_SOLVER": "richardson"}),
        (["--config", "settings.toml"], {}),
    ):
        out = python(
            "-m", "quatreg", "pinv", "a.npy", "--json", *flags, folder=tmp_path, **variables
        )
        assert json.loads(out)["solver"] == "richardson"
    python(
        "-c", "import quatreg.testing; quatreg.testing.check_solver('richardson')", folder=tmp_path
    )


def installed(site, *arguments):
    """Runs Python on `site` alone: -S leaves out the import hook of an editable checkout."""
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    return python("-S", *arguments, folder=site, PYTHONPATH=path)


def check_installation(site):
    packages = {path.name for path in site.iterdir() if path.name != "bin" and "-" not in path.name}
    assert packages == {"quatreg", "quatreg_apps", "quatreg_backends", "quatreg_solvers"}
    assert str(site) in installed(site, "-c", "import quatreg_solvers as s; print(s.__file__)")
    demo = installed(site, "-m", "quatreg", "demo", "--solver", "auto")
    assert "NumPy SVD" in demo
    return demo, json.loads(installed(site, "-m", "quatreg", "plugins", "--json"))["kernels"]


def build_sdist(checkout, folder):
    script = f"import build_backend; build_backend.build_sdist({str(folder)!r})"
    python("-c", script, folder=checkout, PYTHONPATH=str(checkout / "tools"))


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
@pytest.mark.slow
def test_the_sdist_holds_the_tracked_files_alone(tmp_path):
    subprocess.run(["git", "clone", "-q", ROOT, clone := tmp_path / "clone"], check=True)
    (clone / "quatreg" / "scratch.py").touch()
    (clone / "notes.txt").touch()
    build_sdist(clone, tmp_path)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    tracked = subprocess.check_output(["git", "ls-files"], cwd=clone, text=True).splitlines()
    assert names == {*tracked, "PKG-INFO"}


@pytest.mark.packaging
def test_a_wheel_built_from_the_sdist_runs_outside_the_checkout(tmp_path, pytestconfig):
    (site := tmp_path / "site").mkdir()
    build_sdist(ROOT, tmp_path)
    pip = ["-m", "pip", "wheel", "--no-index", "--no-deps", "--no-build-isolation"]
    python(*pip, next(tmp_path.glob("*.tar.gz")), folder=tmp_path)
    install(next(tmp_path.glob("*.whl")), site)
    _, kernels = check_installation(site)
    assert kernels != "off" or not pytestconfig.has_kernels


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout")
@pytest.mark.slow
def test_a_git_url_installs_with_no_compiler_and_says_what_is_missing(tmp_path):
    install(f"git+{ROOT.as_uri()}", tmp_path, CXX=str(tmp_path / "no-compiler"))
    demo, kernels = check_installation(tmp_path)
    assert kernels == "off"
    assert "compiler" in demo
