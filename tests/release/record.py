"""Writes what the installed release offers and stores into a new folder, for test_release.py.

Run it once for each release: ``PYTHONPATH=tests python tests/release/record.py FOLDER``.
"""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np

import quatreg
import surface
from quatreg_apps import GestureClassifier, fit_filter
from quatreg_solvers import Hyperpower

CONFIG = """\
solver = "hyperpower"
backend = "numpy"

[solvers.hyperpower]
order = 8
accelerate = false

[applications.complete]
solver = "qsvd"
backend = "auto"

[limits]
max_pixels = 1_000
max_matrix_bytes = 1e9
max_unpacked_bytes = 1e9
max_memory_bytes = 1e10
"""


def record(folder):
    folder.mkdir(exist_ok=True)
    for name, entries in (("names", surface.names()), ("commands", surface.commands())):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "quatreg.toml").write_text(CONFIG)
    shutil.copy(Path(__file__).parents[2] / "plugins/example/quatreg_richardson.py", folder)

    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 60, 3))
    series, labels = rng.standard_normal((9, 3, 24)), ["up", "down", "circle"] * 3
    answers = {"signal": x, "series": series}
    for name, widely_linear in (("filter", False), ("widely_linear_filter", True)):
        fitted = fit_filter(x, y, taps=3, widely_linear=widely_linear)
        fitted.save(folder / f"{name}.npz")
        answers |= {name: fitted.apply(x), f"{name}_error": fitted.holdout_error}

    backend = quatreg.backends()["numpy"]
    model = GestureClassifier(Hyperpower(order=3), 0, filters=12, backend=backend)
    answers["scores"] = model.fit(series, labels).decision_function(series)
    (folder / "classifier.pickle").write_bytes(pickle.dumps(model))
    np.savez(folder / "answers.npz", **answers)

    engine = quatreg.applications()["filter"].engine("ns")
    matrix = quatreg.QMatrix([[[0.0, 2, 0, 0]]])
    engine.pinv(matrix)
    objects = (engine, matrix, quatreg.pinv, quatreg.svd, quatreg.InputError("cause"))
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
