"""`pinv`, `lstsq`, `solve`, `inv` and `iterates`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, overload

from numpy.typing import NDArray

from quatreg.algebra.conversion import admit
from quatreg.algebra.operators import Operator
from quatreg.api import of_dask
from quatreg.api.array_types import Host, Kind
from quatreg.api.gradients import inverses as gradients
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.api.singular import check_hermitian, without_values_to
from quatreg.api.solves import run_lstsq, run_pinv
from quatreg.backend import computing_on
from quatreg.backend.derivatives import tracing
from quatreg.errors import ConfigError
from quatreg.solving.iterates import unchecked_iterates
from quatreg.solving.protocol.choice import choose_solver
from quatreg.solving.protocol.info import Info
from quatreg.solving.protocol.solver import Solver

# The arrays go to solves.py as they are given, and so may be operators.
_solving = partial(public, a=None, solves=True, operator=True, also_traced=("ridge",))


def with_numpys_keywords(call: Call, a: Any, atol: float | None, hermitian: bool) -> Any:
    """Apply NumPy's and SciPy's keywords to `call` and `a`. A plugin's option keeps its name."""
    run, given = call.run, {"atol": atol, "hermitian": hermitian or None}
    own = {k: value for k, value in given.items() if k in vars(run.solver) and value is not None}
    run.solver = choose_solver(run.solver, own)
    if hermitian and "hermitian" not in own and not tracing(a):
        check_hermitian(a)
    if atol is not None and "atol" not in own:
        if run.ridge or call.traced_ridge is not None:
            raise ConfigError(
                "atol drops small singular values and a ridge damps them. Choose one."
            )
        a, rtol = without_values_to(a, atol, run.rtol)
        call.run = replace(run, rtol=rtol)
    return a


def _pinv_by(form: Callable[[Call, Any], Any]) -> Callable[..., Any]:
    return lambda _, call, a, **keywords: form(call, with_numpys_keywords(call, a, **keywords))


def _inv_by(form: Callable[[Call, Any], Any]) -> Callable[..., Any]:
    return lambda _, call, a: form(_nonsingular(call), a)


def _nonsingular(call: Call) -> Call:
    call.run.needs_nonsingular = True
    return call


@overload
def pinv(a: Host, *, full_output: Literal[False] = ..., **keywords: Any) -> NDArray[Any]: ...
@overload
def pinv(a: Host, *, full_output: Literal[True], **keywords: Any) -> tuple[NDArray[Any], Info]: ...
@overload
def pinv(a: Host, *, full_output: bool, **keywords: Any) -> Any: ...
@overload
def pinv(a: Kind, *, full_output: Literal[False] = ..., **keywords: Any) -> Kind: ...
@overload
def pinv(a: Kind, *, full_output: Literal[True], **keywords: Any) -> tuple[Kind, Info]: ...
@overload
def pinv(a: Kind, *, full_output: bool, **keywords: Any) -> Any: ...
@_solving(dask=_pinv_by(of_dask.pinv), gradient=_pinv_by(gradients.pinv))
def pinv(call: Call, a: Any, *, atol: float | None = None, hermitian: bool = False) -> object:
    """The Moore-Penrose pseudoinverse, checked before it is returned.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param solver: a name or an instance; by default from the configuration, else ``"auto"``.
    :param rtol: singular values up to `rtol` times the largest count as zero. The default is
        ``max(m, n) eps``, and less for a long float32 matrix.
    :param ridge: gives ``(A^H A + ridge I)^-1 A^H``.
    :param tol: the residual at which an iteration stops.
    :param max_iter: the most steps that an iteration may take.
    :param seed: makes a randomised solver repeatable.
    :param callback: called as ``callback(step, residual)`` after each step.
    :param backend: where to compute; by default from the configuration, else where `a` is.
    :param on_failure: ``"warn"`` returns the last iterate with a `ConvergenceWarning`, where
        ``"raise"`` raises `ConvergenceError`.
    :param full_output: return ``(x, info)``, with an `Info`.
    :param atol: as in SciPy, the cutoff is then ``atol + rtol * largest``. It costs an SVD.
    :param hermitian: as in NumPy. The claim is checked, and the solver is the same.
    :param options: the solver's own.
    :returns: ``(..., n, m, 4)``, with the array type and the device of `a`.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `lstsq`, `inv`, `factorize`, `penrose_residuals`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> x = quatreg.pinv(a)
    >>> x.shape
    (3, 5, 4)
    >>> np.allclose(quatreg.matmul(x, a)[..., 0], np.eye(3))
    True
    """
    if atol is not None or hermitian:
        a = with_numpys_keywords(call, a, atol, hermitian)
    return run_pinv(call.run, a, call.backend, call.full_output)


