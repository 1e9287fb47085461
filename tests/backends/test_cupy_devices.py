"""What needs CuPy to compute."""

import copy
import pickle

import dask
import dask.array as da
import numpy as np
import pytest

import quatreg
from array_kinds import cupy_backend
from quatreg.generalised import extend
from quatreg.testing import reference as ref

pytestmark = [pytest.mark.library(name="cupy"), pytest.mark.host_only]


@pytest.fixture(params=[0, 1])
def device(request):
    return cupy_backend(request.param)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda a: pickle.loads(pickle.dumps(a))])
def test_a_matrix_survives_copying(device, duplicate):
    a, wanted = ref.conditioned(4, 3, 2)
    twin = duplicate(quatreg.QMatrix(device.asarray(a)))
    assert twin.backend == quatreg.backend_of(twin.to_array()) == device
    assert ref.error(twin.gram(), ref.mul(ref.adj(a), a)) < 1e-14
    assert ref.error(quatreg.pinv(twin), wanted) < 1e-14


def test_an_update_is_not_inverted_afresh(device, monkeypatch):
    a, wanted = ref.conditioned(12, 6, 3)
    monkeypatch.delattr(extend, "checked_pinv")
    x = quatreg.extend_pinv(*map(device.asarray, (a[:, :5], ref.pinv(a[:, :5]), a[:, 5:])))
    assert ref.error(x.get(), wanted) < 1e-13


def test_blocks_on_a_device_take_a_right_hand_side_from_the_host(device):
    (a, wanted), b = ref.conditioned(60, 4, 3), ref.gaussian(60, 1)
    # Dask's own operations run on the current device.
    with device.scope(), dask.config.set(scheduler="synchronous"):
        chunked = da.from_array(device.asarray(a), (20, -1, -1), asarray=False)
        x = quatreg.lstsq(chunked, b).compute()
    assert quatreg.backend_of(x) == device
    assert np.allclose(x.get(), ref.mul(wanted, b))
