import os
import pickle
import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import quatreg
from examples import A
from quatreg.backend import choose_backend
from quatreg.solving.protocol.choice import choose_solver
from quatreg.testing import reference as ref
from quatreg_apps import complete, fit_filter
from quatreg_solvers import Hyperpower


def default_routes():
    """On a CPU, the first is taken with the kernels and the second without."""
    backend = choose_backend(os.environ.get("QUATREG_BACKEND", "numpy")).start()
    return ("qr",) if backend.is_gpu else ("lu", "cholqr")


def ran(**keywords):
    return quatreg.pinv(A, full_output=True, **keywords)[1].solver


@pytest.fixture
def toml(tmp_path, monkeypatch):
    def write(text, encoding="utf-8"):
        (tmp_path / "settings.toml").write_text(text, encoding)
        monkeypatch.setenv("QUATREG_CONFIG", str(tmp_path / "settings.toml"))

    return write


def test_the_first_in_the_chain_wins(toml, monkeypatch):
    assert ran() in default_routes()
    toml('solver = "qsvd"')
    assert ran() == "qsvd"
    monkeypatch.setenv("QUATREG_SOLVER", "ns")
    assert ran() == "ns"
    with quatreg.config(solver="cgne"):
        assert ran() == "cgne"
        assert ran(solver="hybrid") == "hybrid"
    assert ran() == "ns"


def test_a_block_is_local_to_its_thread():
    seen, inside = [], threading.Event()
    thread = threading.Thread(target=lambda: inside.wait() and seen.append(ran()))
    thread.start()
    with quatreg.config(solver="ns"):
        inside.set()
        thread.join()
    assert seen[0] in default_routes()


def test_options_come_from_the_file_unless_given(toml):
    toml("[solvers.hyperpower]\norder = 8")
    assert choose_solver("hyperpower").order == 8
    assert choose_solver("hyperpower", {"order": 3}).order == 3
    assert choose_solver(Hyperpower()).order == 4


def test_an_application_has_its_own_solver(toml):
    toml('solver = "ns"\n[applications.deblur]\nsolver = "hyperpower"')
    chosen = {name: each.engine().solver.name for name, each in quatreg.applications().items()}
    assert chosen == {"complete": "ns", "deblur": "hyperpower", "filter": "ns", "classify": "ns"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_file_may_come_from_windows(toml, encoding):
    toml('# réglages\r\nsolver = "ns"\r\n', encoding)
    assert ran() == "ns"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('sovler = "ns"', "Did you mean 'solver'"),
        ('solver = "qsdv"', "Did you mean 'qsvd'"),
        ("[solvers.hyperpower]\nordre = 3", "Did you mean 'order'"),
        ('[applications.complet]\nsolver = "ns"', "Did you mean 'complete'"),
        ("[limits]\nmax_pixel = 3", "Did you mean 'max_pixels'"),
        ("[solvers.ns]\ntol = -1", "tol must be"),
        ("[applications.complete]\nrnak = 3", "Did you mean 'rank'"),
        ('[applications.complete]\nplot = "a.png"', "Unknown key"),
        ("solver = ns", "line 1"),
        ("solvers = 3", "table"),
    ],
)
def test_mistakes_in_the_file(toml, text, message):
    toml(text)
    with pytest.raises(quatreg.ConfigError, match=message):
        ran()


def test_a_missing_file_is_an_error_and_an_empty_one_is_not(toml):
    with (
        pytest.raises(quatreg.ConfigError, match=r"absent\.toml"),
        quatreg.config(file="absent.toml"),
    ):
        pass
    toml("")
    assert ran() in default_routes()


def test_only_the_command_line_finds_the_local_file(cli):
    Path("quatreg.toml").write_text('solver = "ns"')
    Path("a.csv").write_text("1,2,3,4")
    assert cli("pinv a.csv --json").json["solver"] == "ns"
    assert ran() in default_routes()