@overload
def lstsq(
    a: Host | Operator, b: Host, *, full_output: Literal[False] = ..., **keywords: Any
) -> NDArray[Any]: ...
@overload
def lstsq(
    a: Host | Operator, b: Host, *, full_output: Literal[True], **keywords: Any
) -> tuple[NDArray[Any], Info]: ...
@overload
def lstsq(a: Host | Operator, b: Host, *, full_output: bool, **keywords: Any) -> Any: ...
@overload
def lstsq(
    a: Kind | Host | Operator, b: Kind | Host, *, full_output: Literal[False] = ..., **keywords: Any
) -> Kind: ...
@overload
def lstsq(
    a: Kind | Host | Operator, b: Kind | Host, *, full_output: Literal[True], **keywords: Any
) -> tuple[Kind, Info]: ...
@overload
def lstsq(
    a: Kind | Host | Operator, b: Kind | Host, *, full_output: bool, **keywords: Any
) -> Any: ...
@_solving(b=None, dask=of_dask.lstsq, gradient=gradients.lstsq)
def lstsq(call: Call, a: Any, b: Any) -> object:
    """The minimum-norm least-squares solution of ``a @ x = b``.

    :param a: a quaternion matrix ``(..., m, n, 4)``, or an `Operator`.
    :param b: one vector ``(m, 4)``, or ``(..., m, k, 4)``.
    :param solver: a name or an instance; by default from the configuration, else ``"auto"``.
    :param rtol: singular values up to `rtol` times the largest count as zero, as in `pinv`.
    :param ridge: adds ``ridge * ||x||**2`` to the squared residual that is minimised.
    :param tol: the residual at which an iteration stops.
    :param max_iter: the most steps that an iteration may take.
    :param seed: makes a randomised solver repeatable.
    :param callback: called as ``callback(step, residual)`` after each step.
    :param backend: where to compute; by default from the configuration, else where the arrays are.
    :param on_failure: ``"warn"`` returns the last iterate with a `ConvergenceWarning`, where
        ``"raise"`` raises `ConvergenceError`.
    :param full_output: return ``(x, info)``, with an `Info`.
    :param options: the solver's own.
    :returns: ``(..., n, 4)`` or ``(..., n, k, 4)``, with the array type and the device of `b`.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `solve`, `pinv`, `factorize`

    >>> a = np.random.default_rng(0).standard_normal((6, 2, 4))
    >>> quatreg.lstsq(a, 3 * a[:, 1]).round(12) + 0  # three times the second column
    array([[0., 0., 0., 0.],
           [3., 0., 0., 0.]])
    """
    return run_lstsq(call.run, a, b, call.backend, call.full_output, False)


