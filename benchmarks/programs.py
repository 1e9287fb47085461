"""Entrywise work, and the five programs of examples/ timed whole."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import quaternion

import plain_numpy
import quatreg
from harness import duration, machine, print_table, race
from quatreg.testing import reference as ref

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import inputs
from dmd import forecast
from lms_filter import lms_filter
from phase_correlation import phase_correlation
from robust_pca import robust_pca
from wiener_filter import wiener_filter

PROGRAMS = {
    "robust PCA, 400 x 600, 15 steps": (robust_pca, inputs.specked_photo),
    "Wiener filter, 20,000 samples, 32 taps": (wiener_filter, inputs.noisy_motion),
    "dynamic mode decomposition, 60 frames of 100 x 150": (forecast, inputs.rippling_clip),
    "phase correlation, 500 x 700": (phase_correlation, inputs.shifted_photos),
    "LMS filter, 5,000 samples, 12 taps": (lms_filter, inputs.unknown_channel),
}


def entries() -> Iterator[tuple[str, str, Any, Any]]:
    a, b = ref.gaussian(500, 700), ref.gaussian(500, 700, seed=1)
    rows = [("multiply", "", a, b), ("multiply", ", by one quaternion", a, b[0, 0])]
    rows += [
        ("multiply", ", by a row", a, b[:1]),
        ("multiply", ", by a column", a, b[:, :1].copy()),
    ]
    rows += [("multiply", ", a column by a row", a[:, :1].copy(), b[:1])]
    rows += [("multiply", ", 12 entries", a[0, :12], b[0, :12])]
    rows += [(name, "", a) for name in ("modulus", "conj", "exp", "log")]
    for name, work, *arrays in rows:
        peer = getattr(np, {"modulus": "abs"}.get(name, name))
        theirs = partial(peer, *map(quaternion.as_quat_array, arrays))
        yield (
            f"`{name}`{work}",
            "numpy-quaternion",
            partial(getattr(quatreg, name), *arrays),
            theirs,
        )
    yield "`norm`", "`numpy.linalg.norm`", partial(quatreg.norm, a), partial(np.linalg.norm, a)
    yield "`fft2`", "NumPy, by hand", partial(quatreg.fft.fft2, a), partial(plain_numpy.fft2, a)


def programs() -> Iterator[tuple[str, str, Any, Any]]:
    for name, (ours, make) in PROGRAMS.items():
        given = make()
        yield (
            name,
            "NumPy",
            partial(ours, *given),
            partial(getattr(plain_numpy, ours.__name__), *given),
        )


def measure(name: str, peer: str, ours: Any, theirs: Any) -> list[str]:
    (mine, found), (other, wanted) = race({"ours": ours, "theirs": theirs}).values()
    found, wanted = (each[-1] if isinstance(each, tuple) else each for each in (found, wanted))
    wanted = quaternion.as_float_array(wanted) if wanted.dtype == quaternion.quaternion else wanted
    return [
        name,
        peer,
        f"**{other / mine:.3g}**",
        duration(mine),
        f"{ref.error(found, wanted):.0e}",
    ]


if __name__ == "__main__":
    print(machine())
    for rows in (entries(), programs()):
        chosen = (row for row in rows if any(part in row[0] for part in sys.argv[1:] or [""]))
        print_table(
            ["work", "peer", "times as fast", "time", "difference"],
            (measure(*row) for row in chosen),
        )
