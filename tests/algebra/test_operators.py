import numpy as np
import pytest
import scipy.sparse

import quatreg
from examples import peak_bytes
from quatreg.testing import reference as ref


def sparse_problem(m, n, per_row):
    rng = np.random.default_rng(0)
    rows, columns = np.repeat(np.arange(m), per_row), rng.integers(n, size=m * per_row)
    columns[::per_row] = np.arange(m) % n
    return [
        scipy.sparse.csr_array((rng.standard_normal(m * per_row), (rows, columns)), shape=(m, n))
        for _ in range(4)
    ]


def as_operator(a):
    return quatreg.Operator(a.shape[:2], lambda v: ref.mul(a, v), lambda v: ref.mul(ref.adj(a), v))


@pytest.mark.parametrize(
    ("shape", "solver"), [((60, 20), "auto"), ((20, 60), "cgne"), ((30, 30), "qgmres")]
)
@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_sparse_least_squares(shape, solver, ridge):
    parts, b = sparse_problem(*shape, 5), ref.gaussian(shape[0], 2)
    dense = np.stack([part.toarray() for part in parts], axis=-1)
    x = quatreg.lstsq(quatreg.from_sparse(*parts), b, solver=solver, ridge=ridge)
    assert ref.error(x, ref.mul(ref.ridge_inverse(dense, ridge), b)) < 1e-7


@pytest.mark.host_only
def test_a_large_sparse_problem_stays_sparse():
    a, wanted = quatreg.from_sparse(*sparse_problem(20_000, 5_000, 5)), ref.gaussian(5_000)
    x, peak = peak_bytes(lambda: quatreg.lstsq(a, quatreg.matmul(a, wanted)))
    assert ref.error(x, wanted) < 1e-8
    assert peak < 40e6


@pytest.mark.parametrize(("m", "n"), [(9, 9), (14, 5), (5, 14)])
def test_toeplitz(on, m, n):
    column, row, b = ref.gaussian(m), ref.gaussian(n, seed=1), ref.gaussian(m, 2, seed=2)
    dense = np.array(
        [[column[i - j] if i >= j else row[j - i] for j in range(n)] for i in range(m)]
    )
    x = on(quatreg.lstsq, quatreg.toeplitz(column, row), b)
    assert ref.error(x, ref.mul(ref.pinv(dense), b)) < 1e-8


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_auto_picks_a_method_for_a_users_operator(scale):
    (a, inverse), b = ref.conditioned(8, 8, 10), ref.gaussian(8, 1)
    for function, expected in ((quatreg.solve, "qgmres"), (quatreg.lstsq, "lsqr")):
        x, info = function(as_operator(a * scale), b, full_output=True)
        assert info.solver == expected
        assert ref.error(x * scale, ref.mul(inverse, b)) < 1e-8


def test_nothing_is_made_dense():
    operator = as_operator(ref.gaussian(5, 3))
    with pytest.raises(quatreg.InputError, match="dense"):
        quatreg.pinv(operator)
    with pytest.raises(quatreg.CapabilityError, match="cgne"):
        quatreg.lstsq(operator, ref.gaussian(5), solver="ns")


def test_a_faulty_operator_is_named():
    a = ref.gaussian(4, 4)
    transposed = quatreg.Operator(
        (4, 4), lambda v: ref.mul(a, v), lambda v: ref.mul(a.swapaxes(0, 1), v)
    )
    with pytest.raises(quatreg.InputError, match="not the adjoint"):
        quatreg.lstsq(transposed, ref.gaussian(4))
    with pytest.raises(quatreg.InputError, match="returned shape"):
        quatreg.lstsq(quatreg.Operator((4, 4), lambda v: v[:2], lambda v: v), ref.gaussian(4))
    parts = sparse_problem(4, 4, 2)
    parts[2].data[0] = np.nan
    with pytest.raises(quatreg.InputError, match="NaN"):
        quatreg.from_sparse(*parts)
