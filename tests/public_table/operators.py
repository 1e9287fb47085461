"""Operators."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy.sparse import csr_matrix

import quatreg
from public_table.common import (
    inverse,
    right_side,
    row,
)
from quatreg.testing import reference as ref


def expect_operator(call, operator, a):
    b, x = call.rounded(right_side(a)), call.rounded(ref.gaussian(a.shape[-2], 2))
    call.expect(call.fetch(quatreg.matmul(operator, call.send(x))), ref.mul(a, x))
    call.expect(call.fetch((2 * operator - operator) @ call.send(x)), ref.mul(a, x))
    wanted, kappa = inverse(a)
    call.expect(
        call.fetch(quatreg.factorize(operator).solve(call.send(b))), ref.mul(wanted, b), 10 * kappa
    )
    call.expect(call.fetch(quatreg.lstsq(operator, call.send(b))), ref.mul(wanted, b), 10 * kappa)


@row("toeplitz", on=("small",))
def check_toeplitz(call, a):
    column, first_row = a[:, 0], a[0]
    dense = np.array(
        [[column[i - j] if i >= j else first_row[j - i] for j in range(3)] for i in range(5)]
    )
    expect_operator(call, call.function(call.send_real(column), call.send_real(first_row)), dense)


@row("circulant", on=("small", "wide"))
def check_circulant(call, a):
    kernel, (h, w) = a[:3, :3], (3, 3)
    places = [(i, j) for i in range(h) for j in range(w)]
    dense = np.array([[kernel[i - p, j - q] for p, q in places] for i, j in places])
    expect_operator(call, call.function(call.send(kernel)), dense)


@row("low_rank", on=("small", "rank-deficient"))
def check_low_rank(call, a):
    right = call.rounded(ref.adj(ref.orthonormal(60, a.shape[1])))
    expect_operator(call, call.function(call.send(a), call.send(right)), ref.mul(a, right))


@row("from_sparse", on=("small", "wide"))
def check_from_sparse(call, a):
    a = a * (np.abs(a[..., :1]) > 0.01)
    operator = call.function(*(csr_matrix(a[..., c]) for c in range(4)))
    has_none = call.kind.name == "strict"  # the array API has no sparse matrices
    with pytest.raises(quatreg.CapabilityError, match="sparse") if has_none else nullcontext():
        expect_operator(call, operator, a)