@overload
def solve(
    a: Host | Operator, b: Host, *, full_output: Literal[False] = ..., **keywords: Any
) -> NDArray[Any]: ...
@overload
def solve(
    a: Host | Operator, b: Host, *, full_output: Literal[True], **keywords: Any
) -> tuple[NDArray[Any], Info]: ...
@overload
def solve(a: Host | Operator, b: Host, *, full_output: bool, **keywords: Any) -> Any: ...
@overload
def solve(
    a: Kind | Host | Operator, b: Kind | Host, *, full_output: Literal[False] = ..., **keywords: Any
) -> Kind: ...
@overload
def solve(
    a: Kind | Host | Operator, b: Kind | Host, *, full_output: Literal[True], **keywords: Any
) -> tuple[Kind, Info]: ...
@overload
def solve(
    a: Kind | Host | Operator, b: Kind | Host, *, full_output: bool, **keywords: Any
) -> Any: ...
@_solving(
    b=None, dask=partial(of_dask.lstsq, exact=True), gradient=partial(gradients.lstsq, exact=True)
)
def solve(call: Call, a: Any, b: Any) -> object:
    """The solution of ``a @ x = b`` for a square, nonsingular matrix.

    The unknown stands on the right. In the example, ``i x = k`` has the solution j.

    :param a: a square quaternion matrix ``(..., n, n, 4)``, or an `Operator`.
    :param b: one vector ``(n, 4)``, or ``(..., n, k, 4)``.
    :param solver: a name or an instance; by default from the configuration, else ``"auto"``.
    :param rtol: singular values up to `rtol` times the largest count as zero, as in `pinv`.
    :param ridge: adds ``ridge * ||x||**2`` to the squared residual that is minimised.
    :param tol: the residual at which an iteration stops.
    :param max_iter: the most steps that an iteration may take.
    :param seed: makes a randomised solver repeatable.
    :param callback: called as ``callback(step, residual)`` after each step.
    :param backend: where to compute; by default from the configuration, else where the arrays are.
    :param on_failure: ``"warn"`` returns the last iterate with a `ConvergenceWarning`, where
        ``"raise"`` raises `ConvergenceError`.
    :param full_output: return ``(x, info)``, with an `Info`.
    :param options: the solver's own.
    :returns: ``(..., n, 4)`` or ``(..., n, k, 4)``, with the array type and the device of `b`.
    :raises InputError: if the shapes do not fit, or an array holds NaN or infinity.
    :raises SingularMatrixError: if `a` is singular by the rule of `matrix_rank`.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    .. seealso:: `lstsq`, `inv`, `factorize`, `solve_triangular`

    >>> one, i, j, k = np.eye(4)
    >>> np.allclose(quatreg.solve([[i]], [k]), [j])
    True
    """
    return run_lstsq(call.run, a, b, call.backend, call.full_output, True)


@overload
def inv(a: Host, *, full_output: Literal[False] = ..., **keywords: Any) -> NDArray[Any]: ...
@overload
def inv(a: Kind, *, full_output: Literal[False] = ..., **keywords: Any) -> Kind: ...
@overload
def inv(a: Any, *, full_output: bool, **keywords: Any) -> Any: ...
@_solving(dask=_inv_by(of_dask.pinv), gradient=_inv_by(gradients.pinv))
def inv(call: Call, a: Any, **keywords: Any) -> object:
    """The inverse of a square matrix, checked before it is returned.

    :param a: a square quaternion matrix ``(..., n, n, 4)``.
    :param keywords: those of `quatreg.pinv`, such as `solver` and `rtol`.
    :returns: ``(..., n, n, 4)``.
    :raises InputError: if `a` is not square, or holds NaN or infinity.
    :raises SingularMatrixError: where the matrix is singular by the rule of `matrix_rank`.

    .. seealso:: `solve`, `pinv`

    >>> quatreg.inv([[[0, 2, 0, 0]]]) + 0
    array([[[ 0. , -0.5,  0. ,  0. ]]])
    """
    return run_pinv(_nonsingular(call).run, a, call.backend, call.full_output)


def iterates(a: Any, solver: str | Solver | None = None, **keywords: Any) -> Iterator[Any]:
    """Each iterate of a solver for the pseudoinverse, unchecked.

    They end where `pinv` would, or at `max_iter`. A direct solver has just its answer.

    :param a: one quaternion matrix ``(m, n, 4)``.
    :param solver: a name or an instance; by default from the configuration, else ``"auto"``.
    :param keywords: those of `pinv`, such as `max_iter`, and the solver's own options.
    :returns: an iterator of arrays ``(n, m, 4)``.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.

    .. seealso:: `pinv`, `Info`

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> errors = [quatreg.norm(x - quatreg.pinv(a)) for x in quatreg.iterates(a, solver="ns")]
    >>> print(errors[0] > 0.01, errors[-1] < 1e-14)
    True True
    """
    call, given = Call(solver=solver, **keywords), admit(a, "a")
    matrix = call.place(given)
    with computing_on(matrix.backend):
        steps = unchecked_iterates(call.run, matrix)

    def restored() -> Iterator[Any]:
        while True:
            # The caller's own code, between two iterates, runs outside the backend's scope.
            with computing_on(matrix.backend):
                if (x := next(steps, None)) is None:
                    return
                result = given.restore(x.copy())
            yield result

    return restored()
