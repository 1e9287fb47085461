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
from quatreg_apps.gestures.series import read_ts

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
        (x[0], y, "n, channels"),
        (x, y[:4], "6 series"),
        (x * np.nan, y, "NaN"),
        (x, y[[0] * 6], "one class"),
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
    series, labels = read_ts(path)
    assert (series.tolist(), labels) == ([[[0, 1, 2], [3, 4, 5]]] * 2, ["left", "right"])
    for body, message in (
        ("0,?,2:left", "Line 4, channel 1, value 2"),
        ("0,1:2,3", "not in a class"),
        ("1:left\n1:2:left", "Line 5"),
    ):
        path.write_text(HEAD + body)
        with pytest.raises(quatreg.InputError, match=message):
            read_ts(path)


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
