import threading
from pathlib import Path

import pytest

import quatreg
from examples import A
from quatreg.solving.protocol.choice import choose_solver
from quatreg_solvers import Hyperpower

DEFAULT_ROUTES = ("lu", "cholqr")  # with the kernels, and without


def ran(**keywords):
    return quatreg.pinv(A, full_output=True, **keywords)[1].solver


@pytest.fixture
def toml(tmp_path, monkeypatch):
    def write(text, encoding="utf-8"):
        (tmp_path / "settings.toml").write_text(text, encoding)
        monkeypatch.setenv("QUATREG_CONFIG", str(tmp_path / "settings.toml"))

    return write


def test_the_first_in_the_chain_wins(toml, monkeypatch):
    assert ran() in DEFAULT_ROUTES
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
    assert seen[0] in DEFAULT_ROUTES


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
    assert ran() in DEFAULT_ROUTES


def test_only_the_command_line_finds_the_local_file(cli):
    Path("quatreg.toml").write_text('solver = "ns"')
    Path("a.csv").write_text("1,2,3,4")
    assert cli("pinv a.csv --json").json["solver"] == "ns"
    assert ran() in DEFAULT_ROUTES
