"""What a solver would send over the bus, counted on array-api-strict."""

from collections import Counter

import array_api_strict as xp
import numpy as np
import pytest

import quatreg
from examples import SOLVERS
from quatreg.testing import check_backend
from quatreg.testing import reference as ref


@pytest.fixture
def traffic(monkeypatch):
    counts, array = Counter(), type(xp.ones(1))

    def count(method, kind):
        original = getattr(array, method)

        def counted(self, *args, **keywords):
            counts["scalars" if self.size <= 48 else kind] += 1  # a check's numbers go together
            return original(self, *args, **keywords)

        monkeypatch.setattr(array, method, counted)

    for method in ("__bool__", "__float__", "__int__", "__index__", "__complex__"):
        count(method, "scalars")
    for method in ("__dlpack__", "to_device", *{"__array__", "__buffer__"} & set(vars(array))):
        count(method, "arrays")
    return counts


def on_device(a):
    return xp.asarray(a, device=xp.Device("device1"))


def test_the_counter_counts(traffic):
    x = on_device(np.ones(50))
    quatreg.backend_of(x).to_numpy(x)
    assert float(x[0]) == 1
    assert traffic == {"arrays": 1, "scalars": 1}


@pytest.mark.host_only
@pytest.mark.parametrize(
    ("solver", "options", "rank"),
    [
        *((name, {}, 12) for name in SOLVERS),
        ("ns", {}, 7),
        ("rsp", {"sampling": "leverage", "block": 11}, 12),
        ("qgmres", {"preconditioner": "lu"}, 12),
    ],
    ids=str,
)
def test_no_matrix_leaves_the_device_and_a_step_reads_two_scalars(traffic, solver, options, rank):
    marks = []
    a = on_device(ref.conditioned(12, 12, 30, rank)[0])
    quatreg.pinv(
        a, solver=solver, seed=0, callback=lambda *_: marks.append(traffic["scalars"]), **options
    )
    assert traffic["arrays"] == 0
    # Beside the steps, the driver's checks before and after read a few.
    assert traffic["scalars"] <= 2 * len(marks) + 16
    if len(marks) > 2:
        assert np.median(np.diff(marks)) <= 2


def test_the_backend_conforms(backend):
    check_backend(backend)


def test_a_named_backend_computes_and_the_result_comes_back(backend):
    a, wanted = ref.conditioned(6, 4, 3)
    x, info = quatreg.pinv(a, backend=backend, full_output=True)
    assert (type(x), info.backend) == (np.ndarray, backend.name)
    placed = backend.asarray(a)
    back, info = quatreg.pinv(placed, backend="numpy", full_output=True)
    assert (type(back), back.device, info.backend) == (type(placed), placed.device, "numpy")
    assert max(ref.error(x, wanted), ref.error(backend.to_numpy(back), wanted)) < 1e-14
