"""Sums and products of operators, and operators that are linear over the reals only."""

import pickle

import numpy as np
import pytest

import quatreg
from examples import dense_of, from_dense
from quatreg import Operator, QMatrix
from quatreg.testing import reference as ref

pytestmark = pytest.mark.host_only
A, C = ref.conditioned(6, 6, 2)[0], ref.gaussian(6, 6, seed=1) / 20
B, D = ref.conditioned(3, 3, 2, seed=2)[0], ref.gaussian(3, 3, seed=3) / 5


def by_functions(a):
    return Operator(a.shape[:2], lambda x: ref.mul(a, x), lambda y: ref.mul(ref.adj(a), y))


def as_low_rank(a):
    return quatreg.low_rank(a, ref.eye(a.shape[1]))


@pytest.mark.parametrize("first", [by_functions, from_dense, as_low_rank])
@pytest.mark.parametrize("second", [by_functions, from_dense])
def test_arithmetic(first, second):
    a, c, tall = first(A), second(C), ref.gaussian(6, 4)
    operator = (np.float64(2) * a - c / 4 + -a * 3 + a @ c) @ second(tall)
    wanted, x = ref.mul(-A - C / 4 + ref.mul(A, C), tall), ref.gaussian(2, 4, 3)
    assert ref.error(operator @ x, ref.mul(wanted, x)) < 1e-14
    assert ref.error(operator @ QMatrix(x), ref.mul(wanted, x)) < 1e-14
    assert ref.error(operator @ x[0, :, 0].tolist(), ref.mul(wanted, x)[0, :, 0]) < 1e-14
    assert ref.error(A @ operator, ref.mul(A, wanted)) < 1e-14
    assert ref.error(A[0] @ operator, ref.mul(A, wanted)[0]) < 1e-14
    assert ref.error(dense_of(operator.H), ref.adj(wanted)) < 1e-14
    assert ref.error(quatreg.lstsq(operator, A), ref.mul(ref.pinv(wanted), A)) < 1e-11


def test_sparse_sums_stay_sparse_and_products_pickle():
    a, c = from_dense(A), from_dense(C)
    assert ref.error(quatreg.solve(a - 2 * c, A - 2 * C, solver="splu"), ref.eye(6)) < 1e-14
    loaded = pickle.loads(pickle.dumps(a @ c + a))
    assert ref.error(dense_of(loaded), ref.mul(A, C) + A) < 1e-14


def test_a_long_sum():
    total = a = by_functions(A)
    for _ in range(500):
        total = total + a
    assert ref.error(dense_of(total), 501 * A) < 1e-13


@pytest.mark.parametrize(
    "mistake",
    [
        lambda a: a + from_dense(B),
        lambda a: a @ from_dense(B),
        lambda a: a @ B,
        lambda a: a * a,
        lambda a: a * 1j,
        lambda a: a * np.nan,
    ],
)
def test_mistakes(mistake):
    with pytest.raises(quatreg.InputError):
        mistake(by_functions(A))


def two_sided(terms, linear="real"):
    def product(x):
        return sum(ref.mul(left, x, right) for left, right in terms)

    def adjoint_product(y):
        return sum(ref.mul(ref.adj(left), y, ref.adj(right)) for left, right in terms)

    return Operator(terms[0][0].shape[:2], product, adjoint_product, linear)


def vectorised(terms, linear="real"):
    """The same map on columns that each hold a whole X."""
    whole = two_sided(terms)

    def by(function):
        return lambda v: (
            function(v.swapaxes(0, 1).reshape(-1, 6, 3, 4)).reshape(-1, 18, 4).swapaxes(0, 1)
        )

    return Operator((18, 18), by(whole.product), by(whole.adjoint_product), linear)


@pytest.mark.parametrize("solver", ["auto", "lsqr", "cgne"])
@pytest.mark.parametrize("stack", [(), (2,)])
def test_a_two_sided_equation(solver, stack):
    operator, x = two_sided([(A, B), (C, D)]), ref.gaussian(*stack, 6, 3)
    e = ref.mul(A, x, B) + ref.mul(C, x, D)
    assert ref.error(operator @ x, e) < 1e-14
    assert ref.error(quatreg.solve(1e-30 * operator, e, solver=solver), 1e30 * x) < 1e-8


def test_columns_that_stay_apart_are_each_accurate():
    operator, x = vectorised([(A, B), (C, D)]), ref.gaussian(18, 2) * [[1], [1e-30]]
    found = quatreg.solve(operator, operator @ x)
    assert max(ref.error(found[:, j], x[:, j]) for j in range(2)) < 1e-13


@pytest.mark.parametrize("solver", ["auto", "cg", "minres"])
def test_a_self_adjoint_equation_with_a_preconditioner(solver):
    g, h, x = ref.mul(ref.adj(A), A), ref.mul(ref.adj(B), B), ref.gaussian(6, 3)
    operator = two_sided([(g, ref.eye(3)), (ref.eye(6), h)])
    for preconditioner in (None, quatreg.factorize(g)):
        found = quatreg.solve(operator, operator @ x, solver=solver, preconditioner=preconditioner)
        assert ref.error(found, x) < 1e-13


def test_least_squares_with_a_ridge():
    tall, e = ref.gaussian(9, 6), ref.gaussian(9, 3)
    operator = two_sided([(tall, B)])
    x = quatreg.lstsq(operator, e, ridge=0.5)
    assert ref.error(ref.mul(ref.adj(tall), e - ref.mul(tall, x, B), ref.adj(B)), 0.5 * x) < 1e-12


@pytest.mark.parametrize(
    ("operator", "shape"),
    [
        (two_sided([(A, B)], "quaternion"), (6, 3)),
        (two_sided([(A, B[:2, :2])], "quaternion"), (6, 2)),
        (vectorised([(A, B)], "quaternion"), (18,)),
    ],
)
def test_the_error_names_real_linearity(operator, shape):
    with pytest.raises(quatreg.InputError, match="linear='real'"):
        quatreg.solve(operator, ref.gaussian(*shape))


def test_what_a_real_linear_operator_cannot_do():
    operator, e = two_sided([(A, B)]), ref.gaussian(6, 3)
    with pytest.raises(quatreg.InputError, match="not the adjoint"):
        quatreg.solve(Operator((6, 6), operator.product, operator.product, "real"), e)
    with pytest.raises(quatreg.CapabilityError, match="linear='real'"):
        quatreg.solve(operator, e, solver="qgmres")
    with pytest.raises(quatreg.InputError, match="linear='real'"):
        quatreg.eigsh(operator, 1)
