"""What a type checker sees in a user's program."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import quatreg
from quatreg import Info, QMatrix

a = np.random.default_rng(0).standard_normal((3, 3, 4))
q = QMatrix(a)
operator = quatreg.toeplitz(a[0])

assert_type(quatreg.pinv(q, solver="ns", gamma=0.5), QMatrix)
assert_type(quatreg.pinv(q, full_output=True), tuple[QMatrix, Info])
assert_type(quatreg.pinv([[[1, 2, 3, 4]]]), NDArray[Any])
assert_type(quatreg.lstsq(operator, q), QMatrix)
assert_type(quatreg.solve(q, q, full_output=True), tuple[QMatrix, Info])
factors: tuple[QMatrix, QMatrix] = quatreg.qr(q)
assert_type(quatreg.qr(q, "r"), QMatrix)
assert_type(quatreg.svd(q).Vh, QMatrix)
assert_type(quatreg.linalg.eigh(q).eigenvectors, QMatrix)
assert_type(quatreg.fft.fft2(quatreg.exp(q).conj() @ q), QMatrix)
assert_type(quatreg.io.is_video("clip.mp4"), bool)

reveal_type(quatreg.pinv(a))
reveal_type(quatreg.pinv(a, full_output=True)[0])
reveal_type(quatreg.lstsq(a, np.ones((3, 4)), ridge=0.1))
reveal_type(quatreg.solve(operator, a))
reveal_type(quatreg.matmul(a, quatreg.adjoint(a)))
reveal_type(quatreg.svd(a)[1])
assert_type(quatreg.pinv(a, full_output=True)[1], Info)
quatreg.pinv(a).no_such_attribute
"""


@pytest.mark.host_only
@pytest.mark.slow
def test_results_have_the_type_of_the_argument(tmp_path, pytestconfig):
    (tmp_path / "program.py").write_text(PROGRAM)
    lines = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "program.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(pytestconfig.rootpath)},
        capture_output=True,
        text=True,
    ).stdout.splitlines()
    revealed = [line.partition("Revealed type is ")[2] for line in lines if "Revealed" in line]
    errors = [line for line in lines if ": error:" in line]
    assert [kind.startswith('"numpy.ndarray[') for kind in revealed] == [True] * 6, lines
    assert ["no_such_attribute" in line for line in errors] == [True], lines
