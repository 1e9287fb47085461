import numpy as np
import pytest

import quatreg
from examples import A
from quatreg.testing import reference as ref
from quatreg_backends import _kernels
from quatreg_backends.torch import TorchBackend
from quatreg_solvers import QSVD

torch = pytest.importorskip("torch", reason="run by tox -e torch")
pytestmark = [pytest.mark.library(name="torch"), pytest.mark.host_only]


def test_a_tensor_comes_back_as_a_tensor():
    x, info = quatreg.pinv(torch.tensor(A, dtype=torch.float32), full_output=True)
    assert (type(x), x.dtype, info.backend) == (torch.Tensor, torch.float32, "torch")
    assert ref.error(x.numpy(), ref.adj(A) / 2) < 1e-6
    assert quatreg.pinv(torch.tensor(A).long()).dtype == torch.float64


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


def test_a_precision_that_was_inherited_is_inherited_again():
    products = torch.backends.cuda.matmul
    own, products.fp32_precision = products.fp32_precision, "none"
    torch.backends.fp32_precision = "tf32"
    try:
        with quatreg.backend_of(torch.ones(1)).scope():
            assert products.fp32_precision == "ieee"
        assert products.fp32_precision == "tf32"
        torch.backends.fp32_precision = "ieee"
        assert products.fp32_precision == "ieee"
    finally:
        torch.backends.fp32_precision, products.fp32_precision = "none", own


def test_cuda_is_asked_for_its_accurate_svd(monkeypatch):
    drivers, svd = [], torch.linalg.svd

    def on_the_cpu(a, full_matrices, driver=None):
        drivers.append(driver)
        return svd(a, full_matrices)

    monkeypatch.setattr(torch.linalg, "svd", on_the_cpu)
    TorchBackend(torch.device("cuda")).svd(torch.eye(3))
    assert drivers == ["gesvd"]


def test_a_long_stack_goes_to_eigh_in_pieces(monkeypatch):
    monkeypatch.setattr("quatreg_backends.torch._LARGEST_EIGH_STACK", 4)
    a = torch.randn(2, 5, 3, 3, dtype=torch.float64, generator=torch.manual_seed(0))
    a, backend = a + a.mT, TorchBackend(torch.device("cuda"))
    w, v = backend.eigh(a)
    assert torch.allclose(v * w[..., None, :] @ v.mT, a)
    assert torch.allclose(backend.eigh(a, vectors=False), w)


def test_odd_tensors_and_arrays():
    with pytest.raises(quatreg.InputError, match="to_dense"):
        quatreg.pinv(torch.sparse_coo_tensor([[0]] * 3, [1.0], A.shape, check_invariants=True))
    assert ref.error(quatreg.pinv(A[:1][::-1], backend="torch"), ref.pinv(A[:1])) < 1e-14


@pytest.fixture
def kernel_inputs(monkeypatch):
    """The arrays that the kernels' product and QR are given."""
    if not _kernels.available():
        pytest.skip("built with no compiler")
    kernels, seen = _kernels.CompiledKernels(_kernels.available()[-1]), []
    for name in ("product", "qr"):
        kernel = getattr(kernels, name)
        setattr(
            kernels,
            name,
            lambda a, *rest, run=kernel: (
                seen.append(getattr(a, "_operand", a).data) or run(a, *rest)
            ),
        )
    monkeypatch.setattr(_kernels, "chosen", lambda: kernels)
    return seen


@pytest.mark.parametrize(
    "function",
    [quatreg.qr, lambda t: quatreg.matmul(t, t), lambda t: quatreg.QMatrix(t).gram()],
    ids=["qr", "matmul", "QMatrix"],
)
def test_the_kernels_read_the_tensors_own_memory(kernel_inputs, function):
    function(tensor := torch.tensor(ref.gaussian(6, 6)))
    assert np.shares_memory(kernel_inputs[0], tensor.numpy())


def test_a_users_code_still_sees_tensors(kernel_inputs):
    seen, (a, wanted) = set(), ref.conditioned(5, 5, 3)

    def noting(v):
        seen.add(type(v))
        return v

    class Plugin(QSVD):
        def iterate(self, problem):
            noting(problem.a.to_array())
            return super().iterate(problem)

    for keywords in ({"solver": Plugin()}, {"solver": "qgmres", "preconditioner": noting}):
        assert ref.error(quatreg.pinv(torch.tensor(a), **keywords), wanted) < 1e-9
    quatreg.solve(quatreg.Operator((5, 5), noting, noting), torch.tensor(a))
    assert seen == {torch.Tensor}
    assert kernel_inputs


def test_a_tall_dask_array_on_this_backend():
    import dask.array as da

    (a, wanted), b = ref.conditioned(600, 40, 10, rank=33), ref.gaussian(600, 1)
    chunked = da.from_array(a, (200, -1, -1))
    x, info = quatreg.pinv(chunked, backend="torch", full_output=True)
    assert (info.backend, info.rank) == ("torch", 33)
    assert ref.error(x.compute(), wanted) < 1e-13
    assert (
        ref.error(quatreg.lstsq(chunked, b, backend="torch").compute(), ref.mul(wanted, b)) < 1e-13
    )


class Layer(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function, self.weight = function, torch.nn.Parameter(torch.tensor(A))

    def forward(self, x):
        return self.function(self.weight, 2 * x) + 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_gradients", [True, False])
def test_a_recorded_graph_is_right_or_refused_by_name(has_gradients):
    layer, (x, y) = Layer(quatreg.matmul), torch.tensor(ref.gaussian(2, 2, 2))
    with torch.set_grad_enabled(has_gradients):
        for recorded in (torch.jit.trace(layer, x), torch.compile(layer, backend="eager")):
            assert torch.allclose(recorded(y), layer(y))
        with pytest.raises(quatreg.InputError, match=r"jit\.trace"):
            torch.jit.trace(Layer(lambda _, x: quatreg.expm(x)), x)
        with pytest.raises(quatreg.InputError, match=r"torch\.export"):
            torch.export.export(layer, (x,))
        torch.compiler.reset()
        with pytest.raises(Exception, match="quatreg checks the values"):
            torch.compile(layer, fullgraph=True, backend="eager")(x)
