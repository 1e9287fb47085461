import sys
from pathlib import Path

import numpy as np
import pytest

from examples import EPS, REGISTERED, SOLVERS, B
from quatreg.io import read_image, read_matrix, write_image
from quatreg.testing import reference as ref

M = ref.gaussian(9, 9)


@pytest.fixture(autouse=True)
def _files(cli):
    np.save("a.npy", M)
    np.save("b.npy", ref.gaussian(9, seed=1))
    np.save("singular.npy", B)
    np.save("nan.npy", M * np.nan)
    np.save("shape.npy", np.ones((4, 5, 8)))


def test_pinv(cli):
    report = cli(
        "pinv a.npy -o x.mat --solver ns --option gamma=0.8 --option accelerate=false "
        "--plot p.png --json"
    ).json
    assert (report["solver"], report["rank"], report["converged"]) == ("ns", 9, True)
    assert ref.error(read_matrix("x.mat"), ref.pinv(M)) < 1e-13
    assert read_image("p.png").std() > 0


@pytest.mark.parametrize("solver", ["auto", "ns"])
def test_pinv_of_a_photograph_meets_the_contract(cli, photo, solver):
    write_image("photo.png", photo[:64])
    cli(f"pinv photo.png -o x.npy --solver {solver}")
    a = np.pad(photo[:64], [(0, 0), (0, 0), (1, 0)])
    assert ref.error(np.load("x.npy"), ref.pinv(a)) <= 100 * np.linalg.cond(ref.to_complex(a)) * EPS


def test_lstsq(cli):
    assert "solver: qgmres" in cli("lstsq a.npy b.npy -o x.npy --solver qgmres").out
    assert ref.error(ref.mul(M, np.load("x.npy")[:, None])[:, 0], np.load("b.npy")) < 1e-10


def test_compare_shows_all_solvers(cli):
    report = cli("compare a.npy --plot c.svg --seed 0 --json").json
    assert [row["solver"] for row in report["results"]] == REGISTERED
    rows = {row["solver"]: row for row in report["results"]}
    assert all(max(rows.pop(name)["residuals"]) < 1e-6 for name in SOLVERS)
    assert max(rows.pop("splu")["residuals"]) < 1e-6
    assert all("not Hermitian" in row["error"] for row in rows.values())
    assert all(name in Path("c.svg").read_text() for name in SOLVERS)
    assert "rank-deficient" in cli("compare singular.npy --time-limit 0.2").out


@pytest.mark.host_only
def test_the_demo_says_when_it_has_no_photograph(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "skimage.data", None)
    assert "generated matrix" in cli("demo --solver cholqr").out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("pinv absent.npy -o x.npy", 2, "No such file"),
        ("pinv nan.npy -o x.npy", 2, "NaN"),
        ("pinv shape.npy -o x.npy", 2, "(4, 5, 8)"),
        ("pinv a.npy -o a.npy", 2, "also an input"),
        ("pinv a.npy -o x.docx", 2, ".npy"),
        ("pinv a.npy -o x.npy --plot p.docx", 2, ".png"),
        ("pinv a.npy -o x.npy --solver [red]", 2, "'[red]'"),
        ("pinv a.npy -o x.npy --solver ns --option gama=1", 2, "gamma"),
        ("pinv a.npy -o x.npy --option gamma", 2, "NAME=VALUE"),
        ("pinv a.npy -o x.npy --config absent.toml", 2, "absent.toml"),
        ("pinv \x1b[2J.npy", 2, r"\x1b[2J"),
        ("pinv --nonsense", 2, "--nonsense"),
        ("pinv singular.npy -o x.npy --solver cholqr", 1, "qsvd"),
        ("pinv a.npy -o x.npy --solver ns --max-iter 1", 1, "max_iter"),
    ],
)
def test_failures_name_the_cause_and_write_nothing(cli, line, status, message):
    result = cli(line, status)
    assert message in result.err
    assert "Traceback" not in result.err
    assert not Path("x.npy").exists()


def test_a_missing_extra_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install "quatreg[apps]"' in cli("pinv a.npy --plot p.png", status=2).err
