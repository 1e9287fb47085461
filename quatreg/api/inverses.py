"""`pinv`, `lstsq`, `solve`, `inv` and `iterates`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from quatreg.algebra.conversion import admit
from quatreg.algebra.operators import Operator
from quatreg.api.array_types import Host, Kind
from quatreg.api.dispatch import scaled
from quatreg.api.gradients import inverses as gradients
from quatreg.api.gradients.traced import tracing
from quatreg.api.keywords import Call
from quatreg.api.public import public
from quatreg.api.singular import without_values_to
from quatreg.backend import Backend, choose_backend, computing_on
from quatreg.errors import ConfigError
from quatreg.factor.hermitian import hermitian_part
from quatreg.runtime.settings import Settings
from quatreg.solving.iterates import unchecked_iterates
from quatreg.solving.loop.run import Run
from quatreg.solving.protocol.choice import choose_solver
from quatreg.solving.protocol.info import Info
from quatreg.solving.protocol.solver import Solver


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
@public
def pinv(
    a: Any,
    *,
    solver: str | Solver | None = None,
    rtol: float | None = None,
    ridge: float = 0.0,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[int, float], object] | None = None,
    backend: str | Backend | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    full_output: bool = False,
    atol: float | None = None,
    hermitian: bool = False,
    **options: Any,
) -> Any:
    """The Moore-Penrose pseudoinverse, checked before it is returned.

    :param a: a quaternion matrix ``(..., m, n, 4)``.
    :param solver: a name or an instance; by default from the configuration, else ``"auto"``.
    :param rtol: singular values up to `rtol` times the largest count as zero.
        The default is ``max(m, n) eps``, and less for a long float32 matrix.
    :param ridge: gives ``(A^H A + ridge I)^-1 A^H``.
    :param tol: the residual at which an iteration stops.
    :param max_iter: the most steps that an iteration may take.
    :param seed: makes a randomised solver repeatable.
    :param callback: called as ``callback(step, residual)`` after each step.
    :param backend: where to compute; by default from the configuration, else where `a` is.
    :param on_failure: ``"warn"`` returns the last iterate with a `ConvergenceWarning`,
        where ``"raise"`` raises `ConvergenceError`.
    :param full_output: return ``(x, info)``, with an `Info`.
    :param atol: as in SciPy, the cutoff is then ``atol + rtol * largest``. It costs an SVD.
    :param hermitian: as in NumPy. The claim is checked, and the solver is the same.
    :param options: the solver's own.
    :returns: ``(..., n, m, 4)``, of the kind, library and device of `a`.
    :raises InputError: if `a` has another shape, or holds NaN or infinity.
    :raises ConvergenceError: if the solver's answer does not pass the check.

    >>> a = np.random.default_rng(0).standard_normal((5, 3, 4))
    >>> x = quatreg.pinv(a)
    >>> x.shape
    (3, 5, 4)
    >>> np.allclose(quatreg.matmul(x, a)[..., 0], np.eye(3))
    True
    """
    settings = Settings()
    if atol is not None or hermitian:
        own = vars(choose_solver(solver, settings=settings))  # a plugin's option keeps its name
        given = {"atol": atol, "hermitian": hermitian or None}
        options |= {
            name: value for name, value in given.items() if name in own and value is not None
        }
        if hermitian and "hermitian" not in own and not tracing(a):
            with scaled(a) as (_, matrix, _):
                hermitian_part(matrix, "a")
        if atol is not None and "atol" not in own:
            if ridge:
                raise ConfigError(
                    "atol drops small singular values and a ridge damps them. Choose one."
                )
            a, rtol = without_values_to(a, atol, rtol)
    chosen = choose_solver(solver, options, settings)
    run = Run(chosen, rtol, gradients.constant(ridge), tol, max_iter, seed, callback, on_failure)
    return gradients.pinv(run, a, ridge, choose_backend(backend, settings), full_output)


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
@public
def lstsq(
    a: Any,
    b: Any,
    *,
    solver: str | Solver | None = None,
    rtol: float | None = None,
    ridge: float = 0.0,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[int, float], object] | None = None,
    backend: str | Backend | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    full_output: bool = False,
    **options: Any,
) -> Any:
    """The minimum-norm least-squares solution of ``a @ x = b``, with the keywords of `pinv`.

    :param a: a quaternion matrix ``(..., m, n, 4)``, or an `Operator`.
    :param b: one vector ``(m, 4)``, or ``(..., m, k, 4)``.
    :returns: ``(..., n, 4)`` or ``(..., n, k, 4)``, of the kind, library and device of `b`.

    >>> a = np.random.default_rng(0).standard_normal((6, 2, 4))
    >>> quatreg.lstsq(a, 3 * a[:, 1]).round(12) + 0  # three times the second column
    array([[0., 0., 0., 0.],
           [3., 0., 0., 0.]])
    """
    settings = Settings()
    chosen = choose_solver(solver, options, settings)
    run = Run(chosen, rtol, gradients.constant(ridge), tol, max_iter, seed, callback, on_failure)
    return gradients.lstsq(run, a, b, ridge, choose_backend(backend, settings), full_output, False)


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
@public
def solve(
    a: Any,
    b: Any,
    *,
    solver: str | Solver | None = None,
    rtol: float | None = None,
    ridge: float = 0.0,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int | np.random.Generator | None = None,
    callback: Callable[[int, float], object] | None = None,
    backend: str | Backend | None = None,
    on_failure: Literal["raise", "warn"] = "raise",
    full_output: bool = False,
    **options: Any,
) -> Any:
    """`lstsq` for a square matrix, raising `SingularMatrixError` where it is singular.

    The unknown stands on the right, so ``i x = k`` has the solution j:

    >>> one, i, j, k = np.eye(4)
    >>> np.allclose(quatreg.solve([[i]], [k]), [j])
    True
    """
    settings = Settings()
    chosen = choose_solver(solver, options, settings)
    run = Run(chosen, rtol, gradients.constant(ridge), tol, max_iter, seed, callback, on_failure)
    return gradients.lstsq(run, a, b, ridge, choose_backend(backend, settings), full_output, True)


@overload
def inv(a: Host, *, full_output: Literal[False] = ..., **keywords: Any) -> NDArray[Any]: ...
@overload
def inv(a: Kind, *, full_output: Literal[False] = ..., **keywords: Any) -> Kind: ...
@overload
def inv(a: Any, *, full_output: bool, **keywords: Any) -> Any: ...
@public
def inv(a: Any, **keywords: Any) -> Any:
    """The inverse of a square matrix, with the keywords of `pinv`.

    :raises SingularMatrixError: where the matrix is singular by the rule of `matrix_rank`.

    >>> quatreg.inv([[[0, 2, 0, 0]]]) + 0
    array([[[ 0. , -0.5,  0. ,  0. ]]])
    """
    ridge = keywords.pop("ridge", 0.0)
    call = Call(ridge=gradients.constant(ridge), **keywords)
    call.run.needs_regular = True
    return gradients.pinv(call.run, a, ridge, call.backend, call.full_output)


def iterates(a: Any, solver: str | Solver | None = None, **keywords: Any) -> Iterator[Any]:
    """The iterates X_0, X_1, ... of a solver for `a`, unchecked, with the keywords of `pinv`.

    They end where `pinv` would, or at `max_iter`. A direct solver has just its answer.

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
