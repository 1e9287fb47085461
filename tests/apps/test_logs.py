"""Logs of orientations, phones and observatories, and data frames."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import quatreg
from quatreg.io import read_recording, read_signal
from quatreg.testing import reference as ref
from quatreg_apps import fit_filter

TIME = np.arange(300) / 50
TURN = np.column_stack([np.cos(2 * TIME), np.sin(2 * TIME)[:, None] * [0.6, 0, 0.8]])
TURNED = ref.mul(TURN[:, None], np.array([[[0.5, 0.5, -0.5, 0.5]]]))[:, 0]
SHAKES = np.random.default_rng(0).normal(size=(300, 3))


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.15g", ",", header=header, comments="")


def fitted(cli, options=""):
    run = cli(f"filter x.csv y.csv --taps 1 --json {options}")
    return run.json, " ".join(run.err.split())


@pytest.mark.parametrize("header", ["q0,qx,qy,qz", "s,x,y,z", "Quat_A,Quat_X,Quat_Y,Quat_Z"])
def test_the_real_part_of_an_orientation_under_any_name(tmp_path, header):
    save(path := tmp_path / "a.csv", f"time,battery,{header}", TIME, np.ones(300), TURN)
    assert np.allclose(read_signal(path)[0], TURN)


@pytest.mark.parametrize(
    ("header", "fourth"),
    [
        ("gFx,gFy,gFz,TgF", np.hypot.reduce(SHAKES / 100, axis=1)),
        ("north,east,down,total", np.hypot.reduce(SHAKES / 100, axis=1)),
        ("x,y,z,status", np.ones(300)),
    ],
)
def test_a_fourth_column_that_is_no_real_part(tmp_path, header, fourth):
    save(path := tmp_path / "a.csv", f"time,{header}", TIME, SHAKES / 100, fourth)
    assert read_signal(path)[1] == header.split(",")[:3]


def test_an_observatorys_file(tmp_path):
    head = [" Format                 IAGA-2002", " Source of Data         A test of it", " # note"]
    head += ["DATE       TIME         DOY     ABCX      ABCY      ABCZ      ABCF"]
    rows = [
        f"2020-01-02 00:{t:02}:00.000 002     {100 + t}.5  -7.25  {t % 3}.0  88888.00"
        for t in range(12)
    ]
    (path := tmp_path / "abc.min").write_text("\n".join([f"{x:69}|" for x in head] + rows))
    values, names, _ = recording = read_recording(path)
    assert (names, values[4].tolist()) == (["ABCX", "ABCY", "ABCZ"], [104.5, -7.25, 1])
    assert set(np.diff(recording.times)) == {60}
    assert np.array_equal(read_signal(path, "ABCX,ABCY,ABCZ")[0], values)


def test_jumps_to_the_other_sign_are_undone(cli):
    save("x.csv", "w,x,y,z", logged := TURN * np.sign(TURN[:, :1]))
    save("y.csv", "w,x,y,z", TURNED)
    report, warnings = fitted(cli)
    assert (report["residual"] < 1e-12, report["sign_flips_undone"], warnings) == (True, 4, "")
    assert fitted(cli, "--keep-signs")[0]["residual"] > 0.5
    with pytest.warns(quatreg.QuatregWarning, match="at 4 samples"):
        fit_filter(logged, TURNED, 1)


@pytest.mark.parametrize(("unit", "start"), [(1, 0), (1000, 0), (1, 1.7e9)])
def test_lost_samples_are_found_by_time(cli, unit, start):
    kept, others = np.delete(np.arange(300), [40, 41, 200]), np.delete(np.arange(300), [90, 91, 92])
    save("x.csv", "time,x,y,z", TIME[kept], SHAKES[kept])
    save("y.csv", "time,x,y,z", start + unit * TIME[others], 2 * SHAKES[others])
    report, warnings = fitted(cli)
    assert (report["samples"], report["paired_by"], warnings) == (294, "time", "")
    assert report["residual"] < 1e-4  # a date in seconds keeps five decimals
    assert fitted(cli, "--pair rows")[0]["residual"] > 0.3


def test_two_rates(cli):
    save("x.csv", "time,x,y,z", TIME, SHAKES)
    save("y.csv", "time,x,y,z", TIME[::2], 2 * SHAKES[::2])
    report, warnings = fitted(cli, "--trim")
    assert report["residual"] < 1e-12
    assert "2 times the target's rate" in warnings


def test_a_jittery_clock_changes_nothing(cli):
    save("x.csv", "time,x,y,z", TIME + np.random.default_rng(1).uniform(0, 0.008, 300), SHAKES)
    save("y.csv", "time,x,y,z", TIME, 2 * SHAKES)
    report, warnings = fitted(cli)
    assert (report["residual"] < 1e-12, report.get("paired_by"), warnings) == (True, None, "")


def test_a_later_start_is_ambiguous(cli):
    save("x.csv", "time,x,y,z", TIME[:-5], SHAKES[:-5])
    save("y.csv", "time,x,y,z", TIME[5:], 2 * SHAKES[5:])
    assert "starts 5 samples after" in fitted(cli)[1]
    assert fitted(cli, "--pair time")[0]["residual"] < 1e-12
    Path("y.csv").write_text(Path("y.csv").read_text().replace("time", "id"))
    assert "--pair time needs" in cli("filter x.csv y.csv --pair time", status=2).err


def test_a_data_frames_names_count():
    frame = pd.DataFrame({"time": TIME} | dict(zip("xyz", SHAKES.T, strict=True)))
    found = fit_filter(frame[["z", "time", "y", "x"]], 2 * SHAKES, 1)
    assert np.allclose(found.taps, [[2, 0, 0, 0]])
    assert np.allclose(found.apply(frame[["y", "x", "z"]]), 2 * SHAKES)
    assert np.allclose(found.apply(pd.DataFrame(SHAKES)), 2 * SHAKES)
    with pytest.raises(quatreg.InputError, match=r"x: .*'time', 2 'x'"):
        found.apply(frame[["time", "x", "y"]])


@pytest.mark.parametrize("fault", ["stamp repeats", "row repeats", "stamp jumps"])
def test_one_bad_time_stamp_leaves_the_rows_paired_by_time(cli, fault):
    times, x, kept = TIME.copy(), SHAKES, np.r_[:100, 110:300]
    if fault == "row repeats":
        times, x = (np.insert(each, 40, each[40], axis=0) for each in (times, x))
    else:
        times[40] = times[39] if fault == "stamp repeats" else 1e6
    save("x.csv", "time,x,y,z", times, x)
    save("y.csv", "time,x,y,z", TIME[kept], 2 * SHAKES[kept])
    report, _ = fitted(cli, "--trim")
    assert (report["paired_by"], report["samples"]) == ("time", 290)
    assert report["residual"] < 1e-9


@pytest.mark.parametrize("degrees", [60, 150])
def test_a_jump_to_minus_q_within_a_large_turn(cli, degrees):
    is_later = np.arange(300) >= 100
    angle = 2 * TIME + np.radians(degrees / 2) * is_later
    q = np.column_stack([np.cos(angle), np.sin(angle)[:, None] * [0.6, 0, 0.8]])
    save("x.csv", "w,x,y,z", np.where(is_later[:, None], -q, q))
    save("y.csv", "w,x,y,z", q)
    report, _ = fitted(cli)
    assert report["sign_flips_undone"] == 1
    assert report["residual"] < 1e-9
