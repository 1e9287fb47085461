import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score

import quatreg
from examples import RECTANGULAR
from quatreg_apps import GestureClassifier
from quatreg_apps.gestures.series import read_series

HEAD = "@problemName toy\n@classLabel true left right =up\n@data\n"


def gestures(count, channels=3, length=40, seed=0):
    """Circles that differ only in the plane and the sense of their turning."""
    rng, index = np.random.default_rng(seed), np.arange(count) % 3
    angle = np.linspace(0, 6, length) * rng.uniform(0.8, 1.2, (count, 1)) + rng.uniform(
        0, 6, (count, 1)
    )
    series = 0.2 * rng.standard_normal((count, channels, length))
    series[:, -3] += np.cos(angle)
    series[np.arange(count), np.where(index == 2, -1, -2)] += (
        np.sin(angle) * np.where(index, 1, -1)[:, None]
    )
    return series, np.array(["left", "right", "=up"])[index]


@pytest.mark.parametrize("channels", [3, 6])
def test_it_clones_cross_validates_and_pickles(channels):
    x, y = gestures(45, channels)
    model = GestureClassifier(random_state=0, filters=60)
    assert is_classifier(model)
    assert cross_val_score(model, x, y, cv=3).mean() > 0.9
    scores = clone(model).fit(x, y).decision_function(x)
    assert np.array_equal(pickle.loads(pickle.dumps(model.fit(x, y))).decision_function(x), scores)
    assert model.score(*gestures(30, channels, length=55, seed=1)) > 0.9


@pytest.mark.parametrize("solver", RECTANGULAR)
def test_every_solver_and_backend_gives_the_same_scores(backend, solver):
    x, y = gestures(12)
    wanted, found = (
        GestureClassifier(random_state=0, filters=12, **options).fit(x, y).decision_function(x)
        for options in ({"backend": "numpy"}, {"backend": backend, "solver": solver})
    )
    assert np.abs(found - wanted).max() < 1e-8


def test_bad_input():
    x, y = gestures(6)
    with pytest.raises(NotFittedError):
        GestureClassifier().predict(x)
    for series, labels, message in (
        (x[:, 0, 0], y, "n, channels"),
        (x, y[:4], "6 series"),
        (x * np.nan, y, "NaN"),
        (x, y[[0] * 6], "one class"),
        (x, np.linspace(0, 1, 6), "continuous"),
        (x, [0, 1, 0, 1, np.nan, 1], "NaN"),
    ):
        with pytest.raises(quatreg.InputError, match=message):
            GestureClassifier().fit(series, labels)
    with pytest.raises(quatreg.CapabilityError):
        GestureClassifier("qgmres").fit(x, y)


def test_ts_files(tmp_path):
    path = tmp_path / "a.ts"
    path.write_text(
        "# a comment\r\n" + HEAD + "0,1,2:3,4,5:left\n\n0, 2 : 3,4,5 :right\n", "utf-16"
    )
    series, labels = read_series(path)
    assert (series.tolist(), labels) == ([[[0, 1, 2], [3, 4, 5]]] * 2, ["left", "right"])
    for body, message in (
        ("0,?,2:left", "Line 4, channel 1, value 2"),
        ("0,1:2,3", "not in a class"),
        ("1:left\n1:2:left", "Line 5"),
    ):
        path.write_text(HEAD + body)
        with pytest.raises(quatreg.InputError, match=message):
            read_series(path)


def test_the_command(cli):
    for name, seed in (("train.ts", 0), ("test.ts", 1)):
        cases = zip(*gestures(30, seed=seed), strict=True)
        lines = [
            ":".join([*(",".join(map(str, row)) for row in case), label]) for case, label in cases
        ]
        Path(name).write_text(HEAD + "\n".join(lines))
    report = cli(
        "classify train.ts test.ts --filters 60 --seed 0 -o out.csv --plot p.png --json"
    ).json
    assert report["accuracy"] > 0.9
    assert "3,'=up,'=up" in Path("out.csv").read_text()


@pytest.mark.host_only
@pytest.mark.slow
def test_it_is_an_estimator_by_scikit_learns_rules():
    # scikit-learn 1.6 cannot import this beside array-api-compat.
    from sklearn.utils.estimator_checks import check_estimator

    results = check_estimator(GestureClassifier(filters=12), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45


def write_series(path, series, labels):
    rows = [[",".join(map(str, channel)) for channel in case] for case in series]
    if path.suffix == ".ts":
        lines = [":".join([*row, label]) for row, label in zip(rows, labels, strict=True)]
        path.write_text("\n".join(["@data", *lines]))
        return
    header = ["% made up", "@relation hands", "@attribute motion relational"]
    header += [f"  @attribute t{t} numeric" for t in range(series.shape[-1])]
    header += ["@end motion", f"@attribute class {{{','.join(sorted(set(labels)))}}}", "@data"]
    lines = ["'" + "\\n".join(row) + f"',{label}" for row, label in zip(rows, labels, strict=True)]
    path.write_text("\n".join(header + lines))


def test_arff_files(tmp_path):
    series, path = np.arange(24.0).reshape(2, 3, 4), tmp_path / "a.arff"
    write_series(path, series, ["up", "down"])
    found, labels = read_series(path)
    assert (found.tolist(), labels) == (series.tolist(), ["up", "down"])
    path.write_text(path.read_text().replace("13.0", "?"))
    with pytest.raises(quatreg.InputError, match="Series 2 lacks"):
        read_series(path)
    path.write_text("@relation a\n@attribute s real\n@attribute t real\n@data\n1,2\n3,4\n")
    found, labels = read_series(path)
    assert (found.tolist(), labels) == ([[[1, 2]], [[3, 4]]], None)


def test_classes_are_matched_by_meaning_and_new_ones_are_named(cli, tmp_path):
    series, labels = gestures(12)
    numbers = np.unique(labels, return_inverse=True)[1]
    write_series(tmp_path / "train.arff", series, [f"{n}" for n in numbers])
    write_series(tmp_path / "same.ts", series, [f"{n:.1f}" for n in numbers])
    write_series(tmp_path / "new.ts", series, ["77"] * 3 + [f"{n}" for n in numbers[3:]])
    run = cli("classify train.arff same.ts --filters 24 --seed 0 --json")
    assert (run.json["accuracy"], run.err) == (1, "")
    run = cli("classify train.arff new.ts --filters 24 --seed 0 --json")
    assert run.json["accuracy"] == 0.75
    assert "never trained, and count as wrong: 77" in " ".join(run.err.split())
