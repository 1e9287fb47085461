"""Derivatives in PyTorch, against finite differences and PyTorch's own on the complex adjoint."""

from functools import partial

import numpy as np
import pytest

import quatreg
from examples import A
from quatreg.testing import reference as ref

torch = pytest.importorskip("torch", reason="run by tox -e torch")
func = torch.func
# PyTorch's forward mode loads parts of itself that it has deprecated.
pytestmark = [
    pytest.mark.library(name="torch"),
    pytest.mark.filterwarnings("ignore:.*torch.jit.script"),
]


def leaf(*shape, seed=0):
    return torch.tensor(ref.gaussian(*shape, seed=seed), requires_grad=True)


def number(*values):
    return torch.tensor(np.squeeze(values), requires_grad=True)


def has_right_derivatives(function, *inputs):
    return torch.autograd.gradcheck(function, inputs, check_forward_ad=True, fast_mode=True)


def has_right_second_derivatives(function, *inputs):
    return torch.autograd.gradgradcheck(function, inputs, check_fwd_over_rev=True, fast_mode=True)


def eigvalsh(a):
    return quatreg.eigvalsh(a + quatreg.adjoint(a))


@pytest.mark.parametrize("solver", ["auto", "ns"])
@pytest.mark.parametrize("shape", [(4, 2), (2, 4), (2, 3, 3)])
@pytest.mark.parametrize("ridge", [0.0, 0.7])
def test_pinv_and_lstsq(solver, shape, ridge):
    a, keywords = leaf(*shape), {"solver": solver, "ridge": ridge}
    assert has_right_derivatives(partial(quatreg.pinv, **keywords), a)
    b = leaf(shape[-2], seed=1) if solver == "ns" else leaf(2, shape[-2], 2, seed=1)
    assert has_right_derivatives(partial(quatreg.lstsq, **keywords), a, b)


def test_solve_inv_and_matmul():
    a, b = leaf(3, 3), leaf(2, 3, 1, seed=1)
    assert has_right_derivatives(quatreg.inv, a)
    for function in (quatreg.solve, quatreg.matmul):
        assert has_right_derivatives(function, a, b)
        assert has_right_derivatives(partial(function, ref.gaussian(3, 3)), b)
        assert has_right_derivatives(partial(function, quatreg.toeplitz(ref.gaussian(3))), b)


def test_a_constant_deficient_rank():
    left, right = leaf(4, 2), leaf(2, 3, seed=1)
    assert has_right_derivatives(lambda p, q: quatreg.pinv(quatreg.matmul(p, q)), left, right)


@pytest.mark.parametrize("shape", [(4, 2), (2, 4), (2, 3, 3)])
def test_a_ridge_that_is_a_tensor(shape):
    a, b, ridge = leaf(*shape), leaf(shape[-2], seed=1), number(0.4)
    for check in (has_right_derivatives, has_right_second_derivatives):
        assert check(lambda a, r: quatreg.pinv(a, ridge=r), a, ridge)
        assert check(lambda a, b, r: quatreg.lstsq(a, b, ridge=r), a, b, ridge)
    assert has_right_derivatives(lambda r: quatreg.pinv(a.detach().numpy(), ridge=r), ridge)


def test_the_ridge_of_solve_inv_and_an_operator():
    a, b, ridge = ref.gaussian(3, 3), ref.gaussian(3, seed=1), number(0.4)
    assert has_right_derivatives(lambda r: quatreg.inv(a, ridge=r), ridge)
    for matrix in (a, quatreg.toeplitz(a[0])):
        assert has_right_derivatives(lambda r, m=matrix: quatreg.solve(m, b, ridge=r), ridge)


@pytest.mark.parametrize("shape", [(6, 4), (4, 6)])
def test_the_gradient_of_a_tiny_ridge_keeps_its_digits(shape):
    (a, x), g = ref.conditioned(*shape, 10), ref.gaussian(*shape[::-1])
    wanted = -np.sum(ref.mul(x, ref.adj(x), x) * g)
    for function in (quatreg.pinv, partial(quatreg.lstsq, b=ref.eye(len(a)))):
        (function(a, ridge=(ridge := number(1e-14))) * torch.tensor(g)).sum().backward()
        assert ridge.grad.item() == pytest.approx(wanted, rel=1e-9)


