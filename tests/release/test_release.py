"""Programs and files of each release keep working. record.py wrote the folders: never edit them."""

import json
import pickle
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import quatreg
import surface
from quatreg.testing import check_solver
from quatreg.testing import reference as ref
from quatreg_apps import Filter

pytestmark = pytest.mark.host_only


def recorded(pattern):
    """The files of this name, from each release that has one."""
    found = sorted(Path(__file__).parent.glob(f"[0-9]*/{pattern}"))
    assert found
    return pytest.mark.parametrize("file", found, ids=lambda path: "/".join(path.parts[-2:]))


@pytest.fixture(params=sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name)
def release(request):
    return request.param


def promised(file):
    """One default has changed on purpose: `deblur` now chooses its prior. "tv" is still taken."""
    return json.loads(file.read_text().replace("prior='tv'", "prior=None"))


def breaks(before, now):
    """Whether some call that fitted the parameters `before` no longer fits those of `now`."""
    positional = [each for each in before if each.startswith("POSITIONAL")]
    required = [each for each in now if "=" not in each and not each.startswith("VAR")]
    return now[: len(positional)] != positional or not set(required) <= set(before) <= set(now)


def test_what_counts_as_a_break():
    a, b, c = "POSITIONAL_OR_KEYWORD a", "POSITIONAL_OR_KEYWORD b=1", "KEYWORD_ONLY c=None"
    assert not breaks([a], [a, b, c])
    for now in (
        [a, c],
        [a, b],
        [b, a, c],
        [a, b.replace("1", "2"), c],
        [a, b, c, "KEYWORD_ONLY d"],
    ):
        assert breaks([a, b, c], now)


def test_public_names_keep_their_parameters(release):
    before, now = promised(release / "names.json"), surface.names()
    assert [name for name in before if name not in now or breaks(before[name], now[name])] == []


def test_commands_keep_their_flags_and_require_nothing_new(release):
    now = surface.commands()
    for command, flags in promised(release / "commands.json").items():
        required = {flag for flag in now[command] if "=" not in flag}
        assert required <= set(flags) <= set(now[command]), command


@recorded("homes.json")
def test_public_names_are_still_found_where_they_were_defined(file):
    for name, home in json.loads(file.read_text()).items():
        module, _, attribute = name.rpartition(".")
        assert resolve_name(home) is resolve_name(f"{module}:{attribute}"), name


@recorded("*filter.npz")
def test_a_saved_filter_opens(file):
    loaded = Filter.load(file)
    with np.load(file.with_name("answers.npz")) as answers:
        assert ref.error(loaded.apply(answers["signal"]), answers[file.stem]) < 1e-14
        assert loaded.holdout_error == answers[f"{file.stem}_error"]


@recorded("operators.pickle")
def test_pickled_operators_multiply_and_solve(file):
    b = ref.gaussian(6, 2)
    for name, (operator, a) in pickle.loads(file.read_bytes()).items():
        assert ref.error(quatreg.matmul(operator, b), ref.mul(a, b)) < 1e-14, name
        assert ref.error(quatreg.matmul(operator.H, b), ref.mul(ref.adj(a), b)) < 1e-14, name
        assert ref.error(quatreg.lstsq(operator, b), ref.mul(ref.pinv(a), b)) < 1e-11, name


@recorded("solvers.pickle")
def test_pickled_solvers_are_the_registered_ones(file):
    before = pickle.loads(file.read_bytes())
    assert before == {name: quatreg.solvers()[name] for name in before}


def test_a_pickled_classifier_predicts_and_fits_again(release):
    model = pickle.loads((release / "classifier.pickle").read_bytes())
    with np.load(release / "answers.npz") as answers:
        series, scores = answers["series"], answers["scores"]
    assert ref.error(model.decision_function(series), scores) < 1e-12
    assert (model.solver.order, list(model.classes_)) == (3, ["circle", "down", "up"])
    model.fit(series, model.classes_[scores.argmax(axis=1)])
    assert model.solver_ == "hyperpower"


def test_other_pickled_objects_open(release):
    engine, matrix, pinv, svd, error = pickle.loads((release / "objects.pickle").read_bytes())
    assert engine.last.solver == "ns"
    assert engine.pinv(matrix).to_array() == pytest.approx(np.array([[[0, -0.5, 0, 0]]]))
    assert (pinv, svd, error) == (quatreg.pinv, quatreg.svd, quatreg.InputError("cause"))


def test_a_config_file_takes_effect(release, tmp_path):
    quatreg.io.write_image(tmp_path / "large.png", np.zeros((40, 40, 3)))
    with quatreg.config(file=release / "quatreg.toml"):
        usual, own = (quatreg.applications()[name].engine() for name in ("filter", "complete"))
        with pytest.raises(quatreg.InputError, match="limit of 1,000 pixels"):
            quatreg.io.read_image(tmp_path / "large.png")
    assert (usual.solver.name, usual.solver.order, usual.solver.accelerate) == (
        "hyperpower",
        8,
        False,
    )
    assert (usual.backend.name, own.solver.name) == ("numpy", "qsvd")


def test_the_example_plugin_runs_unchanged(release, monkeypatch):
    spec = spec_from_file_location("quatreg_richardson", release / "quatreg_richardson.py")
    monkeypatch.setitem(sys.modules, spec.name, plugin := module_from_spec(spec))
    spec.loader.exec_module(plugin)
    (solver,) = plugin.quatreg_solvers()
    check_solver(solver)


@pytest.mark.parametrize(
    "path",
    [
        "quatreg.application:Engine",
        "quatreg.backend:Backend",
        "quatreg.configuration:config",
        "quatreg.errors:InputError",
        "quatreg.hooks:hookimpl",
        "quatreg.linalg:svd",
        "quatreg.registry:applications",
        "quatreg.solving.api:lstsq",
        "quatreg.solving.solver:Step",
        "quatreg.solving.problem:Problem",
        "quatreg.solving.info:Info",
        "quatreg.solving.choice:solvers",
    ],
)
def test_the_modules_that_defined_public_names_still_have_them(path):
    assert resolve_name(path) is getattr(quatreg, path.partition(":")[2])
