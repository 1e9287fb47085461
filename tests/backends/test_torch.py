import pytest

import quatreg
from examples import A
from quatreg.testing import reference as ref

torch = pytest.importorskip("torch", reason="run by tox -e torch")


def test_a_tensor_comes_back_as_a_tensor():
    x, info = quatreg.pinv(torch.tensor(A, dtype=torch.float32), full_output=True)
    assert (type(x), x.dtype, info.backend) == (torch.Tensor, torch.float32, "torch")
    assert ref.error(x.numpy(), ref.adj(A) / 2) < 1e-6
    assert quatreg.pinv(torch.tensor(A).long()).dtype == torch.float64


def test_gradients_are_refused_clearly():
    a = torch.tensor(A, requires_grad=True)
    with pytest.raises(quatreg.InputError, match="detach"):
        quatreg.pinv(a)
    with torch.no_grad():
        assert ref.error(quatreg.pinv(a).numpy(), ref.adj(A) / 2) < 1e-14


def test_a_device_that_is_not_there_is_no_silent_fallback():
    with pytest.raises(quatreg.BackendUnavailableError, match="torch:cpu"):
        quatreg.pinv(A, backend="torch:cuda:99")
