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


def test_autocast_and_tf32_do_not_lower_the_precision():
    a, wanted = ref.conditioned(70, 60, 3, rank=2)
    tensor = torch.tensor(a, dtype=torch.float32)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu"):
            x, info = quatreg.pinv(tensor, full_output=True)
            gram = quatreg.QMatrix(tensor).gram().to_array()
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert info.rank == 2
    assert ref.error(x.numpy(), wanted) < 1e-5
    assert ref.error(gram.numpy(), ref.mul(ref.adj(a), a)) < 1e-5


def test_odd_tensors_and_arrays():
    with pytest.raises(quatreg.InputError, match="to_dense"):
        quatreg.pinv(torch.sparse_coo_tensor([[0]] * 3, [1.0], A.shape, check_invariants=True))
    with pytest.raises(quatreg.InputError, match="whole stack"):
        torch.vmap(quatreg.pinv)(torch.tensor(A)[None])
    assert ref.error(quatreg.pinv(A[:1][::-1], backend="torch"), ref.pinv(A[:1])) < 1e-14
