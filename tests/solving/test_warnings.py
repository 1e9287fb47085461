"""A warning names the caller's line, from whatever depth it is raised."""

import numpy as np
import pytest

import quatreg
from quatreg.testing import reference as ref
from quatreg_apps import complete

A, B = ref.conditioned(6, 6, 1e3)[0], ref.gaussian(6, 1)
SHORT = {"solver": "ns", "max_iter": 1, "on_failure": "warn"}
CALLS = {
    "pinv": lambda: quatreg.pinv(A, **SHORT),
    "inv": lambda: quatreg.inv(A, **SHORT),
    "lstsq": lambda: quatreg.lstsq(A, B, **SHORT),
    "solve": lambda: quatreg.solve(A, B, **SHORT),
    "drazin": lambda: quatreg.drazin(A, **SHORT),
    "weighted_pinv": lambda: quatreg.weighted_pinv(A, np.arange(1, 7), **SHORT),
    "tensor": lambda: quatreg.tensor.pinv(np.stack([A, A / 2]), **SHORT),
    "dual": lambda: quatreg.dual.lstsq((A, A), (B, B), **SHORT),
    "split": lambda: quatreg.split.pinv(A, **SHORT),
    "circulant": lambda: quatreg.pinv(quatreg.circulant(A), **SHORT),
    "low_rank": lambda: quatreg.lstsq(quatreg.low_rank(A, A), B, **SHORT),
    "application": lambda: complete(
        np.abs(A[..., 1:]), missing=np.eye(6, dtype=bool), solver="qr", iterations=1
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_line_is_the_callers(call):
    with pytest.warns(quatreg.QuatregWarning) as caught:
        call()
    assert {(each.filename, each.lineno) for each in caught} == {
        (__file__, call.__code__.co_firstlineno)
    }


@pytest.mark.library(name="torch")
def test_also_through_autograd():
    import torch

    with pytest.warns(quatreg.ConvergenceWarning) as caught:
        quatreg.pinv(torch.tensor(A, requires_grad=True), **SHORT)
    assert caught[0].filename == __file__
