"""Where a caller's matrix goes down to the driver, and the answer comes back in kind.

This is the one place that tells dense, diagonal, structured, matrix-free and Dask input apart.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from quatreg.algebra.arrays import is_dask
from quatreg.algebra.conversion import (
    Given,
    admit,
    check_finite,
    check_real_beside_quaternions,
    together,
)
from quatreg.algebra.diagonal import Diagonal
from quatreg.algebra.operators import Operator, PortableOperator
from quatreg.algebra.qmatrix import QMatrix, total_norm
from quatreg.algebra.reshaping import for_each_column
from quatreg.algebra.scaling import check_representable, moderated
from quatreg.backend import (
    BACKENDS,
    Array,
    Backend,
    backend_of,
    choose_backend,
    computing_for,
    computing_on,
    move,
)
from quatreg.backend.kernels import THIN
from quatreg.errors import ConvergenceError, InputError, QuatregError
from quatreg.factor.compiled import kernels_for
from quatreg.solving.driver import checked_lstsq, checked_pinv
from quatreg.solving.kinds.least_squares import iterates_on_b
from quatreg.solving.kinds.structured import Structured, structured_lstsq, structured_pinv
from quatreg.solving.loop.run import Run

# Factors whose norms multiply to less than this are finite, and their product fits in float32.
_SAFE_PRODUCT = 1e30


def run_pinv(run: Run, a: Any, backend: Backend | None, full_output: bool) -> Any:
    if is_dask(a):
        from quatreg.chunked import chunked_pinv  # it imports Dask, which is optional

        return chunked_pinv(run, a, backend, full_output)
    if isinstance(a, Structured):
        where = (backend or BACKENDS.find("numpy")).start()
        where = where if run.runs_foreign_code else where.stand_in or where
        with computing_on(where):
            outcome = structured_pinv(run, a, where)
            x = outcome.x
    elif isinstance(a, Diagonal):
        home = backend_of(a.entries)
        where = (
            computing_for(home) if backend is None or backend.owns(a.entries) else backend.start()
        )
        outcome = checked_pinv(run, Diagonal(move(a.entries, home, where)), where)
        x = Diagonal(move(outcome.x.entries, where, home))
    else:
        given = admit(a, "a")
        matrix = run.place(given, backend)
        outcome = checked_pinv(run, matrix, where := matrix.backend)
        x = given.restore(outcome.x)
    return (x, run.report(outcome, where)) if full_output else x


def run_lstsq(
    run: Run, a: Any, b: Any, backend: Backend | None, full_output: bool, exact: bool
) -> Any:
    if is_dask(a) or is_dask(b):
        from quatreg.chunked import chunked_lstsq  # it imports Dask, which is optional

        return chunked_lstsq(run, a, b, backend, full_output, exact)
    given = admit(b, "b", vector=True)
    matrix: QMatrix | Operator
    if isinstance(a, Operator):
        right = run.place(given, backend)
        matrix = reachable(a, given, right.backend)
    else:
        left = admit(a, "a")
        if given.is_vector and left.matrix.shape[-2:] == (4, 4):
            check_real_beside_quaternions(a, b)
        matrix, right = together(run.place(left, backend), given)
        run.coarsest_eps = left.matrix.eps
        if isinstance(b, list | tuple) and left.convert is not None:
            given = replace(left, is_vector=given.is_vector)  # a list has no kind of its own
    if isinstance(matrix, Structured) and not iterates_on_b(run.solver):
        with computing_on(right.backend):
            outcome = structured_lstsq(run, matrix, right, exact)
    else:
        outcome = checked_lstsq(run, matrix, right, exact)
    x = given.restore(outcome.x, given.is_vector)
    return (x, run.report(outcome, right.backend)) if full_output else x


def run_matmul(a: Any, b: Any, checked: bool = True) -> Any:
    """Unless `checked`, NaN and infinity go through, as they must in a gradient."""
    right = admit(b, "b", vector=True)
    if isinstance(a, Operator):
        if checked:
            check_finite(right.matrix, "b")
        if right.matrix.shape[-2] != a.shape[1]:
            raise InputError(f"Cannot multiply shapes {a.shape} and {right.matrix.shape}.")
        with computing_on(right.matrix.backend):
            product = for_each_column(reachable(a, right, right.matrix.backend), right.matrix)
            if checked:
                check_finite(product, "The operator's product")
            return right.restore(product, right.is_vector)
    if right.is_vector:
        check_real_beside_quaternions(a, b)
    left = admit(a, "a")
    first, second = together(left.on(choose_backend(None)), right)
    with computing_on(first.backend):
        product = first @ second
        if checked and not _is_surely_finite(first, second, product):
            check_finite(second, "b")
            check_finite(first, "a")
            check_representable(product)
        return left.restore(product, right.is_vector)


def _is_surely_finite(a: QMatrix, b: QMatrix, product: QMatrix) -> bool:
    """Reading a matrix again would take as long as its product with a vector."""
    is_thin = min(product.shape[-2:]) <= THIN and 0 not in product.shape and 0 not in a.shape
    if is_thin and (
        kernels_for(product)
        or (b.shape[-1] == 1 and _has_no_zero(b) and total_norm(b) < _SAFE_PRODUCT)
    ):
        return total_norm(product) < _SAFE_PRODUCT
    return total_norm(a) * total_norm(b) < _SAFE_PRODUCT


def _has_no_zero(b: QMatrix) -> bool:
    """A BLAS may skip a zero, and with it a NaN in the other factor."""
    return bool(b.xp.all(b.xp.any(b.to_array() != 0, axis=-1)))


def reachable(a: Operator, given: Given, backend: Backend) -> Operator:
    """The operator for arrays of `backend`. A user's functions still see the user's arrays."""
    home = given.home
    if isinstance(a, PortableOperator) or backend == home:
        return a
    return Operator(
        a.shape,
        lambda x: move(a.product(move(x, backend, home)), home, backend),
        lambda y: move(a.adjoint_product(move(y, backend, home)), home, backend),
    )


class scaled(computing_on):
    """Gives the matrix on the configured backend at a moderate norm, and the exponent back."""

    __slots__ = ("given", "matrix")

    def __init__(self, a: Any, vector: bool = False) -> None:
        self.given = admit(a, "a", vector)
        self.matrix = self.given.on(choose_backend(None))
        super().__init__(self.matrix.backend)

    def __enter__(self) -> tuple[Given, QMatrix, Array | None]:
        super().__enter__()
        try:
            matrix, exponent = moderated(self.matrix)
        except BaseException as error:
            super().__exit__(type(error), error, error.__traceback__)
            raise
        return self.given, matrix, exponent

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        super().__exit__(kind, error, traceback)
        if isinstance(error, np.linalg.LinAlgError) and not isinstance(error, QuatregError):
            message = f"The factorisation failed: {error}. Try backend 'numpy'."
            raise ConvergenceError(message) from error