OF_A_MATRIX = {
    "adjoint": quatreg.adjoint,
    "conj": quatreg.conj,
    "modulus": quatreg.modulus,
    "multiply": lambda a: quatreg.multiply(a, quatreg.conj(a)[..., :1, :]),
    "multiply by constants": lambda a: quatreg.multiply(quatreg.multiply([1, 2, 3, 4], a), 0.5),
    **{f"norm {ord}": partial(quatreg.norm, ord=ord) for ord in ("fro", 2, "nuc", 1, np.inf)},
    "norm of a vector": lambda a: quatreg.norm(a.reshape(-1, 4)),
    "svdvals": quatreg.svdvals,
    "eigvalsh": lambda a: eigvalsh(a[..., :2, :2, :]),
    "shrink": lambda a: quatreg.shrink(a, 3.0),
    "weighted shrink": lambda a: quatreg.shrink(a, lambda s: 5 / (s + 1)),
    "hard shrink": lambda a: quatreg.shrink(a, lambda s: s * (s <= 3)),
    "from_real": quatreg.from_real,
    "diag": quatreg.diag,
    "from_rgb": lambda a: quatreg.from_rgb(a[..., :3]),
    "to_rgb": quatreg.to_rgb,
    "from_xyzw": quatreg.from_xyzw,
    "to_xyzw": quatreg.to_xyzw,
    "pinv": quatreg.pinv,
    "lstsq": lambda a: quatreg.lstsq(a, a[..., :1, :] ** 2, ridge=a.square().mean()),
    "solve": lambda a: quatreg.solve(a[..., :2, :2, :], a[..., :2, :1, :] ** 2),
    "matmul": lambda a: quatreg.matmul(a, quatreg.adjoint(a)),
}


@pytest.mark.parametrize("name", OF_A_MATRIX)
@pytest.mark.parametrize("shape", [(4, 3), (2, 2, 4)])
def test_first_and_second_derivatives(name, shape):
    assert has_right_derivatives(OF_A_MATRIX[name], leaf(*shape))
    assert has_right_second_derivatives(lambda a: OF_A_MATRIX[name](a).sin(), leaf(*shape))


@pytest.mark.parametrize("name", OF_A_MATRIX)
def test_every_nesting_of_the_transforms(name):
    a, u, v = (torch.tensor(ref.gaussian(3, 2, seed=seed)) for seed in range(3))

    def f(a):
        return OF_A_MATRIX[name](a).sin().sum()

    def forward(function, along):
        return lambda a: func.jvp(function, (a,), (along,))[1]

    def reverse(function, along):
        return lambda a: (func.grad(function)(a) * along).sum()

    def differences(function, along):
        return lambda a: (function(a + 1e-4 * along) - function(a - 1e-4 * along)) / 2e-4

    wanted = pytest.approx(differences(differences(f, u), v)(a).item(), rel=1e-4, abs=1e-5)
    for inner in (forward, reverse):
        for outer in (forward, reverse):
            assert outer(inner(f, u), v)(a).item() == wanted, (outer, inner)
    for hessian in (func.hessian(f), func.jacrev(func.jacfwd(f))):
        assert (u.ravel() @ hessian(a).reshape(24, 24) @ v.ravel()).item() == wanted
    third = forward(forward(forward(f, u), v), u)(a).item()
    assert third == pytest.approx(differences(reverse(reverse(f, u), v), u)(a).item(), 1e-4, 1e-5)


def as_complex(a):
    p, q = torch.complex(a[..., 0], a[..., 1]), torch.complex(a[..., 2], a[..., 3])
    return torch.cat([torch.cat([p, q], -1), torch.cat([-q.conj(), p.conj()], -1)], -2)


@pytest.mark.parametrize("jacobian", [func.jacrev, func.jacfwd])
def test_a_jacobian_is_that_of_the_complex_adjoint(jacobian):
    a = torch.tensor(ref.gaussian(4, 2))
    ours = jacobian(lambda a: as_complex(quatreg.pinv(a)).real)(a)
    assert ref.error(ours, jacobian(lambda a: torch.linalg.pinv(as_complex(a)).real)(a)) < 1e-13


def test_vmap_maps():
    a, b, ridges = ref.gaussian(3, 4, 2), ref.gaussian(4), np.array([0.1, 1, 10])
    x = torch.vmap(quatreg.lstsq, (0, None))(torch.tensor(a), torch.tensor(b))
    assert ref.error(x, ref.mul(ref.pinv(a), b[:, None])[:, :, 0]) < 1e-13
    x = torch.vmap(lambda r: quatreg.pinv(a[0], ridge=r))(torch.tensor(ridges))
    assert ref.error(x, [ref.ridge_inverse(a[0], r) for r in ridges]) < 1e-13


@pytest.mark.parametrize("s", [[2, 2, 2], [3, 3, 0.5, 0.5], [3], [3, 2]], ids=str)
@pytest.mark.parametrize("shape", [(5, 4), (4, 4)])
def test_shrink_where_singular_values_repeat_or_vanish(s, shape):
    a = torch.tensor(ref.with_spectrum(*shape, s)[0], requires_grad=True)
    assert has_right_derivatives(quatreg.shrink, a, number(1.0))
    assert has_right_derivatives(lambda a: quatreg.shrink(a, 0), a)
    assert has_right_derivatives(lambda a: quatreg.svdvals(a).square().sum(), a)


def test_thresholds_that_are_learnt():
    a = leaf(4, 3)
    assert has_right_derivatives(quatreg.shrink, a, number(0.5, 1, 9))
    for matrix in (a, a.detach()):
        assert has_right_derivatives(
            lambda c, m=matrix: quatreg.shrink(m, lambda s: c / s), number(5.0)
        )


