"""What someone with a new method needs: iterates, any application, and `compare`."""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pytest

import quatreg
from examples import psnr
from quatreg.testing import reference as ref
from quatreg_apps import complete


@pytest.mark.parametrize("shape", [(6, 4), (4, 6), (2, 5, 3)])
def test_the_iterates_are_the_papers_on_the_callers_matrix(backend, shape):
    a, alpha = 1e30 * ref.gaussian(*shape), 1e-62
    steps = quatreg.iterates(backend.asarray(a), "ns", accelerate=False, alpha=alpha, max_iter=3)
    wanted, count = alpha * ref.adj(a), 0
    for x in steps:
        assert ref.error(backend.to_numpy(x), wanted) < 1e-13
        wanted, count = 2 * wanted - ref.mul(wanted, a, wanted), count + 1
    assert count == 4


@pytest.mark.parametrize("solver", ["ns", "hybrid", "cgne", "qsvd", "auto"])
def test_the_iterates_end_at_the_answer(solver):
    a = ref.gaussian(3, 9, 6)
    *earlier, last = quatreg.iterates(a, solver=solver, seed=0, ridge=0.5)
    assert ref.error(last, ref.ridge_inverse(a, 0.5)) < 1e-8
    assert bool(earlier) == (solver not in ("qsvd", "auto"))


@pytest.mark.host_only
def test_the_tutorials_solver_completes_a_picture(photo, monkeypatch):
    path = Path(__file__).parents[2] / "plugins/example/quatreg_richardson.py"
    spec = spec_from_file_location("richardson", path)
    monkeypatch.setitem(sys.modules, spec.name, plugin := module_from_spec(spec))
    spec.loader.exec_module(plugin)
    image, holes = photo[:12, :12], np.random.default_rng(0).random((12, 12)) < 0.3
    with pytest.warns(quatreg.QuatregWarning, match="slow"):
        filled = complete(image, missing=holes, solver=plugin.Richardson(), iterations=2)
    assert psnr(filled, complete(image, missing=holes, iterations=2)) > 60


def test_compare_takes_several_solvers_under_one_tolerance(cli):
    np.save("a.npy", ref.gaussian(9, 6))
    line = "compare a.npy --solver ns:gamma=0.5 --solver ns --solver cgne --solver qr --tol 1e-6"
    line += " --option accelerate=false --max-iter 90 --repeat 3"
    damped, plain, cgne, qr = cli(f"{line} --json --plot c.svg").json["results"]
    assert (damped["options"]["gamma"], plain["options"]["accelerate"]) == (0.5, False)
    assert (cgne["tol"], qr["tol"], qr["history"]) == (1e-6, None, [])
    for row in (damped, plain, cgne):
        assert row["history"][-1] <= 1e-6 < row["history"][-2]
        assert len(row["history_seconds"]) == row["iterations"]
    assert all(word in Path("c.svg").read_text() for word in ("step", "seconds", "qr (direct)"))
    assert "gamma=0.5" in cli(line).out
    assert "max_iter=2" in cli("compare a.npy --solver ns --solver qr --max-iter 2").out
    assert "gamma" in cli("compare a.npy --solver ns --solver qr --option gama=1", status=2).err