def steps(**keywords):
    return quatreg.pinv(ref.conditioned(9, 7, 30)[0], full_output=True, **keywords)[1].iterations


def test_tol_and_max_iter_come_from_the_file_unless_given(toml):
    loose, tight = (steps(solver="cgne", tol=tol) for tol in (0.5, 1e-9))
    toml('solver = "cgne"\n[solvers.cgne]\ntol = 0.5')
    assert steps() == loose < tight == steps(tol=1e-9)
    engine = pickle.loads(pickle.dumps(quatreg.applications()["filter"].engine()))
    toml("[solvers.ns]\nmax_iter = 2")
    engine.pinv(ref.conditioned(9, 7, 30)[0])
    assert engine.last.iterations == loose
    with pytest.raises(quatreg.ConvergenceError, match="max_iter=2"):
        steps(solver="ns")
    assert steps(solver="ns", max_iter=50) > 2


def test_tol_as_an_option_of_a_command(cli):
    np.save("a.npy", ref.conditioned(9, 7, 30)[0])
    loose = cli("pinv a.npy --solver cgne --option tol=0.5 --json").json
    assert loose["iterations"] == steps(solver="cgne", tol=0.5)
    line = "compare a.npy --solver ns:tol=1e-8 --solver cgne --tol 1e-3 --json"
    assert [row["tol"] for row in cli(line).json["results"]] == [1e-8, 1e-3]


def test_a_plugins_own_option_named_tol_stays_its_own():
    @dataclass(frozen=True)
    class Own(Hyperpower):
        tol: str = "loose"

    assert choose_solver(Own(), {"tol": "tight", "max_iter": 50}) == Own(tol="tight")


def test_an_applications_options_come_from_the_file_unless_given(toml, photo):
    image, missing = photo[:24, :24], np.random.default_rng(0).random((24, 24)) < 0.3
    fill = partial(complete, image, missing=missing, seed=0)
    wanted = fill(method="cur", rank=3), fill(method="cur", rank=5), fill()
    toml('[applications.complete]\nmethod = "cur"\nrank = 3\n[applications.filter]\ntaps = 3')
    found = fill(), fill(rank=5), fill(method="nonlocal")
    assert all(map(np.array_equal, found, wanted))
    x = np.random.default_rng(0).normal(size=(40, 3))
    assert [len(fit_filter(x, x, *taps).taps) for taps in ([], [16])] == [3, 16]


def test_a_commands_flags_come_from_the_file_unless_given(cli, photo):
    quatreg.io.write_image("a.png", photo[:24, :24])
    Path("quatreg.toml").write_text('[applications.complete]\nmethod = "cur"\nrank = 3\ndrop = 0.3')
    line = "complete a.png -o b.png --json"
    assert cli(line).json["method"] == "cur"
    assert cli(f"{line} --method nonlocal").json["method"] == "nonlocal"
    Path("quatreg.toml").write_text("[applications.complete]\nrank = 2.5")
    assert "--rank" in cli(line, status=2).err


@pytest.mark.parametrize("function", [quatreg.inv, quatreg.drazin, quatreg.tensor.pinv])
def test_the_advice_for_atol_drops_the_same_values(function):
    with pytest.raises(TypeError, match=r"rtol=atol / norm\(a, 2\)"):
        function(A[None], atol=0.1)
    a = ref.with_spectrum(5, 4, [50, 5, 0.5, 0.05])[0]
    by_advice = quatreg.lstsq(a, ref.eye(5), rtol=1 / quatreg.norm(a, 2))
    assert ref.error(by_advice, quatreg.pinv(a, atol=1)) < 1e-13


def test_a_capability_without_its_method_names_the_method():
    class Boastful(quatreg.Solver):
        name, capabilities = "boastful", quatreg.Capability.DIAGONAL

    with pytest.raises(quatreg.CapabilityError, match="iterate_diagonal"):
        quatreg.pinv(quatreg.algebra.Diagonal(np.ones(3)), solver=Boastful())
