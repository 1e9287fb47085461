"""Gradients of the entrywise functions, of the factorisations, and through a QMatrix."""

import numpy as np
import pytest

import quatreg
from quatreg import QMatrix
from quatreg.testing import reference as ref

pytestmark = [
    pytest.mark.library(name="torch"),
    pytest.mark.host_only,
    pytest.mark.filterwarnings("ignore:.*torch.jit.script"),  # forward mode imports it
]


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def gram(a):
    return quatreg.matmul(quatreg.adjoint(a), a)


def rebuilt(u, s, vh):
    return quatreg.matmul(u * s[:, None] ** 2, vh)


def through_a_matrix(a):
    q, plain = QMatrix(a), QMatrix(a.new_ones((2, 3, 4)))
    g = (q.H @ q).affine(0.5, 1.0) + plain @ q - np.ones((2, 2, 4))
    x = quatreg.solve(g, q.conj()[:2, :] * 2) @ a[0]
    return x + (quatreg.exp(q) / q.norm()).to_array()[0]


FUNCTIONS = {
    "exp": quatreg.exp,
    "log": quatreg.log,
    "unit": quatreg.unit,
    "power": lambda a: quatreg.power(a, 0.3) + quatreg.power(a, -3),
    "exponent": lambda a: quatreg.power(ref.gaussian(3, 2), a[..., 0]),
    "triangles": lambda a: quatreg.triu(a, 1) + quatreg.tril(a) ** 2 + quatreg.diagonal(a),
    "complex": lambda a: quatreg.from_complex(quatreg.to_complex(a) @ quatreg.to_complex(a[:2])),
    "fft": lambda a: quatreg.fft.ifft(quatreg.fft.fft2(a, side="right") ** 2, (1, 0, 2), n=3),
    "svd": lambda a: rebuilt(*quatreg.svd(a)),
    "leading svd": lambda a: rebuilt(*quatreg.svd(a, rank=1)),
    "polar": lambda a: quatreg.matmul(quatreg.polar(a)[0], quatreg.polar(a)[1] ** 2),
    "left polar": lambda a: quatreg.polar(quatreg.adjoint(a), "left")[1] + quatreg.polar(a)[0][:2],
    "triangular": lambda a: quatreg.solve_triangular(a[:2], a[1:, 0], lower=True),
    "factorize": lambda a: quatreg.factorize(ref.gaussian(3, 2)).solve(a[:, 0] ** 2),
    "operator": lambda a: (2 * quatreg.toeplitz(ref.gaussian(3))) @ a**2,
    "masks": lambda a: (
        (QMatrix(a) * a[..., 0] @ a[:2, :, 1]).mean(0) + QMatrix(a)[a[..., 0] > 0].sum()
    ),
    "values": lambda a: quatreg.svd(a, compute_uv=False),
    "qr": lambda a: quatreg.qr(a).Q + quatreg.qr(a, "r").sum(),
    "wide qr": lambda a: quatreg.qr(quatreg.adjoint(a)).R,
    "cholesky": lambda a: quatreg.cholesky(gram(a), upper=True),
    "eigh": lambda a: quatreg.modulus(quatreg.eigh(a[:2], gram(a), UPLO="L").eigenvectors),
    "QMatrix": through_a_matrix,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_first_and_second_derivatives(torch, name):
    function, a = FUNCTIONS[name], torch.tensor(ref.gaussian(3, 2), requires_grad=True)
    assert ref.error(function(a).detach(), function(a.detach())) < 1e-13
    assert torch.autograd.gradcheck(function, a, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(function, a, fast_mode=True)


@pytest.mark.parametrize("function", [quatreg.exp, quatreg.log, lambda a: quatreg.power(a, 2.5)])
def test_on_the_real_axis(torch, function):
    a = torch.tensor([[1.5, 0, 0, 0], [1, 1e-3, 0, 0]], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(function, a)
    assert torch.autograd.gradgradcheck(function, a)
    assert torch.allclose(torch.func.jacfwd(function)(a), torch.func.jacrev(function)(a))


def test_what_has_no_derivative_is_refused(torch):
    a = torch.tensor(ref.gaussian(3, 2), requires_grad=True)
    for call, cause in (
        (lambda: quatreg.svd(a).U.sum().backward(), "phases"),
        (lambda: quatreg.qr(a, "complete"), "arbitrary"),
        (lambda: quatreg.log(a * 0 - torch.eye(4)[0]), "negative real"),
        (lambda: quatreg.exp(a / 0), "NaN"),
        (lambda: quatreg.lu(QMatrix(a)), "has none"),
        (lambda: quatreg.weighted_pinv(QMatrix(a)), "has none"),
    ):
        with pytest.raises(quatreg.InputError, match=cause):
            call()


@pytest.mark.parametrize(
    ("values", "function"),
    [
        ([3, 2, 1, 1], lambda a: rebuilt(*quatreg.svd(a, rank=2))),
        ([3, 2], lambda a: rebuilt(*quatreg.svd(a, rank=2))),
        ([1, 1, 1, 1], quatreg.polar),
    ],
)
def test_repeated_values_that_do_not_matter(torch, values, function):
    a = ref.with_spectrum(5, 4, np.array(values, float))[0]
    for each in (a, ref.adj(a)):
        given = torch.tensor(each, requires_grad=True)
        assert torch.autograd.gradcheck(function, given, check_forward_ad=True, fast_mode=True)


@pytest.mark.parametrize("function", [quatreg.polar, lambda a: quatreg.svd(a, rank=2)])
def test_a_zero_value_that_matters_is_refused(torch, function):
    a = torch.tensor(ref.conditioned(4, 3, 1, rank=1)[0], requires_grad=True)
    with pytest.raises(quatreg.InputError, match="no derivative"):
        function(a)[0].square().sum().backward()
