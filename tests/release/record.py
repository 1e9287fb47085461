"""Writes what the installed release offers and stores into a new folder, for test_release.py.

Run it once for each release: ``PYTHONPATH=tests python tests/release/record.py FOLDER``.
"""

import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
from scipy.sparse import csr_matrix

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
FILTERS = {
    "filter": {},
    "widely_linear_filter": {"widely_linear": True},
    "constant_filter": {"constant": True},
}


def operators(rng):
    """Each kind of operator, with the matrix that it stands for."""
    a = rng.standard_normal((6, 6, 4))
    made = {
        "sparse": quatreg.from_sparse(*(csr_matrix(np.triu(a[..., c], -1)) for c in range(4))),
        "toeplitz": quatreg.toeplitz(a[:, 0], a[0]),
        "circulant": quatreg.circulant(a[0]),
        "block circulant": quatreg.circulant(a[:2, :3]),
        "low rank": quatreg.low_rank(a[:, :2], a[:2]),
        "functions": quatreg.Operator((6, 6), np.negative, np.negative),
    }
    made |= {f"pinv of {name}": quatreg.pinv(made[name]) for name in ("circulant", "low rank")}
    made |= {f"adjoint of {name}": each.H for name, each in made.items()}
    return {name: (each, quatreg.matmul(each, quatreg.eye(6))) for name, each in made.items()}


def record(folder):
    folder.mkdir(exist_ok=True)
    for describe in (surface.names, surface.homes, surface.commands):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe().items())
        (folder / f"{describe.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "quatreg.toml").write_text(CONFIG)
    shutil.copy(Path(__file__).parents[2] / "plugins/example/quatreg_richardson.py", folder)

    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 60, 3))
    series, labels = rng.standard_normal((9, 3, 24)), ["up", "down", "circle"] * 3
    answers = {"signal": x, "series": series}
    for name, options in FILTERS.items():
        fitted = fit_filter(x, y, taps=3, **options)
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
    (folder / "operators.pickle").write_bytes(pickle.dumps(operators(rng)))
    (folder / "solvers.pickle").write_bytes(pickle.dumps(quatreg.solvers()))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
