from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatreg
from examples import QI, QJ, RECTANGULAR, peak_bytes
from quatreg.testing import reference as ref
from quatreg_apps import Filter, fit_filter


def lag_matrix(x, taps):
    x = np.pad(x, [(taps - 1, 0), (4 - x.shape[1], 0)])
    return np.stack([x[taps - 1 - s : len(x) - s] for s in range(taps)], axis=1)


def filtered(x, taps):
    return ref.mul(lag_matrix(x, len(taps)), np.array(taps)[:, None])[:, 0]


@pytest.mark.parametrize("solver", RECTANGULAR)
@pytest.mark.parametrize("channels", [3, 4])
def test_taps_multiply_on_the_right_lag_zero_first(solver, channels):
    x = ref.gaussian(60)[:, :channels]
    fitted = fit_filter(x, y := filtered(x, [QI, QJ]), taps=2, solver=solver)
    assert fitted.taps == pytest.approx(np.array([QI, QJ]), abs=1e-9)
    assert fitted.apply(x) == pytest.approx(y, abs=1e-8)
    assert fitted.holdout_error < 1e-9


def test_it_is_the_ridge_solution_of_the_long_problem(on, monkeypatch):
    monkeypatch.setattr("quatreg_apps.filtering.signals._BLOCK_ENTRIES", 1)
    x, y = ref.gaussian(300)[:, :3], ref.gaussian(300, seed=1)[:, :3]
    taps = on(lambda x, y: fit_filter(x, y, taps=5, ridge=7.0).taps, x, y)
    wanted = ref.mul(ref.ridge_inverse(lag_matrix(x, 5), 7.0), lag_matrix(y, 1))[:, 0]
    assert ref.error(taps, wanted) < 1e-13
    assert ref.error(on(Filter(taps, 3, 3).apply, x), filtered(x, taps)[:, 1:]) < 1e-14


def test_only_the_widely_linear_filter_can_rotate():
    x = ref.gaussian(200)[:, :3]
    y = Rotation.from_rotvec([0.3, 1, -0.5]).apply(x)
    assert fit_filter(x, y, taps=2).holdout_error > 0.3
    assert ref.error(fit_filter(x, y, taps=2, widely_linear=True).apply(x), y) < 1e-14


def test_the_held_out_error_exposes_a_fit_to_noise():
    x, y = ref.gaussian(100), ref.gaussian(100, seed=1)
    fitted = fit_filter(x, y, taps=30)
    assert ref.error(fitted.apply(x), y) < 1 < fitted.holdout_error


@pytest.mark.host_only
def test_memory_does_not_grow_with_the_taps_times_the_samples():
    x = ref.gaussian(200_000)
    _, peak = peak_bytes(lambda: fit_filter(x, x, taps=32))
    assert peak < 32 * x.nbytes / 2


def test_format_version_1_opens(tmp_path):
    saved = {
        "taps": np.array([QI, QJ]),
        "input_channels": 4,
        "output_channels": 4,
        "holdout_error": 0.25,
    }
    np.savez(tmp_path / "f.npz", format_version=1, **saved)
    fitted, x = Filter.load(tmp_path / "f.npz"), ref.gaussian(9)
    assert fitted.holdout_error == 0.25
    assert fitted.apply(x) == pytest.approx(filtered(x, [QI, QJ]))
    np.savez(tmp_path / "f.npz", format_version=3, **saved)
    with pytest.raises(quatreg.InputError, match="Upgrade"):
        Filter.load(tmp_path / "f.npz")


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones((20, 5)), {}, r"\(T, 3\)"),
        (np.ones((19, 3)), {}, "equally long"),
        (np.full((20, 3), np.nan), {}, "NaN"),
        (np.ones((20, 3)), {"taps": 21}, "more than"),
        (np.ones((20, 3)), {"solver": "qgmres"}, "rectangular"),
    ],
)
def test_bad_input(x, options, message):
    with pytest.raises(quatreg.QuatregError, match=message):
        fit_filter(x, np.ones((20, 3)), **options)


@pytest.mark.parametrize("solver", ["ns", "qgmres"])
@pytest.mark.parametrize("n", [50, 75, 100, 150, 200])
@pytest.mark.slow
def test_the_lorenz_experiment(cli, solver, n):
    report = cli(f"filter --lorenz {n} --solver {solver} --json" + " --plot l.png" * (n == 50)).json
    assert report["solver"] == solver
    assert report["residual"] <= 1e-6


def test_the_command_fits_saves_and_applies(cli):
    x = ref.gaussian(80)[:, :3]
    y = np.roll(x, 1, axis=1)
    np.savetxt(
        "both.csv", np.c_[np.arange(80), x, y], delimiter=",", header="t,a,b,c,=u,v,w", comments=""
    )
    fit = "filter both.csv both.csv --columns a,b,c --target-columns 5-7 --taps 3 --widely-linear"
    assert (
        cli(f"{fit} -o fitted.csv --save f.npz --plot p.png --json").json["holdout_error"] < 1e-12
    )
    cli("filter both.csv --columns 2,3,4 --load f.npz -o again.npy")
    assert Path("fitted.csv").read_text().startswith("'=u,v,w")
    assert np.loadtxt("fitted.csv", delimiter=",", skiprows=1) == pytest.approx(y)
    assert np.load("again.npy") == pytest.approx(y)
    assert "--target-columns" in cli("filter both.csv both.csv --columns a,b,c", status=2).err
    assert "--lorenz" in cli("filter", status=2).err