def test_lengths_at_zero_and_near_overflow():
    a = (torch.tensor(A) * torch.tensor([[[0], [1e200]]], dtype=torch.float64)).requires_grad_()
    (quatreg.modulus(a).sum() + quatreg.norm(a[:, :1])).backward()
    assert np.array_equal(a.grad, A * [[0], [1]])


def test_what_has_no_derivative_is_refused_by_name():
    a = torch.tensor(A, requires_grad=True)
    for function in (
        quatreg.lu,
        quatreg.null_space,
        quatreg.drazin,
        quatreg.cond,
        quatreg.tensor.adjoint,
    ):
        for transformed in (function, func.jacrev(function), func.jacfwd(function)):
            with pytest.raises(quatreg.InputError, match="detach"):
                transformed(a)
    with pytest.raises(quatreg.InputError, match="detach"):  # only the outer transform follows a
        func.jacfwd(lambda a: func.grad(lambda c: c * quatreg.cond(a))(torch.tensor(1.0)))(
            a.detach()
        )
    for attempt, cause in (
        (
            lambda: (
                quatreg.pinv(a * number([[1.0]], [[0.1]])[:, None, None], rtol=0.5).sum().backward()
            ),
            "ridge",
        ),
        (lambda: quatreg.pinv(a, ridge=number(0.0)), "positive"),
        (lambda: quatreg.weighted_pinv(A, ridge=number(1.0)), "ridge"),
        (lambda: func.hessian(lambda a: quatreg.norm(a, "nuc"))(a), "repeat"),
        (lambda: quatreg.shrink(a, lambda s: 1 / s).sum().backward(), "equal singular values"),
        (lambda: torch.vmap(quatreg.cond)(a.detach()[None]), "whole stack"),
        (lambda: torch.autograd.functional.jacobian(quatreg.pinv, a, vectorize=True), "jacrev"),
    ):
        with pytest.raises(quatreg.InputError, match=cause):
            attempt()


def test_constants_need_no_derivative():
    a = torch.tensor(A, requires_grad=True)
    with torch.no_grad():
        assert quatreg.cond(a).item() == pytest.approx(1)
    gradient = func.grad(lambda a: a.sum() * quatreg.svd(a.detach())[1][0])(a)
    assert np.allclose(gradient.detach(), 2**0.5)


@pytest.mark.parametrize("name", OF_A_MATRIX)
@pytest.mark.parametrize("scale", [np.inf, np.nan])
def test_a_gradient_that_is_not_finite_goes_through(name, scale):
    a = leaf(3, 2)
    (OF_A_MATRIX[name](a).sum() * scale).backward()
    assert not a.grad.isfinite().all()


def test_a_gradient_may_overflow():
    b = torch.ones((2, 4), requires_grad=True)
    (quatreg.solve(torch.tensor(A, dtype=torch.float32) * 1e-10, b).sum() * 1e35).backward()
    assert not b.grad.isfinite().all()


@pytest.mark.parametrize("name", OF_A_MATRIX)
def test_a_result_may_be_changed_in_place(name):
    a, twin = leaf(3, 2), leaf(3, 2)
    y = OF_A_MATRIX[name](a)
    y += 1
    y.square().sum().backward()
    (OF_A_MATRIX[name](twin) + 1).square().sum().backward()
    assert torch.equal(a.grad, twin.grad)
    assert torch.equal(a, twin)


def test_inference_mode_leaves_nothing_behind():
    with torch.inference_mode():
        for function in OF_A_MATRIX.values():
            function(torch.tensor(ref.gaussian(7, 2)))
    a = leaf(7, 2)
    sum(function(a).sum() for function in OF_A_MATRIX.values()).backward()
    assert a.grad.isfinite().all()


def test_a_model_trains_under_a_gradient_scaler():
    """Features through a learnt layer, and ridge regression on them with a learnt ridge."""
    x, mixing = ref.gaussian(40, 6), ref.gaussian(6, 2, seed=1)
    x, y = (torch.tensor(each, dtype=torch.float32) for each in (x, ref.mul(x, mixing)))
    layer, log_ridge = leaf(6, 2, seed=2).detach().float().requires_grad_(), torch.zeros(())
    optimiser = torch.optim.Adam([layer, log_ridge.requires_grad_()], lr=0.1)
    # The first steps overflow on purpose, until the scale has come down.
    scaler, losses = torch.amp.GradScaler("cpu", init_scale=2.0**127, backoff_factor=2.0**-8), []
    for _ in range(80):
        with torch.autocast("cpu"):
            features = quatreg.shrink(quatreg.matmul(x, layer), 0.1)
            fitted = quatreg.matmul(features, quatreg.lstsq(features, y, ridge=log_ridge.exp()))
            loss = quatreg.norm(fitted - y) ** 2
        optimiser.zero_grad()
        scaler.scale(loss).backward()
        scaler.step(optimiser)
        scaler.update()
        losses.append(loss.item())
    assert scaler.get_scale() < 2.0**127
    assert losses[-1] < losses[0] / 100
    assert log_ridge.item() != 0
