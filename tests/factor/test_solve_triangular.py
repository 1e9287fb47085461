import numpy as np
import pytest

import quatreg
from examples import EPS, real
from quatreg.testing import reference as ref


def triangle(*shape, lower=False):
    n = shape[-1]
    mask = np.tri(n) if lower else np.tri(n).T
    return ref.gaussian(*shape) / n * mask[..., None] + np.eye(n)[..., None] * [1, 0, 1, 1]


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize(
    ("n", "of_a", "of_b"), [(1, (), ()), (90, (), ()), (40, (2,), ()), (5, (), (3,))]
)
def test_only_the_triangle_is_read(on, lower, n, of_a, of_b):
    a, x = triangle(*of_a, n, n, lower=lower), ref.gaussian(*of_b, n, 2)
    b = ref.mul(a, x)[(0,) * len(of_a)]
    found = on(quatreg.solve_triangular, np.where(a.any(-1)[..., None], a, np.nan), b, lower)
    assert ref.error(found, ref.mul(ref.pinv(a), b)) < 100 * EPS


@pytest.mark.parametrize(("dtype", "span"), [("f8", 1e140), ("f4", 1e14)])
@pytest.mark.parametrize("lower", [False, True])
def test_graded_rows_and_columns_lose_nothing(on, dtype, span, lower):
    a, x = triangle(50, 50, lower=lower), ref.gaussian(50, 1)
    b, scales = ref.mul(a, x), np.geomspace(span, 1 / span, 50)[:, None, None]
    for rows, columns in ((scales, 1), (1, scales)):
        graded = (rows * (columns * a.swapaxes(0, 1)).swapaxes(0, 1)).astype(dtype)
        found = on(quatreg.solve_triangular, graded, (rows * b).astype(dtype), lower)
        assert ref.error(found * columns, x) < 100 * np.finfo(dtype).eps


def test_a_solution_without_right_digits_warns():
    a = real(np.eye(80) - np.triu(np.full((80, 80), 0.9), 1))
    with pytest.warns(quatreg.QuatregWarning, match="ill-conditioned"):
        quatreg.solve_triangular(a, ref.mul(a, ref.gaussian(80, 1)))


@pytest.mark.parametrize(
    ("a", "rows", "error", "message"),
    [
        (real(np.diag([1, 0, 1])), 3, quatreg.SingularMatrixError, "diagonal holds a zero"),
        (ref.gaussian(3, 2), 3, quatreg.InputError, "square"),
        (ref.gaussian(3, 3), 2, quatreg.InputError, "3 rows"),
        (ref.gaussian(3, 3) * np.nan, 3, quatreg.InputError, "NaN"),
    ],
)
def test_bad_input(a, rows, error, message):
    with pytest.raises(error, match=message):
        quatreg.solve_triangular(a, ref.gaussian(rows))
