from functools import partial

import pytest

import quatreg
from examples import A
from quatreg.testing import reference as ref

torch = pytest.importorskip("torch", reason="run by tox -e torch")
# PyTorch's forward mode loads parts of itself that it has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.script")


def test_a_tensor_comes_back_as_a_tensor():
    x, info = quatreg.pinv(torch.tensor(A, dtype=torch.float32), full_output=True)
    assert (type(x), x.dtype, info.backend) == (torch.Tensor, torch.float32, "torch")
    assert ref.error(x.numpy(), ref.adj(A) / 2) < 1e-6
    assert quatreg.pinv(torch.tensor(A).long()).dtype == torch.float64


def test_gradients_that_are_not_computed_are_refused_clearly():
    a = torch.tensor(A, requires_grad=True)
    for function in (quatreg.svd, quatreg.conj, quatreg.from_real, quatreg.drazin, quatreg.norm):
        with pytest.raises(quatreg.InputError, match="detach"):
            function(a)
    with pytest.raises(quatreg.InputError, match="detach"):
        torch.func.jvp(quatreg.adjoint, (a.detach(),), (a.detach(),))
    with pytest.raises(quatreg.InputError, match="ridge"):
        quatreg.pinv(a * torch.tensor([[[1.0]], [[0.1]]]), rtol=0.5).sum().backward()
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


def leaf(*shape, seed=0):
    return torch.tensor(ref.gaussian(*shape, seed=seed), requires_grad=True)


def has_right_derivatives(function, *inputs):
    return torch.autograd.gradcheck(function, inputs, check_forward_ad=True, fast_mode=True)


@pytest.mark.parametrize("solver", ["auto", "ns", "qsvd"])
@pytest.mark.parametrize("shape", [(4, 2), (2, 4), (2, 3, 3)])
@pytest.mark.parametrize("ridge", [0.0, 0.7])
def test_the_derivatives_of_pinv_and_lstsq(solver, shape, ridge):
    a, keywords = leaf(*shape), {"solver": solver, "ridge": ridge}
    assert has_right_derivatives(lambda a: quatreg.pinv(a, **keywords), a)
    for b in (leaf(shape[-2], seed=1), leaf(2, shape[-2], 2, seed=1)):
        assert has_right_derivatives(lambda a, b: quatreg.lstsq(a, b, **keywords), a, b)


def test_the_derivatives_of_solve_inv_and_matmul():
    a, b = leaf(3, 3), leaf(2, 3, 1, seed=1)
    assert has_right_derivatives(quatreg.inv, a)
    for function in (quatreg.solve, quatreg.matmul):
        assert has_right_derivatives(function, a, b)
        assert has_right_derivatives(partial(function, ref.gaussian(3, 3)), b)
        assert has_right_derivatives(partial(function, quatreg.toeplitz(ref.gaussian(3))), b)
    assert torch.autograd.gradgradcheck(quatreg.pinv, (leaf(3, 2),), fast_mode=True)


def test_the_derivative_at_a_constant_deficient_rank():
    left, right = leaf(4, 2), leaf(2, 3, seed=1)
    assert has_right_derivatives(lambda p, q: quatreg.pinv(quatreg.matmul(p, q)), left, right)


def test_the_function_transforms():
    a, change = torch.tensor(A), torch.tensor(ref.gaussian(2, 2))
    x, tangent = torch.func.jvp(quatreg.pinv, (a,), (change,))
    assert ref.error(tangent.numpy(), -ref.mul(x.numpy(), change.numpy(), x.numpy())) < 1e-14
    gradient = torch.func.grad(lambda a: (quatreg.pinv(a) * change).sum())(a)
    wanted = -ref.mul(ref.adj(x.numpy()), change.numpy(), ref.adj(x.numpy()))
    assert ref.error(gradient.numpy(), wanted) < 1e-14
